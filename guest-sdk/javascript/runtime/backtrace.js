// Translates the engine's stack traces from places in the bundle to places in the app. The build uses it too.

/**
 * @typedef {[start: number, file: number, line: number, column: number]} Span
 * From the column `start` on, a line of the bundle comes from this place in a file. All four count from zero.
 */

/**
 * @typedef {object} Positions
 * @property {(string | null)[]} files Relative to the app's folder. Null stands for a file of this library.
 * @property {string} lines A line of JSON for each line of the bundle: its spans, from left to right.
 */

/** @typedef {{ name: string, location: string }} Frame */

/** The name of the bundle's file, as the engine knows it. */
export const BUNDLE = "bundle.js";

const FRAME = /^(.*)@bundle\.js:(\d+):(\d+)$/gm;
const MAX_FRAMES = 32;

/**
 * The frames that are in the app or its packages, innermost first.
 *
 * @param {string} stack Has a line such as `handler@bundle.js:120:5` for each frame.
 * @param {Positions} positions
 * @returns {Frame[]}
 */
export function backtrace(stack, { files, lines }) {
  const rows = lines.split("\n");
  const frames = [...stack.matchAll(FRAME)].slice(0, MAX_FRAMES);
  return frames.flatMap(([, name, bundleLine, bundleColumn]) => {
    /** @type {Span[]} */
    const spans = JSON.parse(rows[Number(bundleLine) - 1] ?? "[]");
    const offset = Number(bundleColumn) - 1;
    const span = spans.findLast(([start]) => start <= offset) ?? spans[0];
    if (!span || !files[span[1]]) {
      return [];
    }
    const [start, file, line, column] = span;
    const location = `${files[file]}:${line + 1}:${column + Math.max(offset - start, 0) + 1}`;
    return [{ name: functionName(name), location }];
  });
}

/** @param {Frame} frame */
export function describeFrame({ name, location }) {
  return `${name} at ${location}`;
}

/** @param {Frame} frame */
export function isInPackage({ location }) {
  return /(^|\/)node_modules\//.test(location);
}

/**
 * The engine writes `async*` before a frame that was waiting, and `outer/inner` or `outer/<` for a nested function.
 *
 * @param {string} name
 */
function functionName(name) {
  return name.trim().replace(/^.*[*/]|<+$/g, "") || "<anonymous>";
}
