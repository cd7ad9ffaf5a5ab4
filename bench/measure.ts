// Every figure for one kind of database.
import { measureToolCalls, measureWaiting } from "./agents.ts";
import { compareCommands, countStatements, measureColdStart, measureStartUp } from "./commands.ts";
import { openDatabase } from "./database.ts";
import { measureDelegations, measureEndpoint } from "./endpoint.ts";
import { measureRotation, measureUpkeep } from "./maintenance.ts";
import { measureMoving } from "./moving.ts";
import type { Outside } from "./outside.ts";
import { peerReader } from "./peer.ts";
import { tableScans } from "./plans.ts";
import { measureReads } from "./reads.ts";
import type { Seeded } from "./setup.ts";

export type Figures = Awaited<ReturnType<Awaited<ReturnType<typeof compare>>["finish"]>>;

/** Turns of commands. The targets are set for SQLite, so it gets more of the time. */
const ROUNDS = { SQLite: 13, PostgreSQL: 5 };

/** Goes to standard error, which leaves standard output to the result. */
export function progress(step: string): void {
  process.stderr.write(`${process.uptime().toFixed(0).padStart(4)} s  ${step}\n`);
}

/**
 * Takes the ratios, and must have the machine to itself. The first database is the app's alone, and the others
 * grow tenfold each. `empty` makes another.
 */
export async function compare(
  name: keyof typeof ROUNDS,
  [served, ...databases]: Seeded[],
  empty: () => Promise<string>,
  outside: Outside,
) {
  const [small, tenfold, ...larger] = databases;
  if (!served || !small || !tenfold) throw new Error("Three databases are needed.");

  progress(`${name}: seeding better-auth`);
  const peerDatabase = openDatabase(await empty());
  const peer = await peerReader(peerDatabase, small.size);
  progress(`${name}: reads`);
  const { vaultUs, floorUs, betterAuthUs } = await measureReads([small, tenfold, ...larger], peer, outside.url);
  await peerDatabase.close();
  const [smallUs = Number.NaN, tenfoldUs = Number.NaN, hundredfoldUs] = vaultUs;

  progress(`${name}: statements and start-up`);
  const { statements: ofOne, ...oneWorkspace } = await countStatements(tenfold, outside, "one");
  const { statements: ofMany, ...manyWorkspaces } = await countStatements(tenfold, outside, "many");
  const commandScans = await tableScans(tenfold, [...ofOne, ...ofMany]);
  const startUpMs = await measureStartUp(tenfold, outside);
  const coldStartCpu = await measureColdStart(tenfold, outside);
  progress(`${name}: tool calls and waiting turns`);
  const toolCall = await measureToolCalls(await empty());
  const waitingTurns = await measureWaiting(await empty(), outside.url);
  progress(`${name}: the MCP endpoint`);
  const endpoint = { ...(await measureEndpoint(await empty())), ...(await measureDelegations(await empty())) };
  progress(`${name}: commands`);
  const app = await compareCommands(served, outside, ROUNDS[name]);

  const bySize: (Awaited<ReturnType<typeof maintain>> & { connections: number; readUs?: number })[] = [];
  const moving: (Awaited<ReturnType<typeof measureMoving>> & { connections: number })[] = [];
  return {
    keepBusy: app.keepBusy,
    async maintain(): Promise<void> {
      for (const [index, database] of databases.entries()) {
        if (database !== small && (name === "SQLite" || larger.length > 0)) {
          progress(`${name}: backup, restore and import at ${database.size.toLocaleString("en")}`);
          moving.push({ connections: database.size, ...(await measureMoving(database, outside.url, empty)) });
        }
        progress(`${name}: keys rotate and upkeep at ${database.size.toLocaleString("en")}`);
        bySize.push({ connections: database.size, readUs: vaultUs[index], ...(await maintain(database, outside)) });
      }
    },
    async finish() {
      progress(`${name}: commands while the provider hangs`);
      const commands = await app.finish();
      return {
        commandsVsBareBolt: commands.app.perSecond / commands.bare.perSecond,
        commandsVsTunedBolt: commands.app.perSecond / commands.tuned.perSecond,
        startCostVsBolt: coldStartCpu.vaultMs / coldStartCpu.boltMs,
        readsVsBetterAuth: betterAuthUs / smallUs,
        readCostVsFloor: smallUs / floorUs,
        readCostAtTenfoldSize: tenfoldUs / smallUs,
        readCostAtHundredfoldSize: hundredfoldUs && hundredfoldUs / smallUs,
        importCostVsRestore: moving[0] && moving[0].import.cpuMs / moving[0].restore.cpuMs,
        // In whichever revision it is worse.
        endpointCostVsPassThrough: Math.max(
          endpoint.vaultMs / endpoint.passThroughMs,
          endpoint.statelessVaultMs / endpoint.statelessPassThroughMs,
        ),
        endpointCostVsFastMcp: endpoint.vaultMs / endpoint.fastMcpMs,
        endpoint,
        floorUs,
        betterAuthUs,
        commands,
        statementsPerCommand: { oneWorkspace, manyWorkspaces, tableScans: commandScans },
        startUpMs,
        coldStartCpu,
        toolCall,
        waitingTurns,
        bySize,
        moving,
      };
    },
  };
}

async function maintain(database: Seeded, outside: Outside) {
  const { statements: ofRotation, ...rotation } = await measureRotation(database, outside);
  const rotationScans = await tableScans(database, ofRotation);
  const { statements: ofUpkeep, ...upkeep } = await measureUpkeep(database, outside);
  return {
    rotation: { ...rotation, tableScans: rotationScans },
    upkeep: { ...upkeep, tableScans: await tableScans(database, ofUpkeep) },
  };
}
