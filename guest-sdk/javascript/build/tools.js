// Installs the bundler and the JavaScript engine, once for all of a user's apps.

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { copyFile, mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import path from "node:path";
import process from "node:process";

import { progress } from "./report.js";
import { npm } from "./run.js";

/**
 * The lock file has checksums and no addresses, so that it works with any registry. To change it, run `npm install
 * --package-lock-only --omit-lockfile-registry-resolved` there. ComponentizeJS needs preview2-shim without saying so,
 * and cannot read files with its later versions. Later versions of jco bring far more packages.
 */
const PINNED = new URL("../tools/", import.meta.url);

/**
 * Returns the folder that has the tools.
 *
 * They are installed beside that folder and then renamed to it. So a folder that exists is complete, and two builds
 * at once need no lock, which a killed build would leave behind.
 *
 * @param {string} cache
 */
export async function installTools(cache) {
  const lock = await readFile(new URL("package-lock.json", PINNED));
  const version = createHash("sha256").update(lock).digest("hex").slice(0, 16);
  const folder = path.join(cache, `tools-${process.platform}-${process.arch}-${version}`);
  if (existsSync(folder)) {
    return folder;
  }

  progress("Installing the JavaScript build tools, once");
  await mkdir(cache, { recursive: true });
  const draft = await mkdtemp(`${folder}.partial-`);
  try {
    for (const file of ["package.json", "package-lock.json"]) {
      await copyFile(new URL(file, PINNED), path.join(draft, file));
    }
    // The programs are in optional packages, one for each platform, which a user's settings may omit.
    await npm(["ci", "--ignore-scripts", "--include=optional"], draft);
    await rename(draft, folder);
  } catch (error) {
    const anotherBuildWasFirst = existsSync(folder);
    if (!anotherBuildWasFirst) {
      throw error;
    }
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return folder;
}

/**
 * Loads one of the installed packages.
 *
 * @param {string} tools The folder that `installTools` returned.
 * @param {string} name
 */
export function loadTool(tools, name) {
  return createRequire(path.join(tools, "package.json"))(name);
}
