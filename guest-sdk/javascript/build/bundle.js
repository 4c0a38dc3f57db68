// Bundles the app, its packages and our runtime into one module.

import { isBuiltin } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";

import { BUNDLE } from "../runtime/backtrace.js";
import { positionsFrom } from "./positions.js";
import { BuildError } from "./report.js";
import { loadTool } from "./tools.js";

/**
 * @typedef {object} Bundle
 * @property {string} code
 * @property {string[]} interfaces The host's interfaces that the code imports, such as `wrack:http/kv@0.1.0`.
 * @property {import("../runtime/backtrace.js").Positions} positions
 */

/** The module, beside the bundle, that tells the runtime where each part of the bundle came from. */
export const POSITIONS = "positions.js";

const LIBRARY = fileURLToPath(new URL("..", import.meta.url));
const WRACK_MODULE = path.join(LIBRARY, "wrack/index.js");
const HOST_INTERFACE = /^(wrack:http\/|wasi:cli\/environment@)/;

/**
 * @param {string} tools
 * @param {string} app The app's folder, with no symbolic link in its path.
 * @param {string} entry
 * @returns {Promise<Bundle>}
 */
export async function bundle(tools, app, entry) {
  /** @type {typeof import("esbuild")} */
  const esbuild = loadTool(tools, "esbuild");
  const building = esbuild.build({
    entryPoints: [path.join(LIBRARY, "runtime/main.js")],
    plugins: [ourModules(path.resolve(app, entry))],
    bundle: true,
    format: "esm",
    platform: "browser",
    conditions: ["worker", "module"],
    target: "es2024",
    // The engine lacks `\p{...}`. This defers the error from loading the app to using such a pattern.
    supported: { "regexp-unicode-property-escapes": false },
    define: { "process.env.NODE_ENV": '"production"' },
    loader: { ".html": "text", ".sql": "text" },
    // Nothing is written there, but messages and the source map then have paths relative to the app.
    absWorkingDir: app,
    outfile: BUNDLE,
    write: false,
    sourcemap: "external",
    sourcesContent: false,
    metafile: true,
    logLevel: "silent",
  });
  const { outputFiles, metafile } = await building.catch((failure) => {
    /** @type {import("esbuild").Message[] | undefined} */
    const errors = failure.errors;
    throw errors ? new BuildError(errors.map((error) => explain(error, entry)).join("\n")) : failure;
  });

  /** @param {string} name */
  const output = (name) => outputFiles.find((file) => path.basename(file.path) === name)?.text ?? "";
  /** @param {string} source */
  const isOurs = (source) => path.resolve(app, source).startsWith(LIBRARY);
  const imports = metafile.outputs[BUNDLE].imports.map((item) => item.path);
  return {
    code: output(BUNDLE),
    interfaces: [...new Set(imports.filter((name) => HOST_INTERFACE.test(name)))].sort(),
    positions: positionsFrom(tools, JSON.parse(output(`${BUNDLE}.map`)), isOurs),
  };
}

/**
 * Resolves the modules that are not in `node_modules`.
 *
 * @param {string} entry
 * @returns {import("esbuild").Plugin}
 */
function ourModules(entry) {
  return {
    name: "wrack",
    setup(build) {
      build.onResolve({ filter: /^wrack:app$/ }, () => ({ path: entry }));
      build.onResolve({ filter: /^wrack:positions$/ }, () => ({ path: `./${POSITIONS}`, external: true }));
      build.onResolve({ filter: HOST_INTERFACE }, () => ({ external: true }));
      // With wrack/package.json, this lets the bundler drop the parts that the app does not use, and their imports.
      build.onResolve({ filter: /^wrack$/ }, () => ({ path: WRACK_MODULE, sideEffects: false }));
    },
  };
}

/**
 * @param {import("esbuild").Message} error
 * @param {string} entry
 */
function explain({ text, location }, entry) {
  if (location?.lineText.includes('"wrack:app"')) {
    return `${entry} has no default export: end it with \`export default app\` or \`export default { fetch }\``;
  }
  const unresolved = /^Could not resolve "(.+)"$/.exec(text)?.[1];
  const message =
    unresolved && isBuiltin(unresolved)
      ? `"${unresolved}" is a module of Node, and a handler has none of those: use a Web API, or a package for workers`
      : text;
  if (!location) {
    return message;
  }
  const { file, line, column, lineText } = location;
  return `${file}:${line}:${column + 1}: ${message}\n    ${lineText.trim().slice(0, 120)}`;
}
