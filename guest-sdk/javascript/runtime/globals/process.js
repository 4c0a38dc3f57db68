// `process.env`, which is where most packages look for their settings.

import { isInPackage } from "../backtrace.js";
import { framesOf } from "../errors.js";
import { isInRequest } from "../lifetime.js";
import { variables } from "../variables.js";

/** The variables while the app loads: none, or the build would put their values in the component. */
const none = () => ({});
const current = () => (isInRequest() ? variables() : none());

// A proxy, so that `const { env } = process` at the top of a module sees the variables once a request runs.
const env = new Proxy(
  {},
  {
    get(_, name) {
      if (!isInRequest() && typeof name === "string") {
        warnOfEarlyRead(name);
      }
      return Reflect.get(current(), name);
    },
    set: (_, name, value) => Reflect.set(current(), name, String(value)),
    has: (_, name) => Reflect.has(current(), name),
    deleteProperty: (_, name) => Reflect.deleteProperty(current(), name),
    ownKeys: () => Reflect.ownKeys(current()),
    getOwnPropertyDescriptor: (_, name) => Reflect.getOwnPropertyDescriptor(current(), name),
  },
);

Object.assign(globalThis, {
  // Packages that find a `process` go on to ask for `versions.node`.
  process: { env, versions: {} },
  // By this name packages know a host that has Web APIs and `process.env`, but is not Node. Hono's `env(c)` needs it.
  EdgeRuntime: "wrack",
});

/** @param {string} name */
function warnOfEarlyRead(name) {
  const [reader] = framesOf(new Error());
  if (reader && !isInPackage(reader)) {
    const advice = `process.env.${name} is undefined while the app loads, so read it in a route`;
    console.log(`warning: ${reader.location}: ${advice}`);
  }
}
