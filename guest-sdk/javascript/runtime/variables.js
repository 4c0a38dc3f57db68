// The handler's variables. Each instance asks the host for them, so none is in the component.

import { getEnvironment } from "wasi:cli/environment@0.2.0";

/** @type {Record<string, string> | undefined} */
let known;

export function variables() {
  return (known ??= Object.fromEntries(getEnvironment()));
}
