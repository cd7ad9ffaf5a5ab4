// The ratios, their targets, and a run of only some of them on SQLite.
import { join } from "node:path";
import { SCRATCH } from "./child.ts";
import { compareCommands, compareEvents, measureColdStart } from "./commands.ts";
import { measureEndpoint } from "./endpoint.ts";
import { measureMoving } from "./moving.ts";
import type { Outside } from "./outside.ts";
import { measureReads } from "./reads.ts";
import { seed } from "./seed.ts";
import type { Seeded } from "./setup.ts";

const RATIOS = {
  commandsVsTunedBolt: { from: "commands", atLeast: 0.5 },
  commandsVsBareBolt: { from: "commands", atLeast: 1 },
  eventsVsBareBolt: { from: "events", atLeast: 0.5 },
  readsVsBetterAuth: { from: "reads", atLeast: 10 },
  readCostVsFloor: { from: "reads", atMost: 1.6 },
  readCostAtTenfoldSize: { from: "reads", atMost: 1.15 },
  readCostAtHundredfoldSize: { from: "reads", atMost: 1.25 },
  startCostVsBolt: { from: "start", atMost: 1.75 },
  importCostVsRestore: { from: "import", atMost: 3 },
  endpointCostVsPassThrough: { from: "endpoint", atMost: 1.25 },
  endpointCostVsFastMcp: { from: "endpoint", atMost: 0.1 },
} as const;

export type RatioName = keyof typeof RATIOS;
export const RATIO_NAMES = Object.keys(RATIOS) as RatioName[];
export const ROUNDS = { full: 13, brief: 5 };

export function targetOf(name: RatioName): string {
  const ratio = RATIOS[name];
  return "atLeast" in ratio ? `at least ${ratio.atLeast}` : `at most ${ratio.atMost}`;
}

export function verdict(name: RatioName, value: number | undefined): string {
  if (value === undefined) return "";
  const ratio = RATIOS[name];
  const isMet = "atLeast" in ratio ? value >= ratio.atLeast : value <= ratio.atMost;
  return `${value.toFixed(2)}${isMet ? "" : " (missed)"}`;
}

/** Goes to standard error, which leaves standard output to the result. */
export function progress(step: string): void {
  process.stderr.write(`${process.uptime().toFixed(0).padStart(4)} s  ${step}\n`);
}

let files = 0;
export const emptySqlite = async (): Promise<string> => `file:${join(SCRATCH, `${files++}.db`)}`;

export async function compareEndpoint(databaseUrl: string) {
  const endpoint = await measureEndpoint(databaseUrl);
  return {
    // In whichever revision it is worse.
    endpointCostVsPassThrough: Math.max(
      endpoint.vaultMs / endpoint.passThroughMs,
      endpoint.statelessVaultMs / endpoint.statelessPassThroughMs,
    ),
    endpointCostVsFastMcp: endpoint.vaultMs / endpoint.fastMcpMs,
    endpoint,
  };
}

/** Runs just the comparisons that these ratios come from, and gives each one's figures. */
export async function measureRatios(names: RatioName[], outside: Outside, rounds: number) {
  const seeded = new Map<number, Seeded>();
  async function database(size: number): Promise<Seeded> {
    const [found] = seeded.has(size)
      ? [seeded.get(size)]
      : await seed([{ size, url: await emptySqlite() }], outside.url);
    if (!found) throw new Error("Nothing was seeded.");
    seeded.set(size, found);
    return found;
  }
  const comparisons = {
    async reads() {
      const larger = names.includes("readCostAtHundredfoldSize") ? [await database(1_000_000)] : [];
      const [small, tenfold] = [await database(10_000), await database(100_000)];
      return measureReads([small, tenfold, ...larger], await emptySqlite(), outside.url, rounds);
    },
    start: async () => measureColdStart(await database(10_000), outside, rounds),
    async commands() {
      const { compared, stop } = await compareCommands(await database(10_000), outside, rounds);
      await stop();
      return compared;
    },
    events: async () => compareEvents(await database(10_000), outside, rounds),
    import: async () => measureMoving(await database(100_000), outside.url, emptySqlite),
    endpoint: async () => compareEndpoint(await emptySqlite()),
  };
  const figures: Record<string, object> = {};
  for (const [comparison, compare] of Object.entries(comparisons)) {
    if (!names.some((name) => RATIOS[name].from === comparison)) continue;
    progress(comparison);
    figures[comparison] = await compare();
  }
  for (const { close } of seeded.values()) await close();
  const ratios = names.map((name) => ({ name, value: Number(Reflect.get(figures[RATIOS[name].from] ?? {}, name)) }));
  return { ratios, figures };
}
