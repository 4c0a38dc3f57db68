// Runs the other programs that a build needs.

import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { text } from "node:stream/consumers";

import { BuildError } from "./report.js";

/**
 * Runs a program to its end. Its stdout joins the build's progress, and its stderr is returned.
 *
 * @param {string} program
 * @param {string[]} args
 * @param {string} folder
 */
export async function run(program, args, folder) {
  const child = spawn(program, args, { cwd: folder, stdio: ["ignore", process.stderr, "pipe"] });
  try {
    const [stderr, [status, signal]] = await Promise.all([text(child.stderr), once(child, "close")]);
    return { succeeded: status === 0, stderr: signal ? `${stderr}\nit was ended by ${signal}` : stderr };
  } catch (cause) {
    throw new BuildError(`cannot run ${program}, so check that it is installed: ${cause}`);
  }
}

/**
 * @param {string[]} args
 * @param {string} folder
 */
export async function npm(args, folder) {
  const { succeeded, stderr } = await run("npm", [...args, "--no-audit", "--no-fund", "--loglevel=error"], folder);
  if (!succeeded) {
    throw new BuildError(`\`npm ${args[0]}\` failed in ${folder}:\n${stderr.trim()}`);
  }
}
