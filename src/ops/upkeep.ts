// The work that no request triggers. Each step is bounded, and safe to run on any number of instances at once.

import { setImmediate as nextTurn } from "node:timers/promises";
import pLimit from "p-limit";
import { discardPending } from "../core/consent/pending.ts";
import type { Core } from "../core/core.ts";
import { disconnectRows } from "../core/lifecycle/disconnect.ts";
import { openConnection } from "../core/records/connections.ts";
import { identifyImported } from "../core/refresh/identify.ts";
import { recoverLostReplies } from "../core/refresh/recovery.ts";
import { refresh } from "../core/refresh/refresh.ts";
import { clientFor } from "../core/registry/providers.ts";
import { revokeDue } from "../core/revocation/revoke.ts";
import { hasCode, loggable } from "../errors.ts";
import type { OAuthClient } from "../oauth/client.ts";
import { cameFrom } from "../oauth/origin.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { DAY, HOUR } from "../time.ts";

/** The most calls of each kind that one pass makes to one provider, and how many run at a time. */
const PROVIDER_CAP = 100;
const CONCURRENCY = 4;
/** How many tenants of a per-tenant provider one pass asks for their settings, and how idle they must be for that. */
const TENANT_CAP = 50;
const LEAST_IDLE_MS = 6 * HOUR;
const ROW_CAP = 500;
/** SQLite answers without yielding, so requests get a turn of the event loop between transactions of this many rows. */
const ROWS_AT_ONCE = 20;
const DELETE_ROUNDS = 20;

/** One pass. A step that fails is logged, and the others still run. */
export async function upkeep(core: Core): Promise<void> {
  const step = async (name: string, job: () => Promise<unknown>): Promise<void> => {
    if (!core.work.stopping) await core.work.attempt(`upkeep (${name})`, job);
  };
  await core.audit.flush("due"); // First, so that recent use counts.
  const clients = [...core.clients.values()];
  await Promise.all(clients.map(({ provider }) => step("recovering", () => recoverLostReplies(core, provider))));
  await step("clearing", () => clearExpired(core));
  await step("ending", () => endAbandoned(core));
  await Promise.all(
    clients.map(async (client) => {
      await step("revoking", () => revokeDue(core, client.provider.id, PROVIDER_CAP));
      await step("keeping alive", () => (client.provider.perTenant ? keepTenantsAlive : keepAlive)(core, client));
    }),
  );
}

async function clearExpired(core: Core): Promise<void> {
  const { tickets, audit, pending, apiKeys } = core.store;
  const now = core.now();
  for (let round = 0; round < DELETE_ROUNDS; round++) {
    const removed = [
      await tickets.removeExpired(now, ROW_CAP),
      await audit.removeBefore(now - core.settings.auditRetentionMs, ROW_CAP),
    ];
    if (!removed.includes(ROW_CAP)) break;
  }
  await apiKeys.removeSuspended(now - core.settings.uninstallGraceMs);
  for (const row of await pending.expired(now, PROVIDER_CAP)) await discardPending(core, row, "never_confirmed");
}

async function endAbandoned(core: Core): Promise<void> {
  const { connections } = core.store;
  const { uninstallGraceMs, unusedMs } = core.settings;
  const end = async (rows: ConnectionRow[], detail: string): Promise<void> => {
    while (rows.length > 0 && !core.work.stopping) {
      await disconnectRows(core, rows.splice(0, ROWS_AT_ONCE), { actor: "upkeep", detail });
      await nextTurn();
    }
  };
  await end(await connections.due("suspendedAt", core.now() - uninstallGraceMs, ROW_CAP), "uninstalled");
  await end(await connections.unusedSince(core.now() - unusedMs, ROW_CAP), "unused");
}

/** Each tenant has its own idle limit. A pass takes some at random, so that none is left out, on any instance. */
async function keepTenantsAlive(core: Core, { provider: { id: provider } }: OAuthClient): Promise<void> {
  const tenants = await core.store.connections.idleTenants(provider, core.now() - LEAST_IDLE_MS);
  let left = PROVIDER_CAP;
  for (let asked = 0; asked < TENANT_CAP && left > 0 && tenants.length > 0 && !core.work.stopping; asked++) {
    const [tenantId = ""] = tenants.splice(Math.floor(Math.random() * tenants.length), 1);
    await core.work.attempt("upkeep (keeping alive)", async () => {
      left -= await keepAlive(core, await clientFor(core, { tenantId, provider }), left);
    });
  }
}

/** Refreshes grants at about half of the provider's idle limit, which leaves the other half for outages. */
async function keepAlive(core: Core, client: OAuthClient, take = PROVIDER_CAP): Promise<number> {
  const {
    id,
    tenantId,
    oauth: { idleLimitDays, grant },
  } = client.provider;
  if (!idleLimitDays || grant === "client_credentials") return 0;
  const idleMs = idleLimitDays * DAY * (0.45 + Math.random() * 0.05);
  const rows = await core.store.connections.idle(id, core.now() - idleMs, core.now(), take, tenantId);
  await pLimit(CONCURRENCY).map(rows, async (row) => core.work.stopping || keepOneAlive(core, client, row));
  return rows.length;
}

async function keepOneAlive(core: Core, client: OAuthClient, row: ConnectionRow): Promise<void> {
  try {
    const { grant } = openConnection(core, row);
    if (!cameFrom(client.provider, grant)) {
      // It is looked at again later, since the settings may go back.
      await core.store.connections.update({ id: row.id, version: row.version }, { retryAt: core.now() + HOUR });
      return;
    }
    if (client.canRenew(grant)) {
      await identifyImported(core, await refresh(core, row, core.log));
      return;
    }
  } catch (error) {
    // A refresh records its own failures, and sets its own next try.
    if (!hasCode(error, "decrypt_failed", "unknown_key")) return;
    core.log.error({ ...loggable(error), table: "connection", id: row.id }, "a stored record is unreadable");
  }
  // Nothing can be done for this row. Moving it to the back of the queue keeps it from taking a place in every pass.
  await core.store.connections.update({ id: row.id, version: row.version }, { refreshedAt: core.now() });
}
