// The vault's apps and bare Bolt apps, each a process of its own, under the same load in turns.
import { CLI, type Launch, run, type Statement, serve } from "./child.ts";
import { pileUp, sendCommands, sendWhileHanging } from "./load.ts";
import type { Outside } from "./outside.ts";
import { anyone } from "./people.ts";
import { CONSTANT_TOKEN, environment, type Seeded } from "./setup.ts";
import { alternate, median, pairedRatio, percentile } from "./statistics.ts";

const WARM_UP = 3000;
const PER_TURN = 1000;
const COUNTED = 100;
const STARTS = 3;

/** Compares the three, and leaves the app running for the figures that take a longer run. */
export async function compareCommands({ url, size }: Seeded, outside: Outside, rounds: number) {
  const env = environment(url, outside.url);
  const app = side(outside, await serve({ script: CLI, args: ["serve"], env }), () => anyone(size));
  const bare = await baseline(outside, size, { script: "children/bare-bolt.js", env });
  const tuned = await baseline(outside, size, { script: "children/bare-bolt.js", args: ["tuned"], env });

  await alternate(WARM_UP / PER_TURN + rounds, [app, bare, tuned], ({ turn }) => turn());
  const compared = {
    commandsVsTunedBolt: throughputRatio(app, tuned),
    commandsVsBareBolt: throughputRatio(app, bare),
    app: summary(app.turns),
    bare: summary(bare.turns),
    tuned: summary(tuned.turns),
  };
  await Promise.all([bare.stop(), tuned.stop()]);
  const heapMbAfterCollection: { commands: number; heapMb?: number }[] = [];

  return {
    compared,
    stop: app.stop,
    async keepBusy(total: number): Promise<void> {
      while (app.turns.length * PER_TURN < total) {
        await app.turn();
        const commands = app.turns.length * PER_TURN;
        if (commands % (total / 5) === 0)
          heapMbAfterCollection.push({ commands, heapMb: (await app.usage("collect")).heapMb });
      }
    },
    /** The hang comes last, since the requests that pile up in it would count as memory. */
    async finish() {
      const { peakMb, cpuMs } = await app.usage();
      const commands = app.turns.length * PER_TURN;
      const sizes = app.turns.map(({ rssMb }) => rssMb);
      const fifth = sizes.length / 5;
      const rssMbByFifth = [0, 1, 2, 3, 4].map((n) => median(sizes.slice(n * fifth, (n + 1) * fifth)));
      // An app that has stood idle must open its connections again.
      await app.turn();
      const hanging = await sendWhileHanging(outside, app, PER_TURN);
      const pilingUp = await pileUp(outside, app, PER_TURN, compared.app.perSecond);
      await app.stop();
      return {
        ...compared,
        ackWhileHangingMs: spread(hanging),
        ackWhilePilingUpMs: spread(pilingUp),
        wholeRun: { commands, cpuMsPerCommand: cpuMs / commands, rssMbByFifth, heapMbAfterCollection, peakMb },
      };
    },
  };
}

/** A mention that is answered after one query, with the vault and without. */
export async function compareEvents({ url, size, prepare }: Seeded, outside: Outside, rounds: number) {
  const launch = { script: "children/mentions.js", env: environment(url, outside.url) };
  const app = side(outside, await serve({ ...launch, args: ["vault"] }), () => anyone(size));
  const bare = await baseline(outside, size, launch);
  await alternate(WARM_UP / PER_TURN + rounds, [app, bare], ({ turn }) => turn({ takesMentions: true }));
  await Promise.all([app.stop(), bare.stop()]);
  const rows = Number((await prepare("SELECT count(*) AS n FROM vault_ticket WHERE kind = 'request'")())?.n);
  if (rows !== app.turns.length * PER_TURN) throw new Error(`Only ${rows} mentions got a row.`);
  // Left there, they would be work for the next app that serves this database.
  await prepare("DELETE FROM vault_ticket WHERE kind = 'request'")();
  return { eventsVsBareBolt: throughputRatio(app, bare), app: summary(app.turns), bare: summary(bare.turns) };
}

async function baseline(outside: Outside, size: number, launch: Launch) {
  const server = await serve({ ...launch, env: { ...launch.env, CONSTANT_TOKEN } });
  return side(outside, server, () => ({ ...anyone(size), accessToken: CONSTANT_TOKEN }));
}

