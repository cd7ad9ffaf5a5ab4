// Seeding is the one part that reaches into the package: connecting 100,000 people through OAuth would take an hour.

import { type Core, closeCore, openCore } from "../dist/core/core.js";
import { newConnection } from "../dist/core/records/connections.js";
import { createVault } from "../dist/index.js";
import { BOT_SCOPES } from "../dist/platforms/slack/manifest.js";
import { DAY } from "../dist/time.js";
import { openDatabase } from "./database.ts";
import { person, WORKSPACES } from "./people.ts";
import { type Seeded, vaultOptions } from "./setup.ts";

const BATCH = 1000;

/** Migrates empty databases and fills them. Each row is sealed once, and goes to every database that is big enough. */
export async function seed(targets: { url: string; size: number }[], outsideUrl: string): Promise<Seeded[]> {
  for (const { url } of targets) await installEverywhere(url, outsideUrl);
  const core = await openCore(vaultOptions(targets[0]?.url ?? "", outsideUrl));
  const databases = targets.map(({ url, size }) => ({ ...openDatabase(url), size }));
  const columns = Object.keys(rowOf(core, 0, outsideUrl));
  const sql = `INSERT INTO vault_connection (${columns.map((name) => `"${name}"`)})
    VALUES ${Array(BATCH).fill(`(${columns.map(() => "?")})`)}`;
  const inserts = databases.map(({ size, prepare }) => ({ size, insert: prepare(sql) }));
  const onAll = (sql: string) => Promise.all(databases.map((database) => database.prepare(sql)()));

  await onAll("BEGIN");
  for (let from = 0; inserts.some(({ size }) => size > from); from += BATCH) {
    const values = Array.from({ length: BATCH }, (_, at) => Object.values(rowOf(core, from + at, outsideUrl))).flat();
    await Promise.all(inserts.map(({ size, insert }) => size > from && insert(values)));
  }
  await onAll("COMMIT");
  await closeCore(core);
  for (const database of databases) await database.settle();
  return databases;
}

function rowOf(core: Core, index: number, apiUrl: string): object {
  const { tenantId, userId, accessToken, refreshToken } = person(index);
  const scopes = ["api", "refresh_token"];
  const row = newConnection(core, { tenantId, userId, provider: "salesforce" }, tenantId, {
    accessToken,
    refreshToken,
    apiUrl,
    refreshAt: Date.now() + DAY,
    requestedScopes: scopes,
    grantedScopes: scopes,
    account: { id: `00D000000000001AAA/005${userId}AAAA`, name: `${userId}@example.com` },
  });
  return { ...row, inDoubt: 0 };
}

async function installEverywhere(url: string, outsideUrl: string): Promise<void> {
  const vault = await createVault(vaultOptions(url, outsideUrl));
  for (let index = 0; index < WORKSPACES; index++) {
    const { tenantId, userId } = person(index);
    await vault.installationStore.storeInstallation({
      team: { id: tenantId },
      enterprise: undefined,
      user: { id: userId, token: undefined, scopes: undefined },
      bot: { id: "B1", userId: "UBOT", token: `xoxb-${tenantId}`, scopes: [...BOT_SCOPES] },
    });
  }
  await vault.close();
}
