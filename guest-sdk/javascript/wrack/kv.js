// The key-value store.

import * as kv from "wrack:http/kv@0.1.0";

import { callHost, fromBytes, fromInteger, toInteger, toMilliseconds } from "./host.js";

/** @import * as wrack from "wrack" */

const FEATURE = "the key-value store";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** @implements {wrack.Store} */
export class Store {
  #name;

  /** @param {string} [name] */
  constructor(name) {
    this.#name = name;
  }

  /** @type {wrack.Store["bytes"]} */
  bytes(key) {
    const value = callHost(FEATURE, () => kv.get(this.#name, key));
    return value && fromBytes(value);
  }

  /** @type {wrack.Store["get"]} */
  get(key) {
    const value = this.bytes(key);
    return value && decoder.decode(value);
  }

  /** @type {wrack.Store["json"]} */
  json(key) {
    const text = this.get(key);
    return text === undefined ? undefined : JSON.parse(text);
  }

  /** @type {wrack.Store["set"]} */
  set(key, value, expiry) {
    callHost(FEATURE, () => kv.set(this.#name, key, toBytes(value), ttlOf(expiry)));
  }

  /** @type {wrack.Store["delete"]} */
  delete(key) {
    return callHost(FEATURE, () => kv.delete(this.#name, key));
  }

  /** @type {wrack.Store["increment"]} */
  increment(key, by = 1, expiry = {}) {
    const sum = fromInteger(callHost(FEATURE, () => kv.increment(this.#name, key, toInteger(by), ttlOf(expiry))));
    if (typeof sum === "bigint") {
      throw new RangeError(`${key} is now ${sum}, which a number cannot hold exactly: read it with \`get\``);
    }
    return sum;
  }

  /** @type {wrack.Store["compareAndSwap"]} */
  compareAndSwap(key, expected, replacement, expiry) {
    const [from, to] = [expected, replacement].map((value) => (value === undefined ? undefined : toBytes(value)));
    return callHost(FEATURE, () => kv.compareAndSwap(this.#name, key, from, to, ttlOf(expiry)));
  }

  /** @type {wrack.Store["keys"]} */
  keys(prefix = "", { after } = {}) {
    return [...callHost(FEATURE, () => kv.keys(this.#name, prefix, after))];
  }
}

/** @param {string | Uint8Array} value */
function toBytes(value) {
  if (typeof value === "string") {
    return encoder.encode(value);
  }
  if (value instanceof Uint8Array) {
    return value;
  }
  throw new TypeError(`a store holds strings and Uint8Arrays, and was given ${typeof value}: use JSON.stringify`);
}

/** @param {wrack.Expiry} [expiry] */
function ttlOf({ ttl } = {}) {
  return ttl === undefined ? undefined : toMilliseconds(ttl);
}
