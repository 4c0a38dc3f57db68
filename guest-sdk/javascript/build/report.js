// What a build tells its user.

/** A failure that the user can fix. Its message says how, and is printed without a stack. */
export class BuildError extends Error {}

/** @param {string} step */
export function progress(step) {
  console.error(step);
}
