// Builds a JavaScript or TypeScript app into a component. The host runs this for a handler with a `javascript` key.

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { copyFile, mkdir, readdir, realpath, rm } from "node:fs/promises";
import path from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";

import { bundle } from "./build/bundle.js";
import { installDependencies } from "./build/dependencies.js";
import { BuildError, progress } from "./build/report.js";
import { snapshot, snapshotInputs } from "./build/snapshot.js";
import { installTools } from "./build/tools.js";

const OLDEST_NODE = 20;

try {
  await build(readArguments());
} catch (error) {
  console.error(error instanceof BuildError ? error.message : error);
  process.exitCode = 1;
}

/** @param {ReturnType<typeof readArguments>} options */
async function build({ app, entry, wit, cache, work, output }) {
  if (Number.parseInt(process.versions.node) < OLDEST_NODE) {
    throw new BuildError(`this is Node ${process.versions.node}: install Node ${OLDEST_NODE} or later`);
  }
  if (!existsSync(path.resolve(app, entry))) {
    throw new BuildError(`there is no ${entry} in ${app}: name the file that has \`export default { fetch }\``);
  }
  const tools = await installTools(cache);
  await installDependencies(app);

  progress(`Bundling ${entry}`);
  const bundled = await bundle(tools, await realpath(app), entry);
  const inputs = await snapshotInputs(bundled, wit);

  // No two snapshots are alike, so keeping the last one also saves the host from compiling it again.
  const digest = createHash("sha256").update(JSON.stringify([tools, inputs])).digest("hex");
  const kept = path.join(work, `snapshot-${digest}.wasm`);
  if (!existsSync(kept)) {
    progress("Loading the app into the JavaScript engine, which takes a while");
    await mkdir(work, { recursive: true });
    await removeSnapshots(work);
    await snapshot(tools, inputs, bundled.positions, kept);
  }
  await mkdir(path.dirname(output), { recursive: true });
  await copyFile(kept, output);
}

/** @param {string} folder */
async function removeSnapshots(folder) {
  for (const name of await readdir(folder)) {
    if (/^snapshot-\w+\.wasm$/.test(name)) {
      await rm(path.join(folder, name), { force: true });
    }
  }
}

function readArguments() {
  const text = /** @type {const} */ ({ type: "string" });
  const options = { app: text, entry: text, wit: text, tools: text, work: text, output: text };
  const { app, entry, wit, tools, work, output } = parseArgs({ options }).values;
  if (!app || !entry || !wit || !tools || !work || !output) {
    throw new BuildError("usage: build.mjs --app DIR --entry FILE --wit DIR --tools DIR --work DIR --output FILE");
  }
  return {
    app: path.resolve(app),
    entry,
    wit: path.resolve(wit),
    cache: path.resolve(tools),
    work: path.resolve(work),
    output: path.resolve(output),
  };
}
