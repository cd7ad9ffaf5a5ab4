// Tries to make the built app lose a connection, and exits with 1 if it lost one that it could have kept.
import { randomInt } from "node:crypto";
import { once, setMaxListeners } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, Option } from "commander";
import { MINUTE, SECOND } from "../../src/time.ts";
import { CLI } from "../support/cli.ts";
import { DATABASES } from "./database.ts";
import { run } from "./run.ts";
import { copyWithoutLease } from "./without-lease.ts";

type Kind = keyof typeof DATABASES;
const KINDS = Object.keys(DATABASES) as Kind[];

/** The second outage outlasts the lease. */
const FULL = { people: 200, answers: 10_000, outagesMs: [3 * SECOND, 16 * SECOND], lullMs: 6 * SECOND };
const SHORT = { people: 30, answers: 0, outagesMs: [2 * SECOND], lullMs: SECOND };

const flags = new Command("npm run chaos --")
  .option("--short", "one round of faults over 30 people, for CI")
  .option("--seed <seed>", "repeats the choices of an earlier run", String(randomInt(1e9)))
  .addOption(new Option("--database <kind>", "only this one").choices(KINDS))
  .option("--without-lease", "runs a copy of the app with the lease taken out, which should fail")
  .parse()
  .opts<{ short?: true; seed: string; database?: Kind; withoutLease?: true }>();

const ending = new AbortController();
setMaxListeners(0, ending.signal);
const closers: (() => unknown)[] = [];
const later = (close: () => unknown) => void closers.push(close);

async function closeAll(): Promise<void> {
  for (let close = closers.pop(); close; close = closers.pop()) await close();
}

async function runOn(kind: Kind): Promise<boolean> {
  const startedAtMs = performance.now();
  const size = flags.short ? SHORT : FULL;
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-chaos-"));
  later(() => rmSync(folder, { recursive: true, force: true }));
  const bin = flags.withoutLease ? copyWithoutLease(folder) : CLI;
  console.log(`\n== ${kind}: 3 processes${flags.withoutLease ? " WITHOUT THE LEASE" : ""}, ${size.people} people`);
  const database = await DATABASES[kind]();
  later(database.close);
  const { report, rotations } = await run({ ...size, bin, seed: flags.seed, signal: ending.signal }, database, later);
  const seconds = Math.round((performance.now() - startedAtMs) / SECOND);
  console.log(`${report}\n${kind} ${report.passed ? "passed" : "FAILED"}: ${rotations} rotations in ${seconds} s`);
  return report.passed;
}

async function main(): Promise<boolean> {
  if (!existsSync(CLI)) throw new Error("The app is not built. Run `npm run build` first.");
  console.log(`Seed ${flags.seed}`);
  let passed = true;
  for (const kind of flags.database ? [flags.database] : KINDS) {
    const limit = setTimeout(() => ending.abort(`${kind} ran out of time`), (flags.short ? 4 : 20) * MINUTE);
    passed = (await runOn(kind)) && passed;
    clearTimeout(limit);
    await closeAll();
  }
  return passed;
}

for (const event of ["SIGINT", "SIGTERM", "uncaughtException"]) process.on(event, (why) => ending.abort(why));
const aborted = once(ending.signal, "abort").then(() => Promise.reject(ending.signal.reason));
const passed = await Promise.race([main(), aborted]).catch((why: unknown) => console.error("The run stopped:", why));
ending.abort();
await closeAll();
// The stand-ins still have timers for replies that will never come.
process.exit(passed ? 0 : 1);
