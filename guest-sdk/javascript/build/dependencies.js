// Installs the packages that an app's package.json names, if they are not there yet.

import { existsSync, readFileSync } from "node:fs";
import path from "node:path";

import { BuildError, progress } from "./report.js";
import { npm } from "./run.js";

/** @param {string} app */
export async function installDependencies(app) {
  const names = Object.keys(readJson(path.join(app, "package.json"))?.dependencies ?? {});
  const lock = readJson(path.join(app, "package-lock.json"));
  const missing = names.filter((name) => {
    const installed = installedPackage(app, name);
    const locked = lock?.packages?.[`node_modules/${name}`]?.version;
    return !installed || (locked && locked !== installed.version);
  });
  if (missing.length > 0) {
    progress(`Installing ${missing.join(", ")}`);
    await npm([lock ? "ci" : "install"], app);
  }
}

/**
 * The package.json of an installed package. In a workspace it may be in any folder above the app.
 *
 * @param {string} folder
 * @param {string} name
 * @returns {{ version?: string } | undefined}
 */
function installedPackage(folder, name) {
  const parent = path.dirname(folder);
  const here = readJson(path.join(folder, "node_modules", name, "package.json"));
  return here ?? (parent === folder ? undefined : installedPackage(parent, name));
}

/** @param {string} file */
function readJson(file) {
  if (!existsSync(file)) {
    return undefined;
  }
  try {
    // Unlike `toString`, the decoder drops a byte-order mark.
    return JSON.parse(new TextDecoder().decode(readFileSync(file)));
  } catch (cause) {
    throw new BuildError(`cannot read ${file}: ${cause}`);
  }
}
