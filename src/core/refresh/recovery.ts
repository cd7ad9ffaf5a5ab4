// Asking again for replies that were lost, while their provider's reuse window is open and whether or not anyone calls.

import type { OAuthClient } from "../../oauth/client.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import { HOUR, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import { clientFor } from "../registry/providers.ts";
import { runQueue } from "../scheduler.ts";
import { refresh } from "./refresh.ts";
import { isRecoverable, recoveryStepMs, reuseWindowMs, windowStart } from "./reuse-window.ts";

const PER_PASS = 100;

/** A per-tenant provider's windows are known only row by row. This is how far back, and how often, it is looked at. */
const PER_TENANT = { lookBackMs: HOUR, rows: 1000, stepMs: 5 * SECOND };

/** One bounded pass, for a provider that has a window or may have one. */
export async function recoverLostReplies(core: Core, declared: Provider): Promise<void> {
  if (!mayHaveWindow(declared)) return;
  const now = core.now();
  const [since, take] = declared.perTenant
    ? [now - PER_TENANT.lookBackMs, PER_TENANT.rows]
    : [windowStart(declared, now), PER_PASS];
  const clients = new Map<string, Promise<OAuthClient>>();
  const recover = async (row: ConnectionRow): Promise<undefined> => {
    const client = clients.get(row.tenantId) ?? clientFor(core, row);
    clients.set(row.tenantId, client);
    const { provider } = await client;
    if (!isRecoverable(provider, row, core.now())) return;
    await refresh(core, row, core.log, { early: true, waitMs: recoveryStepMs(provider) });
  };
  await runQueue(core, {
    name: `recovering at ${declared.id}`,
    atOnce: 16,
    atOncePerTenant: 8,
    due: (exceptTenants) => core.store.due.unanswered(declared.id, since, { now, take, exceptTenants }),
    // Nothing is a setback, since backing off would let the window close. A refresh records its own failures.
    attempt: (row) => recover(row).catch(() => undefined),
  });
}

function mayHaveWindow(declared: Provider): boolean {
  return declared.perTenant !== undefined || reuseWindowMs(declared) > 0;
}

/** Runs passes until the vault closes. A window can be shorter than the minute between two passes of upkeep. */
export function watchForLostReplies(core: Core): void {
  for (const { provider } of core.clients.values()) {
    if (!mayHaveWindow(provider)) continue;
    const pass = (): void => {
      if (core.work.stopping) clearInterval(timer);
      // A database that is away is reported by everything else.
      else core.work.track(recoverLostReplies(core, provider)).catch(() => {});
    };
    const timer = setInterval(pass, provider.perTenant ? PER_TENANT.stepMs : recoveryStepMs(provider)).unref();
  }
}
