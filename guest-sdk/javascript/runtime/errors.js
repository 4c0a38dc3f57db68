// Tells the host about an error, which the host shows as the cause of the request's 5xx, or else logs.

import { log } from "wrack:http/log@0.1.0";
import positions from "wrack:positions";

import { backtrace, describeFrame, isInPackage } from "./backtrace.js";

const MAX_CAUSES = 4;

/** @param {unknown} thrown */
export function report(thrown) {
  reportWith([], thrown);
}

/**
 * @param {string[]} words What the app has said about the error.
 * @param {unknown} thrown
 */
export function reportWith(words, thrown) {
  const frames = framesOf(thrown);
  // The app's own line is the one to look at, even if a package threw.
  const place = frames.find((frame) => !isInPackage(frame)) ?? frames[0];
  log("error", [...words, describe(thrown)].join(" ").toWellFormed(), [
    ["error.location", place?.location ?? ""],
    ["error.backtrace", frames.map(describeFrame).join("\n")],
  ]);
}

/** @param {unknown} thrown */
export function framesOf(thrown) {
  return thrown instanceof Error ? backtrace(String(thrown.stack), positions) : [];
}

/**
 * @param {unknown} thrown Anything at all, since JavaScript can throw anything.
 * @returns {string}
 */
export function describe(thrown, causesLeft = MAX_CAUSES) {
  try {
    if (!(thrown instanceof Error)) {
      return typeof thrown === "object" ? JSON.stringify(thrown) : String(thrown);
    }
    const hasCause = thrown.cause !== undefined && causesLeft > 0;
    return hasCause ? `${thrown}; caused by ${describe(thrown.cause, causesLeft - 1)}` : String(thrown);
  } catch {
    return "a value that cannot be shown";
  }
}
