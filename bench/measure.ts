// Every figure for one kind of database. One thing runs at a time.
import { countStatements, measureCommands, measureStartUp } from "./commands.ts";
import { openDatabase } from "./database.ts";
import { measureRotation, measureUpkeep } from "./maintenance.ts";
import type { Outside } from "./outside.ts";
import { peerReader } from "./peer.ts";
import { tableScans } from "./plans.ts";
import { measureReads } from "./reads.ts";
import type { Seeded } from "./setup.ts";

export type Figures = Awaited<ReturnType<typeof measure>>;

export interface Plan {
  name: string;
  /** Smallest first. */
  databases: Seeded[];
  /** An empty database for better-auth. */
  peerUrl: string;
  commands: number;
}

/** Goes to standard error, which leaves standard output to the result. */
export function progress(step: string): void {
  process.stderr.write(`${process.uptime().toFixed(0).padStart(4)} s  ${step}\n`);
}

export async function measure({ name, databases, peerUrl, commands: total }: Plan, outside: Outside) {
  const [small, tenfold, ...larger] = databases;
  if (!small || !tenfold) throw new Error("Two sizes are needed.");

  progress(`${name}: seeding better-auth`);
  const peerDatabase = openDatabase(peerUrl);
  const peer = await peerReader(peerDatabase, small.size);
  progress(`${name}: reads`);
  const reads = await measureReads([small, tenfold, ...larger], peer, outside.url);
  await peerDatabase.close();
  const [smallUs = Number.NaN, tenfoldUs = Number.NaN, hundredfoldUs] = reads.vaultUs;

  progress(`${name}: commands`);
  const commands = await measureCommands(small, outside, total);
  progress(`${name}: statements and start-up`);
  const { statements: ofOne, ...oneWorkspace } = await countStatements(tenfold, outside, "one");
  const { statements: ofMany, ...manyWorkspaces } = await countStatements(tenfold, outside, "many");
  const commandScans = await tableScans(tenfold, [...ofOne, ...ofMany]);
  const startUpMs = await measureStartUp(tenfold, outside);

  const bySize = [];
  for (const [index, database] of databases.entries()) {
    progress(`${name}: keys rotate and upkeep at ${database.size.toLocaleString("en")}`);
    const { statements: ofRotation, ...rotation } = await measureRotation(database, outside);
    const rotationScans = await tableScans(database, ofRotation);
    const { statements: ofUpkeep, ...upkeep } = await measureUpkeep(database, outside);
    bySize.push({
      connections: database.size,
      readUs: reads.vaultUs[index] ?? Number.NaN,
      rotation: { ...rotation, tableScans: rotationScans },
      upkeep: { ...upkeep, tableScans: await tableScans(database, ofUpkeep) },
    });
  }

  return {
    commandsVsBareBolt: commands.app.perSecond / commands.bare.perSecond,
    readsVsBetterAuth: reads.betterAuthUs / smallUs,
    readCostVsFloor: smallUs / reads.floorUs,
    readCostAtTenfoldSize: tenfoldUs / smallUs,
    readCostAtHundredfoldSize: hundredfoldUs && hundredfoldUs / smallUs,
    floorUs: reads.floorUs,
    betterAuthUs: reads.betterAuthUs,
    commands,
    statementsPerCommand: { oneWorkspace, manyWorkspaces, tableScans: commandScans },
    startUpMs,
    bySize,
  };
}
