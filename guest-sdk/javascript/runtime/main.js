// The component's export, which passes each request to the app's `fetch`.

// First, so that the app finds them as it loads.
import "./globals/index.js";

import app from "wrack:app";

import { report } from "./errors.js";
import { duringRequest } from "./lifetime.js";
import { toRequest } from "./request.js";
import { send } from "./response.js";
import { variables } from "./variables.js";

/** @import * as host from "wrack:http/types@0.1.0" */

if (typeof app?.fetch !== "function") {
  throw new TypeError("the default export has no `fetch` method: export a Hono app, or `{ fetch(request) {...} }`");
}

// Hono compiles its routes at the first match. This puts the result in the snapshot, and runs none of the routes.
if (Array.isArray(app.routes)) {
  app.router?.match?.("GET", "/");
}

export const handler = {
  /**
   * @param {host.Request} incoming
   * @returns {Promise<host.Response>}
   */
  call: (incoming) =>
    duringRequest(async () => {
      /** @type {Promise<unknown>[]} */
      const pending = [];
      const response = await respond(incoming, pending);
      const sent = await send(response, { isHead: incoming.method === "HEAD", hasMoreWork: pending.length > 0 });
      // The work may add more of it.
      while (pending.length > 0) {
        await pending.shift();
      }
      return sent;
    }),
};

/**
 * @param {host.Request} incoming
 * @param {Promise<unknown>[]} pending Gets what the app passes to `waitUntil`.
 * @returns {Promise<Response>}
 */
async function respond(incoming, pending) {
  const request = toRequest(incoming);
  if (!request) {
    return new Response("Bad Request", { status: 400 });
  }
  const context = {
    /** @param {unknown} work */
    waitUntil(work) {
      pending.push(Promise.resolve(work).catch(report));
    },
    // There is no origin server to pass a request through to, but apps written for other hosts call this.
    passThroughOnException() {},
  };
  try {
    const response = await app.fetch(request, variables(), context);
    if (!(response instanceof Response)) {
      throw new TypeError(`the app's \`fetch\` must return a Response, and returned ${typeof response}`);
    }
    if (response.bodyUsed || response.body?.locked) {
      throw new TypeError("the app's `fetch` returned a Response whose body has been read: clone it before reading");
    }
    return response;
  } catch (error) {
    report(error);
    return new Response("Internal Server Error", { status: 500 });
  }
}
