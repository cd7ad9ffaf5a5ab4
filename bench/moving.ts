// `backup`, `restore` and `import`, each as the whole command.
import { rmSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { CLI, run, SCRATCH } from "./child.ts";
import { openDatabase } from "./database.ts";
import { person } from "./people.ts";
import { environment, type Seeded } from "./setup.ts";

let files = 0;

/** Restores and imports into databases that `empty` gives. */
export async function measureMoving({ url, size }: Seeded, outsideUrl: string, empty: () => Promise<string>) {
  const file = join(SCRATCH, `moving-${files++}`);
  const command = async (databaseUrl: string, ...args: string[]) => {
    const { seconds, cpuMs, peakMb } = await run({
      script: CLI,
      args: [...args, "--json"],
      env: environment(databaseUrl, outsideUrl),
    });
    const database = openDatabase(databaseUrl);
    const count = Number(
      (await database.prepare(`SELECT count(*) AS n FROM vault_connection WHERE provider = 'salesforce'`)())?.n,
    );
    await database.close();
    if (count !== size) throw new Error(`After ${args[0]} there are ${count} connections, and not ${size}.`);
    return { seconds, cpuMs, peakMb };
  };
  const backup = await command(url, "backup", file);
  const restore = await command(await empty(), "restore", file, "--yes");
  await writeFile(file, csv(size));
  const imported = await command(await empty(), "import", file);
  rmSync(file);
  return { importCostVsRestore: imported.cpuMs / restore.cpuMs, backup, restore, import: imported };
}

function* csv(size: number): Generator<string> {
  yield "tenant_id,user_id,provider,refresh_token\n";
  for (let from = 0; from < size; from += 1000) {
    const people = Array.from({ length: 1000 }, (_, at) => person(from + at));
    yield people
      .map(({ tenantId, userId, refreshToken }) => `${tenantId},${userId},salesforce,${refreshToken}\n`)
      .join("");
  }
}
