// Makes a `Request` out of the host's request, as a standard wasi:http component would see it.

/** @import * as host from "wrack:http/types@0.1.0" */

/** The headers that only the host may set. Some frameworks read `_` in a name as `-`, so both spellings count. */
const RESERVED = /^(wrack[-_]|x[-_]forwarded[-_]prefix$)/;

const encoder = new TextEncoder();

/**
 * Returns nothing if the Fetch standard cannot express the request, as when its host has a port above 65535.
 *
 * @param {host.Request} incoming
 * @returns {Request | undefined}
 */
export function toRequest(incoming) {
  const { method, scheme, path, query, body } = incoming;
  const authority = incoming.authority || "localhost";
  const hasBody = body.length > 0 && method !== "GET" && method !== "HEAD";
  const url = `${scheme}://${authority}${path || "/"}${query && "?"}${query}`;
  const headers = headersOf(incoming);
  try {
    // With "manual", an app that forwards this request with `fetch` hands a redirect to its own client.
    const request = new Request(url, { method, headers, body: hasBody ? body : null, redirect: "manual" });
    // The request has a copy. This frees the original at once, which the garbage collector would not.
    body.buffer.transfer(0);
    answerForHost(request.headers, authority);
    return request;
  } catch (error) {
    if (error instanceof TypeError) {
      return undefined;
    }
    throw error;
  }
}

/** @param {host.Request} incoming */
function headersOf({ headers, context, captures, mount }) {
  /** @type {[string, string][]} */
  const all = [];
  for (const [name, value] of headers) {
    if (!RESERVED.test(name)) {
      all.push([name, byteString(value)]);
    }
  }
  for (const [name, value] of context) {
    all.push([`wrack-${name}`, headerValue(value)]);
  }
  for (const [name, value] of captures) {
    all.push([`wrack-capture-${name}`, headerValue(value)]);
  }
  if (mount) {
    all.push(["x-forwarded-prefix", headerValue(mount)]);
  }
  return all;
}

/**
 * The engine's `Request` drops the `host` header, which apps expect to find.
 *
 * @param {Headers} headers
 * @param {string} authority
 */
function answerForHost(headers, authority) {
  /** @param {string} name */
  const get = (name) => (/^host$/i.test(name) ? authority : Headers.prototype.get.call(headers, name));
  /** @param {string} name */
  const has = (name) => get(name) !== null;
  Object.defineProperties(headers, { get: { value: get }, has: { value: has } });
}

/**
 * Text as UTF-8, with the control characters that a header cannot hold percent-encoded.
 *
 * @param {string} text
 */
function headerValue(text) {
  return byteString(encoder.encode(text.replace(/[^\t -~\x80-\uffff]/g, encodeURIComponent)));
}

/**
 * `Headers` holds each byte of a value as one character.
 *
 * @param {Uint8Array} bytes
 * @returns {string}
 */
function byteString(bytes) {
  return Reflect.apply(String.fromCharCode, undefined, bytes);
}
