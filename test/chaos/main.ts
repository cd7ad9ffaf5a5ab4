// Tries to make the built package lose a connection that it could have kept, or send a write twice, unapproved or
// unaudited. Exits with 1 if it did.
import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once, setMaxListeners } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Command, Option } from "commander";
import { MINUTE } from "../../src/time.ts";
import { CLI } from "../support/cli.ts";
import { DATABASES } from "./database.ts";
import { runLookups } from "./lookups.ts";
import { SIZES } from "./plan.ts";
import { copyWithout, GUARDS, ROOT } from "./without.ts";
import { runWrites } from "./writes/run.ts";

type Kind = keyof typeof DATABASES;
const KINDS = Object.keys(DATABASES) as Kind[];
const WINDOWS = ["without", "with"];
const RUNS = { lookups: runLookups, writes: runWrites };
type Workload = keyof typeof RUNS;
const WORKLOADS = Object.keys(RUNS) as Workload[];

const flags = new Command("npm run chaos --")
  .option("--short", "one round of brief faults over a few people, for CI")
  .addOption(new Option("--long", "100,000 lookups on each database, and 100,000 writes in all").conflicts("short"))
  .option("--seed <seed>", "repeats the choices of an earlier run", String(randomInt(1e9)))
  .option("--minutes <n>", "starts no fault after this long, however little was done", Number)
  .addOption(new Option("--database <kind>", "only this one").choices(KINDS))
  .addOption(new Option("--workload <which>", "only this one").choices(WORKLOADS))
  .addOption(new Option("--window <which>", "only lookups with a reuse window, or without").choices(WINDOWS))
  .addOption(
    new Option("--without <guard>", "runs a copy with that guard taken out, which should fail")
      .choices(Object.keys(GUARDS))
      .implies({ window: "without" }),
  )
  .parse()
  .opts<{
    short?: true;
    long?: true;
    seed: string;
    minutes?: number;
    database?: Kind;
    window?: string;
    workload?: Workload;
    without?: keyof typeof GUARDS;
  }>();
const sizeOf = (workload: Workload) => SIZES[workload][flags.short ? "short" : flags.long ? "long" : "full"];

const ending = new AbortController();
setMaxListeners(0, ending.signal);
const closers: (() => unknown)[] = [];
const later = (close: () => unknown) => void closers.push(close);

async function runOne(workload: Workload, kind: Kind, hasWindow: boolean): Promise<boolean> {
  const size = sizeOf(workload);
  const without = flags.without ? ` WITHOUT THE GUARD "${flags.without}"` : "";
  console.log(`Seed ${flags.seed}: 3 processes${without}, ${size.people} people`);
  setTimeout(() => ending.abort("it ran out of time"), size.limitMs);
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-chaos-"));
  later(() => rmSync(folder, { recursive: true, force: true }));
  const database = await DATABASES[kind](folder);
  later(database.close);
  const loads = [loadavg()[0]!];
  setInterval(() => loads.push(loadavg()[0]!), MINUTE);

  const plan = {
    ...size,
    windowMs: hasWindow ? size.windowMs : 0,
    root: flags.without ? copyWithout(flags.without, folder) : ROOT,
    seed: flags.seed,
    stopAtMs: (flags.minutes ?? Infinity) * MINUTE,
    signal: ending.signal,
  };
  const { report, done } = await RUNS[workload](plan, { database, folder, later });
  const load = (loads.reduce((sum, each) => sum + each) / loads.length).toFixed(1);
  console.log(
    `${report}\nLoad on ${availableParallelism()} cores: mean ${load}, peak ${Math.max(...loads).toFixed(1)}`,
  );
  console.log(`${report.passed ? "Passed" : "FAILED"}: ${done} in ${Math.round(process.uptime())} s`);
  return report.passed;
}

/** The runs spend most of their time waiting out faults, so they go side by side, each in a process of its own. */
async function runApart(workload: Workload, kind: Kind, window: string): Promise<boolean> {
  const which = ["--workload", workload, "--database", kind, "--window", window];
  const args = [...process.argv.slice(1), "--seed", flags.seed, ...which];
  const name = workload === "writes" ? `${kind} writes` : `${kind} ${window} window`;
  const child = spawn(process.execPath, [...process.execArgv, ...args], {
    env: { ...process.env, CHAOS_CHILD: "1" },
    stdio: ["ignore", "pipe", "inherit"],
  });
  createInterface(child.stdout).on("line", (line) => console.log(`${name.padEnd(25)} | ${line}`));
  const closed = once(child, "close");
  later(() => child.kill() && closed);
  return (await closed)[0] === 0;
}

async function runAll(workload: Workload): Promise<boolean> {
  const kinds = flags.database ? [flags.database] : KINDS;
  const windows = workload === "writes" ? ["without"] : flags.window ? [flags.window] : WINDOWS;
  if (process.env.CHAOS_CHILD) return runOne(workload, kinds[0]!, windows[0] === "with");
  const burners = Array.from({ length: sizeOf(workload).burners }, () =>
    spawn(process.execPath, ["-e", `while (process.ppid === ${process.pid});`], { stdio: "ignore" }),
  );
  const douse = () => burners.map((burner) => burner.kill());
  later(douse);
  const runs = kinds.flatMap((kind) => windows.map((window) => runApart(workload, kind, window)));
  return (await Promise.all(runs).finally(douse)).every(Boolean);
}

async function main(): Promise<boolean> {
  if (!existsSync(CLI)) throw new Error("The app is not built. Run `npm run build` first.");
  const only = flags.workload ?? (flags.without ? GUARDS[flags.without].workload : flags.window && "lookups");
  let passed = true;
  for (const workload of only ? [only] : WORKLOADS) passed = (await runAll(workload)) && passed;
  return passed;
}

for (const event of ["SIGINT", "SIGTERM", "uncaughtException"]) process.on(event, (why) => ending.abort(why));
const aborted = once(ending.signal, "abort").then(() => Promise.reject(ending.signal.reason));
const passed = await Promise.race([main(), aborted]).catch((why: unknown) => console.error("The run stopped:", why));
ending.abort();
for (const close of closers.reverse()) await close();
// The stand-ins still have timers for replies that will never come.
process.exit(passed ? 0 : 1);
