// Has `console` show an `Error` with its place in the app. The engine would print a place in the bundle.

import { describeFrame } from "../backtrace.js";
import { describe, framesOf, reportWith } from "../errors.js";
import { isInRequest } from "../lifetime.js";

for (const level of /** @type {const} */ (["debug", "log", "info", "warn", "error"])) {
  const print = console[level].bind(console);
  console[level] = (...values) => print(...values.map(printable));
}

// Hono and other frameworks catch what a route throws, pass it to `console.error`, and answer 500. Reporting it from
// here makes it the cause of that 500.
const printError = console.error;
console.error = (...values) => {
  const words = values.slice(0, -1);
  const last = values.at(-1);
  if (isInRequest() && last instanceof Error && words.every((word) => typeof word === "string")) {
    reportWith(words, last);
  } else {
    printError(...values);
  }
};

/** @param {unknown} value */
function printable(value) {
  return value instanceof Error ? [describe(value), ...framesOf(value).map(describeFrame)].join("\n    ") : value;
}
