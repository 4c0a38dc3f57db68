// The standard `fetch`, over the engine's.
//
// The engine's follows no redirects, and ignores the signal once there is a body. It also takes shortcuts between the
// streams of a request and a response, which trap unless it is the engine that serves the request. So it is given only
// bytes, and the app never sees a stream of the engine's.

import { requireRequest } from "../lifetime.js";

/** @typedef {{ url: URL, method: string, headers: Headers, body: ArrayBuffer | null }} Call */

const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const WITHOUT_BODY = [204, 205, 304];
const BODY_HEADERS = ["content-encoding", "content-language", "content-location", "content-type"];
const CREDENTIALS = ["authorization", "cookie"];

const engineFetch = globalThis.fetch;

/**
 * @param {RequestInfo | URL} input
 * @param {RequestInit} [init]
 */
globalThis.fetch = async function fetch(input, init) {
  requireRequest("fetch");
  // Made before the first `await`, while the caller is still on the stack.
  const failure = new TypeError();
  /** @param {string} message */
  const failed = (message) => Object.assign(failure, { message });

  const request = new Request(input, init);
  if (!/^https?:/.test(request.url)) {
    return engineFetch(request);
  }
  const signal = init?.signal ?? request.signal;

  let call = await callFor(request);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    signal.throwIfAborted();
    const { url, ...rest } = call;
    const sending = engineFetch(url.href, rest).catch(() => {
      throw failed(`cannot fetch from ${url.origin}: it did not answer, or is not in the handler's allow_hosts`);
    });
    const reply = await abortable(sending, signal);
    const response = responseFrom(reply, call, signal);
    if (request.redirect === "manual" || !REDIRECTS.includes(reply.status) || !reply.headers.has("location")) {
      return Object.defineProperties(response, { url: { value: url.href }, redirected: { value: redirects > 0 } });
    }
    call = redirected(call, response);
    if (request.redirect === "error" || !/^https?:/.test(call.url.href)) {
      throw failed(`${url.origin} redirected to ${call.url.origin}, which this fetch does not follow`);
    }
  }
  throw failed(`${new URL(request.url).origin} redirected more than ${MAX_REDIRECTS} times`);
};

/**
 * @param {Request} request
 * @returns {Promise<Call>}
 */
async function callFor(request) {
  const url = new URL(request.url);
  url.hash = "";
  const headers = new Headers(request.headers);
  // It may have been copied from another body. The engine sets the true one.
  headers.delete("content-length");
  return { url, method: request.method, headers, body: request.body ? await request.arrayBuffer() : null };
}

/**
 * @param {Call} call
 * @param {Response} redirect
 * @returns {Call}
 */
function redirected(call, { status, headers }) {
  const url = new URL(headers.get("location") ?? "", call.url);
  url.hash = "";
  const next = { ...call, url, headers: new Headers(call.headers) };
  if (url.origin !== call.url.origin) {
    CREDENTIALS.forEach((name) => next.headers.delete(name));
  }
  const becomesGet = status === 303 ? call.method !== "HEAD" : status < 303 && call.method === "POST";
  if (becomesGet) {
    BODY_HEADERS.forEach((name) => next.headers.delete(name));
    return { ...next, method: "GET", body: null };
  }
  return next;
}

/**
 * @param {Response} reply
 * @param {Call} call
 * @param {AbortSignal} signal
 */
function responseFrom(reply, { method }, signal) {
  const reader = method === "HEAD" || WITHOUT_BODY.includes(reply.status) ? undefined : reply.body?.getReader();
  if (!reader) {
    return new Response(null, reply);
  }
  // It reads one piece ahead, so a short body that the app ignores still ends, and frees its connection.
  const body = new ReadableStream({
    async pull(controller) {
      const { done, value } = await abortable(reader.read(), signal);
      if (done) {
        controller.close();
      } else {
        controller.enqueue(value);
      }
    },
  });
  return new Response(body, reply);
}

/**
 * @template T
 * @param {Promise<T>} promise
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
function abortable(promise, signal) {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
    signal.throwIfAborted();
  });
}
