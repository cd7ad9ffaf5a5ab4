// Every figure for one kind of database.
import { measureToolCalls, measureWaiting } from "./agents.ts";
import { compareCommands, compareEvents, countStatements, measureColdStart, measureStartUp } from "./commands.ts";
import { measureDelegations } from "./endpoint.ts";
import { measureRotation, measureUpkeep } from "./maintenance.ts";
import { measureMoving } from "./moving.ts";
import type { Outside } from "./outside.ts";
import { tableScans } from "./plans.ts";
import { compareEndpoint, progress, ROUNDS } from "./ratios.ts";
import { measureReads } from "./reads.ts";
import type { Seeded } from "./setup.ts";

export type Figures = Awaited<ReturnType<Awaited<ReturnType<typeof compare>>["finish"]>>;

/**
 * Takes the ratios, and must have the machine to itself. The first database is the app's alone, and the others
 * grow tenfold each. `empty` makes another.
 */
export async function compare(
  name: "SQLite" | "PostgreSQL",
  [served, ...databases]: Seeded[],
  empty: () => Promise<string>,
  outside: Outside,
) {
  const [small, tenfold, ...larger] = databases;
  if (!served || !small || !tenfold) throw new Error("Three databases are needed.");

  // The targets are set for SQLite, so it gets more of the time.
  const rounds = name === "SQLite" ? ROUNDS.full : ROUNDS.brief;

  progress(`${name}: reads`);
  const { vaultUs, ...reads } = await measureReads([small, tenfold, ...larger], await empty(), outside.url, rounds);

  progress(`${name}: statements and start-up`);
  const { statements: ofOne, ...oneWorkspace } = await countStatements(tenfold, outside, "one");
  const { statements: ofMany, ...manyWorkspaces } = await countStatements(tenfold, outside, "many");
  const commandScans = await tableScans(tenfold, [...ofOne, ...ofMany]);
  const startUpMs = await measureStartUp(tenfold, outside);
  const coldStartCpu = await measureColdStart(tenfold, outside, rounds);
  progress(`${name}: tool calls and waiting turns`);
  const toolCall = await measureToolCalls(await empty());
  const waitingTurns = await measureWaiting(await empty(), outside.url);
  progress(`${name}: the MCP endpoint`);
  const { endpoint, ...endpointRatios } = await compareEndpoint(await empty());
  const delegations = await measureDelegations(await empty());
  progress(`${name}: events and commands`);
  const events = await compareEvents(served, outside, rounds);
  const app = await compareCommands(served, outside, rounds);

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
        commandsVsBareBolt: commands.commandsVsBareBolt,
        commandsVsTunedBolt: commands.commandsVsTunedBolt,
        eventsVsBareBolt: events.eventsVsBareBolt,
        startCostVsBolt: coldStartCpu.startCostVsBolt,
        importCostVsRestore: moving[0]?.importCostVsRestore,
        ...reads,
        ...endpointRatios,
        endpoint: { ...endpoint, ...delegations },
        events,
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
