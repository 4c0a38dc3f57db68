// Hands a `Response` to the host: whole if its body is ready, and otherwise as a stream.

import { finish, start, write } from "wrack:http/response-body@0.1.0";

import { report } from "./errors.js";

/** @import * as host from "wrack:http/types@0.1.0" */
/** @typedef {ReadableStreamReadResult<unknown>} Piece */

const EMPTY = new Uint8Array();

/** What the export returns once a stream has started. The host ignores it. */
const STREAMED = { status: 200, headers: [], body: EMPTY };

const encoder = new TextEncoder();

/**
 * Returns what the export should return.
 *
 * @param {Response} response
 * @param {object} request
 * @param {boolean} request.isHead
 * @param {boolean} request.hasMoreWork Whether the export returns later, which the client should not wait for.
 * @returns {Promise<host.Response>}
 */
export async function send(response, { isHead, hasMoreWork }) {
  const { status } = response;
  const headers = headersOf(response, isHead);
  const reader = response.body?.getReader();
  let hasStarted = false;
  try {
    // A body that was given as text or bytes is one piece and then the end, and both are ready at once.
    const ahead = reader ? [reader.read(), reader.read()] : [];
    const whole = reader ? await wholeBody(ahead) : EMPTY;
    if (whole && !hasMoreWork) {
      return { status, headers, body: whole };
    }

    start(status, headers);
    hasStarted = true;
    while (reader) {
      const piece = await (ahead.shift() ?? reader.read());
      if (piece.done) {
        break;
      }
      write(bytesOf(piece));
    }
    finish();
    return STREAMED;
  } catch (error) {
    report(error);
    // Without `finish`, the host breaks the stream off, so that the client cannot take it for complete.
    return hasStarted ? STREAMED : { status: 500, headers: [], body: encoder.encode("Internal Server Error") };
  }
}

/**
 * The body, if these two reads have all of it without waiting.
 *
 * @param {Promise<Piece>[]} reads
 */
async function wholeBody([first, second]) {
  // A race between settled promises goes to the one that is listed first.
  const end = await Promise.race([second, undefined]);
  if (!end?.done) {
    return undefined;
  }
  const piece = await first;
  return piece.done ? EMPTY : bytesOf(piece);
}

/** @param {Piece} piece */
function bytesOf({ value }) {
  if (!(value instanceof Uint8Array)) {
    throw new TypeError(`a response's stream must give Uint8Arrays, and gave ${typeof value}: use a TextEncoder`);
  }
  return value;
}

/**
 * The engine gives a `Response` a `content-length`, which goes stale when middleware copies the headers to another
 * body. So the host measures the body itself, unless the request is a HEAD and there is none to measure.
 *
 * @param {Response} response
 * @param {boolean} isHead
 */
function headersOf(response, isHead) {
  /** @type {host.Headers} */
  const headers = [];
  response.headers.forEach((value, name) => {
    if (name !== "content-length" || (isHead && !response.body)) {
      headers.push([name, headerBytes(value)]);
    }
  });
  return headers;
}

/**
 * `Headers` holds each byte of a value as one character. For ASCII the encoder gives those bytes, and is much faster.
 *
 * @param {string} value
 */
function headerBytes(value) {
  const bytes = encoder.encode(value);
  return bytes.length === value.length ? bytes : Uint8Array.from(value, (character) => character.charCodeAt(0));
}
