// Brings the engine's `Request` and `Response` up to the Fetch standard.

import { parseForm } from "./forms.js";

const decoder = new TextDecoder();

/** @type {Pick<Body, "text" | "json" | "blob" | "bytes" | "formData"> & ThisType<Request | Response>} */
const readers = {
  // The engine's own throws on bytes that are not UTF-8, and keeps a byte-order mark.
  async text() {
    return decoder.decode(await this.arrayBuffer());
  },
  async json() {
    return JSON.parse(await this.text());
  },
  // The engine's own has no type.
  async blob() {
    return new Blob([await this.arrayBuffer()], { type: this.headers.get("content-type") ?? "" });
  },
  async bytes() {
    return new Uint8Array(await this.arrayBuffer());
  },
  async formData() {
    const body = await this.bytes();
    const form = parseForm(body, this.headers.get("content-type") ?? "");
    // The form has copies. This frees the original at once, which the garbage collector would not.
    body.buffer.transfer(0);
    return form;
  },
};

Object.assign(Request.prototype, readers);
Object.assign(Response.prototype, readers);

Response.prototype.clone = function () {
  if (this.bodyUsed) {
    throw new TypeError("cannot clone a Response whose body has been read");
  }
  const [mine, theirs] = this.body?.tee() ?? [null, null];
  // The engine cannot give a response another stream, so this one now reads its body from a stand-in.
  const standIn = new Response(mine, this);
  Object.defineProperties(this, {
    body: { configurable: true, get: () => standIn.body },
    bodyUsed: { configurable: true, get: () => standIn.bodyUsed },
    arrayBuffer: { configurable: true, value: () => standIn.arrayBuffer() },
  });
  const origin = { url: { value: this.url }, redirected: { value: this.redirected } };
  return Object.defineProperties(new Response(theirs, this), origin);
};
