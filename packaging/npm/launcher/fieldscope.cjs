#!/usr/bin/env node
// Runs the binary of this platform. Each platform's binary is an optional dependency, of which npm
// installs only the one that fits, so nothing is downloaded or run at install time.

const { spawn } = require("node:child_process");
const { constants } = require("node:os");
const { isatty } = require("node:tty");

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(`error: ${message}`);
  process.exit(2);
}

/** @returns {string} */
function findBinary() {
  const name = `fieldscope-${process.platform}-${process.arch}`;
  try {
    return require.resolve(`${name}/fieldscope`);
  } catch {
    return fail(
      `the package ${name} is not installed. It is an optional dependency of fieldscope, ` +
        "which has binaries for Linux with glibc and for macOS, on x64 and arm64",
    );
  }
}

const child = spawn(findBinary(), process.argv.slice(2), { stdio: "inherit" });
// A supervisor signals only this process, and the collector must not outlive it.
for (const signal of /** @type {const} */ (["SIGTERM", "SIGHUP"])) {
  process.on(signal, () => child.kill(signal));
}
// A terminal sends Ctrl-C to the collector itself, and a second signal would cut its shutdown short.
process.on("SIGINT", () => {
  if (!isatty(0) && !isatty(2)) child.kill("SIGINT");
});
child.on("error", (error) => fail(`cannot run ${child.spawnfile}: ${error.message}`));
child.on("exit", (code, signal) => process.exit(signal ? 128 + constants.signals[signal] : (code ?? 1)));
