// Runs ComponentizeJS on the files in the current folder, and writes app.wasm there.
//
// This is a process of its own, since the tool takes its paths from the current folder and gives its stdout to the app.

import { Buffer } from "node:buffer";
import { readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";

import { BUNDLE } from "../runtime/backtrace.js";

/** The line of the generated bindings after which the allocator is defined, and nothing has used it yet. */
const PATCH_AFTER = "delete globalThis.$bindings;";

const tool = pathToFileURL(path.join(process.argv[2], "node_modules/@bytecodealliance/componentize-js/"));
const { componentize } = await import(`${tool}src/componentize.js`);
const { splicer } = await import(`${tool}lib/spidermonkey-embedding-splicer.js`);

const patch = await readFile("bindings-patch.js", "utf8");
const { spliceBindings, stubWasi } = splicer;

splicer.spliceBindings = (/** @type {unknown[]} */ ...args) => {
  const spliced = spliceBindings(...args);
  if (!spliced.jsBindings.includes(PATCH_AFTER)) {
    throw new Error("bindings-patch.js does not fit this version of ComponentizeJS");
  }
  return { ...spliced, jsBindings: spliced.jsBindings.replace(PATCH_AFTER, () => `${PATCH_AFTER}\n${patch}`) };
};

// The tool replaces the import `random_get` with a trap, but the engine's OpenSSL needs it for RSA and ECDSA. So the
// import has another name for the length of that step.
splicer.stubWasi = (/** @type {Uint8Array} */ module, /** @type {unknown[]} */ ...rest) =>
  renameImport(stubWasi(renameImport(module, "random_get", "random_GET"), ...rest), "random_GET", "random_get");

try {
  const { component } = await componentize({
    sourcePath: path.resolve(BUNDLE),
    witPath: path.resolve("wit"),
    disableFeatures: ["fetch-event"],
  });
  await writeFile("app.wasm", component);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}

/**
 * @param {Uint8Array} module
 * @param {string} name An import from WASI preview 1.
 * @param {string} newName Of the same length, so that nothing in the module moves.
 */
function renameImport(module, name, newName) {
  const bytes = Buffer.from(module);
  const prefix = `wasi_snapshot_preview1${String.fromCharCode(name.length)}`;
  const offset = bytes.indexOf(prefix + name);
  if (offset < 0) {
    throw new Error(`the engine does not import ${name}`);
  }
  bytes.write(newName, offset + prefix.length);
  return new Uint8Array(bytes);
}
