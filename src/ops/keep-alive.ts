// Refreshes grants at about half of their provider's idle limit, which leaves the other half for outages.

import pLimit from "p-limit";
import type { Core } from "../core/core.ts";
import { openConnection } from "../core/records/connections.ts";
import { stateOf } from "../core/refresh/connection-state.ts";
import { identifyImported } from "../core/refresh/identify.ts";
import { refresh } from "../core/refresh/refresh.ts";
import { clientFor } from "../core/registry/providers.ts";
import { runQueue, type Setback } from "../core/scheduler.ts";
import { hasCode, loggable } from "../errors.ts";
import { cameFrom } from "../oauth/origin.ts";
import { REPLY_LIMIT_MS } from "../oauth/token-endpoint.ts";
import { actsAsApp, type Provider } from "../providers/provider.ts";
import type { ConnectionRow } from "../store/connections.ts";
import type { IdleLimit } from "../store/due.ts";
import { DAY, HOUR, SECOND } from "../time.ts";

const PER_PASS = 100;
const AT_ONCE = 4;
/** How many tenants of a per-tenant provider one pass asks for their settings, and how idle they must be for that. */
const TENANTS_PER_PASS = 50;
const LEAST_IDLE_MS = 6 * HOUR;
/** After one failure a row waits no longer than this, unless its provider has asked it to. */
const FIRST_BACKOFF_MS = 2 * SECOND;

export function keepAlive(core: Core, declared: Provider): Promise<void> {
  return runQueue(core, {
    name: `keeping alive at ${declared.id}`,
    atOnce: AT_ONCE,
    atOncePerTenant: AT_ONCE / 2,
    async due(exceptTenants) {
      const limits = declared.perTenant
        ? await tenantLimits(core, declared.id, exceptTenants)
        : limitOf(core, declared);
      return core.store.due.idle(declared.id, limits, { now: core.now(), take: PER_PASS, exceptTenants });
    },
    attempt: (row) => keepOneAlive(core, declared, row),
  });
}

function limitOf(core: Core, { tenantId, oauth }: Provider): IdleLimit[] {
  const { idleLimitDays } = oauth;
  if (!idleLimitDays || actsAsApp(oauth)) return [];
  return [{ tenantId, before: core.now() - idleLimitDays * DAY * (0.45 + Math.random() * 0.05) }];
}

/** Each tenant has its own idle limit. A pass takes some at random, so that none is left out, on any instance. */
async function tenantLimits(core: Core, provider: string, exceptTenants: string[]): Promise<IdleLimit[]> {
  const idle = await core.store.connections.idleTenants(provider, core.now() - LEAST_IDLE_MS);
  const tenants = idle.filter((tenantId) => !exceptTenants.includes(tenantId));
  const chosen = Array.from({ length: TENANTS_PER_PASS }).flatMap(() =>
    tenants.splice(Math.floor(Math.random() * tenants.length), 1),
  );
  const limits: IdleLimit[] = [];
  await pLimit(AT_ONCE).map(chosen, (tenantId) =>
    core.work.attempt("upkeep (keeping alive)", async () => {
      if (!core.work.stopping) limits.push(...limitOf(core, (await clientFor(core, { tenantId, provider })).provider));
    }),
  );
  return limits;
}

async function keepOneAlive(core: Core, declared: Provider, row: ConnectionRow): Promise<Setback | undefined> {
  const { connections } = core.store;
  const unchanged = { id: row.id, version: row.version };
  const client = await clientFor(core, row);
  try {
    const { grant } = openConnection(core, row);
    if (!cameFrom(client.provider, grant)) {
      // It is looked at again later, since the settings may go back.
      await connections.update(unchanged, { retryAt: core.now() + HOUR });
      return undefined;
    }
    if (client.canRenew(grant)) {
      await identifyImported(core, await refresh(core, row, core.log));
      return undefined;
    }
  } catch (error) {
    // A refresh records its own failures, and sets its own next try.
    if (!hasCode(error, "decrypt_failed", "unknown_key")) {
      return setbackOf(core, declared, row, await connections.byId(row.id));
    }
    core.log.error({ ...loggable(error), table: "connection", id: row.id }, "a stored record is unreadable");
  }
  // Nothing can be done for this row. Moving it to the back of the queue keeps it from taking a place in every pass.
  await connections.update(unchanged, { refreshedAt: core.now() });
  return undefined;
}

/** What a refresh that gave no token says about the next, going by what it left in its row. */
function setbackOf(core: Core, declared: Provider, before: ConnectionRow, after?: ConnectionRow): Setback | undefined {
  if (after?.state !== "active" || after.version !== before.version) return undefined;
  const reach = declared.perTenant ? "tenant" : "provider";
  // The token may be spent, and each further one that left could cost a grant.
  if (after.leaseId !== null || (after.inDoubt && !before.inDoubt)) return { reach, waitMs: REPLY_LIMIT_MS };
  // A refusal may be about that grant alone, so it holds up the tenant only when it is no longer news.
  if (after.fault !== null || after.refusals > 0) {
    return before.fault !== null || stateOf(before).status === "refused" ? { reach: "tenant" } : undefined;
  }
  const waitMs = after.retryAt - core.now();
  return waitMs > FIRST_BACKOFF_MS ? { reach, waitMs } : { reach };
}
