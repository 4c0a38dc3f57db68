// Parses forms. The engine's own parser corrupts every uploaded file: it stores each byte as its decimal digits.

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Gives one character for each byte, so that the engine's fast `indexOf` on strings finds offsets into the bytes. */
const bytewise = new TextDecoder("latin1");

/**
 * @param {Uint8Array<ArrayBuffer>} body
 * @param {string} contentType
 */
export function parseForm(body, contentType) {
  const form = new FormData();
  const boundary = parameter(contentType, "boundary");
  if (/^application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType)) {
    // The constructor drops one question mark, which must not be the body's own.
    new URLSearchParams(`?${decoder.decode(body)}`).forEach((value, name) => form.append(name, value));
  } else if (/^multipart\/form-data\s*;/i.test(contentType) && boundary) {
    for (const { head, content } of parts(body, boundary)) {
      form.append(...entry(head, content));
    }
  } else {
    throw new TypeError(`a body of the type "${contentType}" is not a form`);
  }
  return form;
}

/**
 * @param {Uint8Array<ArrayBuffer>} body
 * @param {string} boundary
 */
function* parts(body, boundary) {
  const text = bytewise.decode(body);
  const delimiter = `\r\n--${boundary}`;
  /**
   * @param {string} wanted
   * @param {number} from
   */
  const find = (wanted, from) => {
    const offset = text.indexOf(wanted, from);
    if (offset < 0) {
      throw new TypeError("the multipart form is malformed, or cut short");
    }
    return offset;
  };

  // Only the first delimiter may have no line break before it.
  const opening = `--${boundary}`;
  let start = text.startsWith(opening) ? opening.length : find(delimiter, 0) + delimiter.length;
  while (!text.startsWith("--", start)) {
    const headEnd = find("\r\n\r\n", start);
    const end = find(delimiter, headEnd + "\r\n".length);
    const head = decoder.decode(body.subarray(start, headEnd));
    yield { head, content: body.subarray(headEnd + "\r\n\r\n".length, end) };
    start = end + delimiter.length;
  }
}

/**
 * @param {string} head
 * @param {Uint8Array<ArrayBuffer>} content
 * @returns {[string, string | File]}
 */
function entry(head, content) {
  const disposition = /\r\ncontent-disposition:(.*)/i.exec(head)?.[1] ?? "";
  const name = parameter(disposition, "name");
  const filename = parameter(disposition, "filename");
  if (name === undefined) {
    throw new TypeError("a part of the multipart form has no name");
  }
  if (filename === undefined) {
    return [unescaped(name), decoder.decode(content)];
  }
  const type = /\r\ncontent-type:(.*)/i.exec(head)?.[1].trim() ?? "text/plain";
  return [unescaped(name), new File([content], unescaped(filename), { type })];
}

/**
 * A parameter of a header's value, such as the `name` in `form-data; name="title"`.
 *
 * @param {string} value
 * @param {string} wanted
 */
function parameter(value, wanted) {
  for (const [, name, quoted, bare] of value.matchAll(/;\s*([\w*-]+)=(?:"([^"]*)"|([^;\s]*))/g)) {
    if (name.toLowerCase() === wanted) {
      return quoted ?? bare;
    }
  }
  return undefined;
}

/**
 * Browsers escape only line breaks and quotes in a name.
 *
 * @param {string} name
 */
function unescaped(name) {
  return name.replace(/%(0A|0D|22)/gi, decodeURIComponent);
}
