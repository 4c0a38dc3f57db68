// Converts between JavaScript's values and SQL's.

import { fromBytes, fromInteger, toInteger } from "./host.js";

/** @import { Value } from "wrack:http/sql@0.1.0" */

/**
 * @param {import("wrack").Parameter} value
 * @param {number} index
 * @returns {Value}
 */
export function toValue(value, index) {
  switch (typeof value) {
    case "boolean":
      return { tag: "boolean", val: value };
    case "number":
      return Number.isSafeInteger(value) ? { tag: "integer", val: BigInt(value) } : { tag: "real", val: value };
    case "bigint":
      return { tag: "integer", val: toInteger(value) };
    case "string":
      return { tag: "text", val: value };
    case "object":
      return objectToValue(value, index);
    default:
      // Not NULL: an undefined parameter is most often a misspelt property.
      throw new TypeError(`parameter ${index + 1} is ${typeof value}: for NULL, pass null`);
  }
}

/**
 * @param {object | null} value
 * @param {number} index
 * @returns {Value}
 */
function objectToValue(value, index) {
  if (value === null) {
    return { tag: "null" };
  }
  if (value instanceof Date) {
    return { tag: "timestamp", val: BigInt(value.getTime()) * 1000n };
  }
  if (value instanceof Uint8Array || value instanceof ArrayBuffer) {
    return { tag: "blob", val: new Uint8Array(value) };
  }
  // JSON would turn a promise, a map or a file into `{}` without a word.
  const type = Object.prototype.toString.call(value).slice("[object ".length, -1);
  if (type !== "Object" && type !== "Array") {
    throw new TypeError(`parameter ${index + 1} is a ${type}, which has no SQL type`);
  }
  return { tag: "json", val: JSON.stringify(value) };
}

/**
 * @param {Value} value
 * @returns {unknown}
 */
export function fromValue(value) {
  switch (value.tag) {
    case "null":
      return null;
    case "integer":
      return fromInteger(value.val);
    case "blob":
      return fromBytes(value.val);
    case "timestamp": {
      // Rounded down, also before 1970.
      const microseconds = value.val < 0n ? value.val - 999n : value.val;
      return new Date(Number(microseconds / 1000n));
    }
    case "json":
      return JSON.parse(value.val);
    default:
      return value.val;
  }
}
