// Parses forms. The engine's own parser corrupts every uploaded file: it stores each byte as its decimal digits.

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const encoder = new TextEncoder();

const LINE_BREAK = 2;
const BLANK_LINE = encoder.encode("\r\n\r\n");
const CLOSING = encoder.encode("--");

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
  const delimiter = encoder.encode(`\r\n--${boundary}`);
  // Only the first delimiter may have no line break before it.
  const opening = delimiter.subarray(LINE_BREAK);
  let start = isAt(body, opening, 0) ? opening.length : find(body, delimiter, 0) + delimiter.length;
  while (!isAt(body, CLOSING, start)) {
    const headEnd = find(body, BLANK_LINE, start);
    // A part with no content may share a line break between its blank line and the delimiter.
    const end = find(body, delimiter, headEnd + LINE_BREAK);
    const head = decoder.decode(body.subarray(start, headEnd));
    yield { head, content: body.subarray(headEnd + BLANK_LINE.length, end) };
    start = end + delimiter.length;
  }
}

/**
 * @param {Uint8Array} body
 * @param {Uint8Array} wanted
 * @param {number} from
 */
function find(body, wanted, from) {
  for (let offset = body.indexOf(wanted[0], from); offset >= 0; offset = body.indexOf(wanted[0], offset + 1)) {
    if (isAt(body, wanted, offset)) {
      return offset;
    }
  }
  throw new TypeError("the multipart form is malformed, or cut short");
}

/**
 * @param {Uint8Array} body
 * @param {Uint8Array} wanted
 * @param {number} offset
 */
function isAt(body, wanted, offset) {
  let matched = 0;
  while (matched < wanted.length && body[offset + matched] === wanted[matched]) {
    matched++;
  }
  return matched === wanted.length;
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