function throughputRatio(over: { turns: Turn[] }, under: { turns: Turn[] }): number {
  const rates = (turns: Turn[]): number[] => turns.slice(WARM_UP / PER_TURN).map(({ perSecond }) => perSecond);
  return pairedRatio(rates(over.turns), rates(under.turns));
}

function side(outside: Outside, server: Awaited<ReturnType<typeof serve>>, sender: () => ReturnType<typeof anyone>) {
  const turns: Turn[] = [];
  async function turn({ takesMentions = false } = {}): Promise<void> {
    const [before, loadBefore] = [await server.usage(), process.cpuUsage()];
    const result = await sendCommands(outside, { port: server.port, sender, takesMentions }, PER_TURN);
    const [{ cpuMs, rssMb }, { user, system }] = [await server.usage(), process.cpuUsage(loadBefore)];
    turns.push({ ...result, rssMb, cpuMs: cpuMs - before.cpuMs, loadCpuMs: (user + system) / 1000 });
  }
  return { ...server, sender, turns, turn };
}

interface Turn {
  perSecond: number;
  ackMs: number[];
  cpuMs: number;
  loadCpuMs: number;
  rssMb: number;
}

function summary(all: Turn[]) {
  const turns = all.slice(WARM_UP / PER_TURN);
  const middle = (figure: Exclude<keyof Turn, "ackMs">): number => median(turns.map((turn) => turn[figure]));
  return {
    perSecond: middle("perSecond"),
    cpuMsPerCommand: middle("cpuMs") / PER_TURN,
    loadCpuMsPerCommand: middle("loadCpuMs") / PER_TURN,
    rssMb: middle("rssMb"),
    ackMs: spread(turns.flatMap(({ ackMs }) => ackMs)),
  };
}

function spread(times: number[]) {
  return { p50: median(times), p99: percentile(times, 0.99) };
}

/** Counts the statements of warm commands in a process of its own, so that counting slows nothing that is timed. */
export async function countStatements({ url, size }: Seeded, outside: Outside, workspaces: "one" | "many") {
  const many = { SLACK_BOT_TOKEN: "", SLACK_CLIENT_ID: "1.2", SLACK_CLIENT_SECRET: "bench" };
  const env = { ...environment(url, outside.url), ...(workspaces === "many" ? many : {}) };
  const app = await serve({ script: CLI, args: ["serve"], env, countStatements: true });
  const target = { port: app.port, sender: () => anyone(size) };
  await sendCommands(outside, target, 1);
  await app.usage();
  const turns: Statement[][] = [];
  while (turns.length < 3) {
    await sendCommands(outside, target, COUNTED);
    turns.push((await app.usage()).statements);
  }
  await app.stop();
  // The median turn, since the app's first pass of upkeep may fall into one of them.
  const [, statements = []] = turns.sort((a, b) => a.length - b.length);
  const isRead = ({ sql }: Statement): boolean => /^\s*SELECT/i.test(sql);
  const each = (some: Statement[]): number => some.reduce((sum, { count }) => sum + count, 0) / COUNTED;
  return { statements, reads: each(statements.filter(isRead)), writes: each(statements.filter((s) => !isRead(s))) };
}

/** From spawning `serve` until it takes connections. */
export async function measureStartUp({ url }: Seeded, outside: Outside): Promise<number> {
  const times: number[] = [];
  while (times.length < STARTS) {
    const app = await serve({ script: CLI, args: ["serve"], env: environment(url, outside.url) });
    times.push(app.startUpMs);
    await app.stop();
  }
  return median(times);
}

/** The CPU time of a new process that loads Bolt, and of one that also creates a vault. */
export async function measureColdStart({ url }: Seeded, outside: Outside, rounds: number) {
  const sides = ["bolt", "vault"].map((name) => ({ name, times: [] as number[] }));
  await alternate(rounds, sides, async ({ name, times }) => {
    const launch = { script: "children/start.js", args: [name], env: environment(url, outside.url) };
    times.push((await run<{ cpuMs: number }>(launch)).output.cpuMs);
  });
  const [bolt = [], vault = []] = sides.map(({ times }) => times);
  return { startCostVsBolt: pairedRatio(vault, bolt), boltMs: median(bolt), vaultMs: median(vault) };
}
