// Calls the admin API, with the key that this tab was given.

/** @import * as Api from "./types.js" */

const KEY_ITEM = "wrack-key";
const READ_TIMEOUT_MS = 10_000;

/** An answer that was not a success, or the lack of any answer, whose `status` is 0. */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export function statusOf(error) {
  return error instanceof ApiError ? error.status : null;
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

export function hasKey() {
  return sessionStorage.getItem(KEY_ITEM) !== null;
}

/** @param {string} key */
export function keepKey(key) {
  sessionStorage.setItem(KEY_ITEM, key);
}

/**
 * Keeps a key in place of a token, since a token can do more than this page needs.
 *
 * @param {string} token
 */
export async function tradeForKey(token) {
  /** @type {{ path: string }} */
  const { path } = await call("POST", ["dashboard"], {}, token);
  keepKey(path.slice(path.indexOf("#key=") + "#key=".length));
}

export function forgetKey() {
  // If the host cannot be told, the key still expires.
  call("DELETE", ["dashboard"]).catch(() => {});
  sessionStorage.removeItem(KEY_ITEM);
}

/** @returns {Promise<Api.Access>} */
export function access() {
  return call("GET", ["access"]);
}

/** @returns {Promise<Api.Overview>} */
export function overview() {
  return call("GET", ["handlers"]);
}

/**
 * @param {string} name
 * @returns {Promise<Api.Status>}
 */
export function status(name) {
  return call("GET", ["handlers", name]);
}

/**
 * @param {string} name
 * @returns {Promise<Api.Traffic>}
 */
export function traffic(name) {
  return call("GET", ["handlers", name, "traffic"]);
}

/**
 * @param {string} name
 * @param {"promote" | "abort" | "rollback"} action
 * @param {number} [to] the version that a rollback goes to
 * @returns {Promise<Api.Outcome>}
 */
export function change(name, action, to) {
  return call("POST", ["handlers", name, action], { to });
}

/**
 * @param {string} [name]
 * @returns {Promise<Api.Failures>}
 */
export function failures(name) {
  return call("GET", ["errors"], { name });
}

/**
 * @param {string} id
 * @returns {Promise<Api.Failure>}
 */
export function failure(id) {
  return call("GET", ["errors", id]);
}

/**
 * @param {string} id
 * @returns {Promise<Api.Timeline>}
 */
export function timeline(id) {
  return call("GET", ["recordings", id, "timeline"]);
}

/**
 * @param {string} id
 * @param {number} [version] by default, the one that it was recorded on
 * @returns {Promise<Api.Replay>}
 */
export function replay(id, version) {
  return call("POST", ["recordings", id, "replay"], { version });
}

/** @returns {Promise<Api.Jobs>} */
export function jobs() {
  return call("GET", ["jobs"]);
}

/** @param {string} id */
export function retryJob(id) {
  return call("POST", ["jobs", id, "retry"]);
}

/** @param {string} id */
export function dropJob(id) {
  return call("DELETE", ["jobs", id]);
}

/**
 * @param {string} [name]
 * @param {number} [after]
 * @returns {Promise<{ lines: Api.LogLine[] }>}
 */
export function log(name, after) {
  return call("GET", ["logs"], { name, after });
}

/**
 * @param {"GET" | "POST" | "DELETE"} method
 * @param {string[]} segments
 * @param {Record<string, string | number | undefined>} [query]
 * @param {string | null} [key]
 */
async function call(method, segments, query = {}, key = sessionStorage.getItem(KEY_ITEM)) {
  const url = new URL(`../${segments.map(encodeURIComponent).join("/")}`, location.href);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) {
      url.searchParams.set(name, String(value));
    }
  }
  const headers = authorization(key);
  // A change may have to compile a version first, so it gets all the time that it needs.
  const signal = method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null;
  let response;
  try {
    response = await fetch(url, {
      method,
      headers,
      signal,
      cache: "no-store",
      credentials: "omit",
    });
  } catch {
    throw new ApiError(0, "the host did not answer");
  }
  const body = await response.json().catch(() => null);
  if (!response.ok) {
    throw new ApiError(response.status, body?.error ?? `the answer was ${response.status}`);
  }
  if (body === null) {
    throw new ApiError(0, "the host's answer was cut short");
  }
  return body;
}

/** @param {string | null} key */
function authorization(key) {
  try {
    return new Headers({ authorization: `Bearer ${key}` });
  } catch {
    throw new ApiError(401, "the token has a character that cannot be sent in a header");
  }
}
