// SQL on the handler's databases.

import * as sql from "wrack:http/sql@0.1.0";

import { callHost } from "./host.js";
import { fromValue, toValue } from "./sql-values.js";

/** @import * as wrack from "wrack" */

const NOT_SYNCHRONOUS = "a transaction's function cannot be async: other statements could join it while it waits";

/** @implements {wrack.Database} */
export class Database {
  #name;

  /** @param {string} name */
  constructor(name) {
    this.#name = name;
  }

  /** @type {wrack.Database["all"]} */
  all(statement, ...parameters) {
    const { columns, rows } = this.#query(statement, parameters);
    return Array.from(rows, (row) => toObject(columns, row));
  }

  /** @type {wrack.Database["first"]} */
  first(statement, ...parameters) {
    const { columns, rows } = this.#query(statement, parameters);
    return rows.length > 0 ? toObject(columns, rows[0]) : undefined;
  }

  /** @type {wrack.Database["execute"]} */
  execute(statement, ...parameters) {
    return Number(this.#query(statement, parameters).changed);
  }

  /** @type {wrack.Database["transaction"]} */
  transaction(work) {
    // Refused before it starts, since its statements after an `await` would run outside the transaction.
    if (work.constructor.name === "AsyncFunction") {
      throw new TypeError(NOT_SYNCHRONOUS);
    }
    callHost("SQL", () => sql.begin(this.#name));
    let result;
    try {
      result = work();
      if (result instanceof Promise) {
        throw new TypeError(NOT_SYNCHRONOUS);
      }
    } catch (error) {
      this.#rollBack();
      throw error;
    }
    callHost("SQL", () => sql.commit(this.#name));
    return result;
  }

  #rollBack() {
    try {
      sql.rollback(this.#name);
    } catch {
      // The connection is lost, which undoes the changes too. The error that led here says more than this one.
    }
  }

  /**
   * @param {string} statement
   * @param {wrack.Parameter[]} parameters
   */
  #query(statement, parameters) {
    return callHost("SQL", () => sql.query(this.#name, statement, parameters.map(toValue)));
  }
}

/**
 * @param {string[]} columns
 * @param {sql.Value[]} row
 * @returns {any} It has the type that the caller has claimed for its rows.
 */
function toObject(columns, row) {
  return Object.fromEntries(columns.map((column, index) => [column, fromValue(row[index])]));
}
