import { existsSync } from "node:fs";
import { type Core, closeCore, openCore } from "../../../core/core.ts";
import { openIfIntact } from "../../../core/records/sealing.ts";
import { hasCode, VaultError } from "../../../errors.ts";
import type { Grant } from "../../../oauth/grant.ts";
import { BOT } from "../../../owner.ts";
import { BOT_SCOPES } from "../../../platforms/slack/manifest.ts";
import { sqlitePath } from "../../../store/database.ts";
import { StoreError } from "../../../store/faults.ts";
import { openStore, type Store } from "../../../store/store.ts";
import type { ServeConfig } from "../config.ts";
import { errorLog } from "../operate.ts";
import { describePause } from "../pause.ts";
import { type Finding, findingsOf } from "./finding.ts";
import { checkGrants } from "./grants.ts";

const database = findingsOf("database");
const keys = findingsOf("keys");
/** Several for each connection of the pool, so that a pooler has to swap the servers behind them. */
const CONCURRENT_READS = 40;

export async function checkStorage(config: ServeConfig, { withKeys }: { withKeys: boolean }): Promise<Finding[]> {
  const { databaseUrl } = config.storage;
  const path = sqlitePath(databaseUrl);
  const isNew = path !== undefined && !existsSync(path);
  // With no keys either, this is likely the wrong folder, which should be left as it is.
  if (isNew && !withKeys) return [];
  const findings: Finding[] = [];
  let store: Store | undefined;
  try {
    store = await openStore(databaseUrl, { onlyLooks: true });
    findings.push(...store.warnings.map((warning) => database("warn", warning)));
    const tried = await exercise(store);
    findings.push(database("ok", isNew ? `There was none, so a new one was made at ${path}. ${tried}` : tried));
    if (withKeys) findings.push(...(await lookInto(config, (core) => checkRecords(core, config))));
  } catch (error) {
    if (!(error instanceof VaultError)) throw error;
    findings.push((hasCode(error, "wrong_key", "unknown_key") ? keys : database)("fail", error.message));
  } finally {
    await store?.close();
  }
  return findings;
}

/** Does what serving does, and says what passed. */
async function exercise(store: Store): Promise<string> {
  const damage = await store.checkIntegrity();
  if (damage?.length) throw new StoreError("damaged");
  if (!store.isBehind) await store.probeWrite();
  await Promise.all(Array.from({ length: CONCURRENT_READS }, () => store.findConnection("doctor", "doctor", "doctor")));
  const through = (await store.isPooled()) ? " through its pooler" : "";
  const reads = `${CONCURRENT_READS} reads at once${through}`;
  const passed = store.isBehind
    ? `It took ${reads}. It is an earlier release's, so no write was tried: the first start migrates it.`
    : `It is up to date, and took a write and ${reads}.`;
  return damage ? `${passed} The file is intact.` : passed;
}

/** Opens the records without changing them. */
export async function lookInto<T>({ storage }: ServeConfig, look: (core: Core) => Promise<T>): Promise<T> {
  const options = { ...storage, publicUrl: "http://localhost", providers: [], logger: errorLog() };
  const core = await openCore(options, { onlyLooks: true });
  return look(core).finally(() => closeCore(core));
}

async function checkRecords(core: Core, { slack, site, providers }: ServeConfig): Promise<Finding[]> {
  const fit = keys("ok", `They fit the database. Key ${core.keyring[0].id} seals new records.`);
  const paused = (await core.pauses.list()).map((pause) => findingsOf("pause")("warn", describePause(pause)));
  const findings = [fit, ...paused, ...(await checkGrants(core, providers))];
  if (!slack.clientId || slack.botToken) return findings;
  return [...findings, await checkInstallations(core, `${site.publicUrl}/slack/install`)];
}

async function checkInstallations(core: Core, installUrl: string): Promise<Finding> {
  const rows = await core.store.connections.list({ userId: BOT });
  const behind = rows.filter((row) => {
    const scopes = openIfIntact<Grant>(core, "connection", row)?.grantedScopes;
    return row.state !== "active" || BOT_SCOPES.some((scope) => !scopes?.includes(scope));
  });
  const finding = findingsOf("slack");
  if (rows.length === 0) return finding("warn", `No workspace has installed the app. Start it, and open ${installUrl}`);
  if (behind.length === 0) return finding("ok", `${rows.length} installations, each with the scopes needed.`);
  const tenants = behind.slice(0, 10).map((row) => row.tenantId);
  return finding(
    "warn",
    `${behind.length} installations lack a scope or a live token (${tenants.join(", ")}). Their admins must open ${installUrl}`,
  );
}
