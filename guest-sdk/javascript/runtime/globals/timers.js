// Timers that end with their request, and that report what their callbacks throw.
//
// In a reused instance the engine's own would fire during some later request, and an error in one would trap it.

import { report } from "../errors.js";
import { atEndOfRequest, requireRequest } from "../lifetime.js";

/** @typedef {(callback: () => void, delay?: number) => number} Start */

/** @type {{ setTimeout: Start, setInterval: Start, clearTimeout: (id: number) => void }} */
const { setTimeout, setInterval, clearTimeout } = self;

/**
 * The timers that the running request has started. Clearing one that has ended does nothing.
 *
 * @type {number[]}
 */
const started = [];

function clearAll() {
  started.splice(0).forEach((id) => clearTimeout(id));
}

/** @param {Start} start */
function withinRequest(start) {
  /**
   * @param {(...args: unknown[]) => unknown} callback
   * @param {number} [delay]
   * @param {unknown[]} args
   */
  return (callback, delay, ...args) => {
    requireRequest(start.name);
    atEndOfRequest(clearAll);
    const id = start(async () => {
      try {
        await callback(...args);
      } catch (error) {
        report(error);
      }
    }, delay);
    started.push(id);
    return id;
  };
}

Object.assign(globalThis, { setTimeout: withinRequest(setTimeout), setInterval: withinRequest(setInterval) });
