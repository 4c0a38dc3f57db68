// Work for later.

import * as jobs from "wrack:http/jobs@0.1.0";

import { callHost, toMilliseconds } from "./host.js";

/** @type {typeof import("wrack").enqueue} */
export function enqueue(path, payload = null, { delay = 0 } = {}) {
  return callHost("enqueue", () => jobs.enqueue(path, JSON.stringify(payload), toMilliseconds(delay)));
}
