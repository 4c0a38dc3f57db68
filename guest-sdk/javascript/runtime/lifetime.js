// Knows whether a request is running. The app also runs with none: as it loads, which is during the build.

/**
 * What to do when the running request ends.
 *
 * @type {Set<() => void> | undefined}
 */
let cleanups;

/**
 * @template T
 * @param {() => Promise<T>} work
 */
export async function duringRequest(work) {
  cleanups = new Set();
  try {
    return await work();
  } finally {
    cleanups.forEach((cleanup) => cleanup());
    cleanups = undefined;
  }
}

export function isInRequest() {
  return cleanups !== undefined;
}

/**
 * Throws a clear error, where a call to the host would crash the build.
 *
 * @param {string} feature
 */
export function requireRequest(feature) {
  if (!isInRequest()) {
    throw new Error(`${feature} works only during a request, so move this call into a route`);
  }
}

/** @param {() => void} cleanup Runs once, however often it is added. */
export function atEndOfRequest(cleanup) {
  cleanups?.add(cleanup);
}
