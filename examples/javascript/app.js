// Greets whoever the query names, and counts their visits in the key-value store.

import { increment } from "wrack:http/kv@0.1.0";

export const handler = {
  /**
   * @param {import("wrack:http/types@0.1.0").Request} request
   * @returns {import("wrack:http/types@0.1.0").Response}
   */
  call(request) {
    if (request.path !== "/") {
      return json(404, { error: "Not Found" });
    }
    const name = new URLSearchParams(request.query).get("name") || "world";
    if (name.length > 100 || name.includes("\0")) {
      return json(422, { error: "that is not a name" });
    }
    const visits = increment(undefined, name, 1n, undefined);
    return json(200, { message: `Hello, ${name}!`, visits: Number(visits) });
  },
};

/**
 * @param {number} status
 * @param {object} body
 * @returns {import("wrack:http/types@0.1.0").Response}
 */
function json(status, body) {
  const encoder = new TextEncoder();
  return {
    status,
    headers: [["content-type", encoder.encode("application/json")]],
    body: encoder.encode(JSON.stringify(body)),
  };
}
