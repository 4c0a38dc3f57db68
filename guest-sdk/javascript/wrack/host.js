// What the calls to the host share: how they fail, and how numbers and bytes cross over.

import { requireRequest } from "../runtime/lifetime.js";

/** @import * as wrack from "wrack" */

/** @implements {wrack.HostError} */
export class HostError extends Error {
  name = "HostError";

  /**
   * @param {wrack.ErrorKind} kind
   * @param {string} message
   * @param {string[]} columns
   */
  constructor(kind, message, columns = []) {
    super(message);
    this.kind = kind;
    this.columns = [...columns];
  }
}

/**
 * Calls an import, and turns its `failure` or its SQL `error` into a `HostError`.
 *
 * @template T
 * @param {string} feature
 * @param {() => T} call
 */
export function callHost(feature, call) {
  requireRequest(feature);
  try {
    return call();
  } catch (error) {
    const { payload } = Object(error);
    if (!payload) {
      throw error;
    }
    throw new HostError(payload.kind ?? payload.tag, payload.message ?? payload.val, payload.columns);
  }
}

/**
 * The bindings would silently keep only the lowest 64 bits.
 *
 * @param {number | bigint} value
 */
export function toInteger(value) {
  const integer = BigInt(value);
  if (BigInt.asIntN(64, integer) !== integer) {
    throw new RangeError(`${value} does not fit in 64 bits`);
  }
  return integer;
}

/**
 * A number if that is exact, and otherwise the bigint.
 *
 * @param {bigint} integer
 */
export function fromInteger(integer) {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

/** @param {number} duration */
export function toMilliseconds(duration) {
  if (!(Number.isFinite(duration) && duration >= 0)) {
    throw new RangeError(`${duration} is not a duration: give a number of milliseconds, from zero up`);
  }
  return toInteger(Math.ceil(duration));
}

/**
 * The bindings have globals of their own, so what they return is not an instance of the app's `Uint8Array`.
 *
 * @param {Uint8Array<ArrayBuffer>} bytes
 */
export function fromBytes(bytes) {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}
