// Turns a source map into the table that runtime/backtrace.js reads.
//
// A source map must be decoded from its start, which is too slow for an interpreter that has a request to answer.
// In this table each line of the bundle can be read alone.

import { loadTool } from "./tools.js";

/** @import { Positions, Span } from "../runtime/backtrace.js" */

/**
 * @param {string} tools
 * @param {{ sources: string[], mappings: string }} map
 * @param {(source: string) => boolean} isHidden Whether backtraces leave out this file's frames.
 * @returns {Positions}
 */
export function positionsFrom(tools, map, isHidden) {
  /** @type {number[][][]} */
  const lines = loadTool(tools, "@jridgewell/sourcemap-codec").decode(map.mappings);
  return {
    files: map.sources.map(decodeURIComponent).map((source) => (isHidden(source) ? null : source)),
    lines: lines.map((segments) => JSON.stringify(spans(segments))).join("\n"),
  };
}

/**
 * A source map has a segment for nearly every token. Those that the bundler has moved together make one span.
 *
 * @param {number[][]} segments
 */
function spans(segments) {
  /** @type {Span[]} */
  const spans = [];
  for (const [start, file, line, column] of segments.filter((segment) => segment.length > 1)) {
    const last = spans.at(-1);
    const continuesLast = last && last[1] === file && last[2] === line && last[3] - last[0] === column - start;
    if (!continuesLast) {
      spans.push([start, file, line, column]);
    }
  }
  return spans;
}
