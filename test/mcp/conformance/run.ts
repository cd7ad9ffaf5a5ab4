// Runs each client `auth` scenario that the suite scores for a revision, and those of client credentials.
// A warning counts as a failure.
// The suite runs on its own Node, and the client on this one. Name scenarios as arguments to run only those.
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import pLimit from "p-limit";
import { parse } from "yaml";

const REVISION = "2026-07-28";
/** An extension, which no revision scores. */
const UNSCORED = ["auth/client-credentials-basic", "auth/client-credentials-jwt"];
const SUITE = "node_modules/@modelcontextprotocol/conformance";
const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const required: string[] = parse(readFileSync(here(`${SUITE}/requirements/${REVISION}.yaml`), "utf8")).client;
const named = process.argv.slice(2);
const scenarios = named.length > 0 ? named : [...required.filter((name) => name.startsWith("auth/")), ...UNSCORED];
const command = `"${process.execPath}" --import tsx "${here("client.ts")}"`;

function run(scenario: string): Promise<boolean> {
  const args = [
    "client",
    "--command",
    command,
    "--scenario",
    scenario,
    ...(UNSCORED.includes(scenario) ? [] : ["--spec-version", REVISION]),
    "--timeout",
    "120000",
  ];
  return new Promise((resolve) => {
    execFile(here("node_modules/.bin/node"), [here(`${SUITE}/dist/index.js`), ...args], (error, stdout, stderr) => {
      const output = stdout + stderr;
      const checks = /Passed: (\d+)\/\1, 0 failed, 0 warnings/.exec(output)?.[1];
      const hasPassed = !error && Number(checks) > 0;
      console.log(hasPassed ? `pass  ${scenario} (${checks} checks)` : `FAIL  ${scenario}\n${output}`);
      resolve(hasPassed);
    });
  });
}

const results = await pLimit(availableParallelism()).map(scenarios, run);
const tally = (isScored: boolean): string => {
  const own = results.filter((_, at) => UNSCORED.includes(scenarios[at] ?? "") !== isScored);
  return `${own.filter(Boolean).length} of ${own.length}`;
};
console.log(`${tally(true)} scenarios of ${REVISION} pass, and ${tally(false)} of client credentials.`);
process.exitCode = results.length > 0 && results.every(Boolean) ? 0 : 1;
