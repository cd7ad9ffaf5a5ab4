// When to refresh, and who does it. With rotation a second request with the same refresh token ends the grant, so
// there is one refresh per connection: a shared promise within a process, and a lease in the row across processes.

import { setTimeout as sleep } from "node:timers/promises";
import { VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { hasExpired } from "../../oauth/grant.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import { SECOND, within } from "../../time.ts";
import { traced } from "../audit/traces.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { clientFor } from "../registry/providers.ts";
import { commit } from "./commit.ts";
import { current, notAnswering, refreshFailure, requireOrigin } from "./connection-state.ts";
import { type Lease, takeLease, whileHolding } from "./lease.ts";
import { isRecoverable, renewPersistently } from "./reuse-window.ts";

/** How long a caller whose token still works waits for its replacement. */
const EARLY_WAIT_MS = SECOND;
/** Time for the refresh that ours clashed with to be stored. */
const CLASH_WAIT_MS = SECOND;

interface Run {
  /** The access token still works, as far as anyone knows. */
  early: boolean;
  log: Logger;
  /** Who is to blame if a caller's wait ends now. */
  waitingOn: "store" | "provider";
}

const running = new WeakMap<Core, Map<string, { run: Run; result: Promise<OpenedConnection> }>>();

/** Gives the best token there is, refreshing early where that is safe. */
export async function freshGrant(core: Core, opened: OpenedConnection, log: Logger): Promise<OpenedConnection> {
  const { row, grant } = opened;
  const now = core.now();
  if (now < grant.refreshAt) return opened;
  const client = await clientFor(core, row);
  // A stated lifetime is a hint. With no way to renew, only the API can say that the token has ended.
  if (!client.canRenew(grant)) return opened;
  if (hasExpired(grant, now)) return refresh(core, row, log);

  // In doubt, or after a lapsed lease, the refresh token may be spent. Sending it would end the access token too.
  const maySend = row.leaseUntil <= now && (isRecoverable(client.provider, row, now) || !(row.inDoubt || row.leaseId));
  // After a failure a further one would count, and lengthen the back-off that the refresh at expiry must keep to.
  const awaitsExpiry = row.failures > 0 && grant.expiresAt !== undefined;
  if (!maySend || awaitsExpiry || row.retryAt > now) return opened;
  return refresh(core, row, log, { early: true, waitMs: EARLY_WAIT_MS }).catch(() => current(core, row));
}

/** Gives a newer grant than the one in `stale`. The refresh goes on when the caller stops waiting. */
export async function refresh(
  core: Core,
  stale: ConnectionRow,
  log: Logger,
  { early = false, waitMs = core.settings.waitMs } = {},
): Promise<OpenedConnection> {
  const runs = running.get(core) ?? new Map();
  running.set(core, runs);
  // A caller that needs a token does not share the failure of an early refresh: it waits for that, then has its own try.
  const key = `${stale.id}/${stale.version}/${early}`;
  if (!runs.has(key)) {
    const run: Run = { early, log, waitingOn: "store" };
    runs.set(key, { run, result: core.work.track(refreshOrWait(core, stale, run).finally(() => runs.delete(key))) });
  }
  const { run, result } = runs.get(key) as { run: Run; result: Promise<OpenedConnection> };
  const opened = await within(waitMs, result);
  if (opened) return opened;
  if (run.waitingOn === "provider") throw notAnswering(core, stale.provider);
  throw new VaultError(
    "store_unavailable",
    "The database is slow to answer. The connection is kept: try again in a moment.",
  );
}

async function refreshOrWait(core: Core, stale: ConnectionRow, run: Run): Promise<OpenedConnection> {
  run.waitingOn = "provider";
  const client = await clientFor(core, stale);
  await client.resolved(); // Discovery must not use up the lease.
  const startedAt = performance.now();
  let stopTimer: (() => void) | undefined;
  let hasTried = false;
  try {
    for (let pauseMs = 10; ; pauseMs = Math.min(pauseMs * 2, 250)) {
      run.waitingOn = "store";
      const opened = await current(core, stale);
      const { row } = opened;
      if (row.id !== stale.id || (row.version > stale.version && row.failures === 0)) return opened;
      requireOrigin(client.provider, opened);
      if (core.work.stopped || (hasTried && row.leaseId === null)) throw refreshFailure(core, row);

      if (row.leaseUntil > core.now()) {
        stopTimer ??= core.metrics.leaseWaits.startTimer({ provider: client.provider.id });
        if (performance.now() - startedAt > core.settings.waitMs) throw notAnswering(core, row.provider);
        run.waitingOn = "provider";
        await sleep(pauseMs);
      } else if (hasTried || core.work.tooLate || mustWait(core, client.provider, row, run)) {
        throw refreshFailure(core, row);
      } else {
        if (row.leaseId !== null) run.waitingOn = "provider";
        const lease = await takeLease(core, client.provider, opened);
        if (lease)
          await core.work.protect(
            whileHolding(core, client.provider, lease, (isHeld) => renew(core, client, lease, isHeld, run)),
          );
        hasTried = lease !== undefined;
      }
    }
  } finally {
    stopTimer?.();
  }
}

/** An early refresh that failed counts as no failure, and holds back only other early ones. */
function mustWait(core: Core, provider: Provider, row: ConnectionRow, { early }: Run): boolean {
  if (!early) return row.failures > 0 && row.retryAt > core.now();
  const mayBeSpent = (row.inDoubt || row.leaseId !== null) && !isRecoverable(provider, row, core.now());
  return mayBeSpent || row.retryAt > core.now();
}

async function renew(core: Core, client: OAuthClient, lease: Lease, isHeld: () => boolean, run: Run): Promise<void> {
  run.waitingOn = "provider";
  // An installation's provider names its workspace, and no span may.
  const provider = client.provider.id.replace(/:.*/, "");
  const outcome = await traced(
    () => ({
      name: `refresh ${provider}`,
      kind: "CLIENT",
      attributes: { "bolt_vault.provider": provider },
      result: ({ failure }) => ({ "error.type": failure?.kind }),
    }),
    () => renewPersistently(core, client, lease.grant, isHeld),
  );
  const { failure } = outcome;
  const { row, grant } = lease;
  // A provider may refuse a refresh only for being early, so its word counts once the stated lifetime is over.
  const canWait = run.early && !row.inDoubt && (grant.expiresAt ?? 0) > core.now();
  if (failure?.kind === "dead" && canWait) failure.kind = "unclassified";
  run.waitingOn = "store";
  await commit(core, client.provider, lease, outcome, run);
  if (failure?.code === "refresh_clash") await sleep(CLASH_WAIT_MS);
}
