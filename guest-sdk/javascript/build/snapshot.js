// Loads a bundle into the JavaScript engine, and saves the engine as a component.

import { copyFile, mkdir, mkdtemp, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

import { backtrace, BUNDLE, describeFrame } from "../runtime/backtrace.js";
import { POSITIONS } from "./bundle.js";
import { BuildError } from "./report.js";
import { run } from "./run.js";

/** @import { Positions } from "../runtime/backtrace.js" */

const COMPONENTIZE = fileURLToPath(new URL("componentize.js", import.meta.url));

/** What the app threw, without the place in the bundle before it and the engine's remarks after it. */
const THROWN = /evaluating top-level script\n(?:\S+:\d+:\d+ )?([^]*?)(?:\nAdditionally, |\nStack:|$)/;

/** The part of WASI that the runtime calls itself. The engine brings the rest. */
const ENVIRONMENT = `package wasi:cli@0.2.0;
interface environment { get-environment: func() -> list<tuple<string, string>>; }
`;

/**
 * The files that a snapshot is made from, by their paths.
 *
 * @param {import("./bundle.js").Bundle} bundle
 * @param {string} wit The folder that has Wrack's interfaces.
 */
export async function snapshotInputs({ code, interfaces, positions }, wit) {
  // The host refuses an import that has no grant, so the world has only those that the bundle uses.
  const imports = interfaces.map((name) => `import ${name};`).join(" ");
  /** @type {Record<string, string>} */
  const inputs = {
    [BUNDLE]: code,
    [POSITIONS]: `export default ${JSON.stringify(positions)};`,
    "bindings-patch.js": await readFile(new URL("bindings-patch.js", import.meta.url), "utf8"),
    "wit/world.wit": `package wrack:javascript; world app { ${imports} export wrack:http/handler@0.1.0; }`,
    "wit/deps/cli/environment.wit": ENVIRONMENT,
  };
  for (const name of (await readdir(wit)).filter((name) => name.endsWith(".wit")).sort()) {
    inputs[`wit/deps/wrack/${name}`] = await readFile(path.join(wit, name), "utf8");
  }
  return inputs;
}

/**
 * @param {string} tools
 * @param {Record<string, string>} inputs
 * @param {Positions} positions
 * @param {string} output
 */
export async function snapshot(tools, inputs, positions, output) {
  // Not in the app's folder, whose path may have a space: the engine splits its arguments at spaces.
  const folder = await mkdtemp(path.join(tmpdir(), "wrack-javascript-"));
  try {
    for (const [name, content] of Object.entries(inputs)) {
      await mkdir(path.dirname(path.join(folder, name)), { recursive: true });
      await writeFile(path.join(folder, name), content);
    }
    const { succeeded, stderr } = await run(process.execPath, [COMPONENTIZE, tools], folder);
    if (!succeeded) {
      throw new BuildError(explain(stderr, positions));
    }
    // In two steps, so that a build that is killed leaves no half of a component under this name.
    const partial = `${output}.${process.pid}`;
    await copyFile(path.join(folder, "app.wasm"), partial);
    await rename(partial, output);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/**
 * Picks what the app threw out of the engine's output.
 *
 * @param {string} stderr
 * @param {Positions} positions
 */
function explain(stderr, positions) {
  const thrown = THROWN.exec(stderr)?.[1];
  if (!thrown) {
    return `cannot make a component of the app:\n${stderr.trim()}`;
  }
  const frames = backtrace(stderr, positions).map(describeFrame);
  // The engine may print the stack twice.
  return [`the app failed as it loaded: ${thrown.trim()}`, ...new Set(frames)].join("\n    ");
}
