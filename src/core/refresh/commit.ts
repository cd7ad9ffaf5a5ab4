// Writing down what a refresh brought. A rotated token exists nowhere else, so nothing here gives up on the database.

import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../../log.ts";
import type { GrantOutcome } from "../../oauth/client.ts";
import type { Grant } from "../../oauth/grant.ts";
import type { Failure } from "../../oauth/refusal.ts";
import { BOT } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow, Guard } from "../../store/connections.ts";
import { backoffMs, HOUR, MINUTE, SECOND } from "../../time.ts";
import { recordFailure } from "../audit/failures.ts";
import type { Core } from "../core.ts";
import { sealRow } from "../records/sealing.ts";
import { revokeUnused } from "../revocation/revoke.ts";
import { oneMoreRefusal } from "./connection-state.ts";
import { type Lease, RELEASED } from "./lease.ts";
import { isRecoverable, recoveryStepMs, reuseWindowMs, windowStart } from "./reuse-window.ts";

const MAX_BACKOFF_MS = 5 * MINUTE;
const LOOK_EVERY_MS = 250;
const NO_TROUBLE = { failures: 0, fault: null, retryAt: 0, refusals: 0, refusal: null };

/** Stores an outcome and releases the lease, retrying for as long as the database is away. */
export async function commit(
  core: Core,
  provider: Provider,
  lease: Lease,
  outcome: GrantOutcome,
  { early, log }: { early: boolean; log: Logger },
): Promise<void> {
  const { row } = lease;
  const { grant, failure } = outcome;
  // The label of a transient failure has always been `passing`.
  core.metrics.refreshes.inc({ provider: provider.id, outcome: failure?.kind.replace("transient", "passing") ?? "ok" });
  if (failure && failure.kind !== "dead") {
    const isRepeat = failure.code === (failure.kind === "operator" ? row.fault : row.refusal);
    recordFailure(core, row, { ...failure, isRepeat }, "refresh_failed", log);
  }
  const trouble = failure ? afterFailure(core, provider, lease, failure, early && !grant) : NO_TROUBLE;
  const write = async (): Promise<void> => {
    if (grant) return storeGrant(core, provider, row, grant, trouble);
    if (failure?.kind === "dead")
      await markDead(core, row, row.inDoubt || failure.outcomeUnknown ? "reply_lost" : failure.code, log);
    else if (await core.store.connections.update(ownLease(row), { ...RELEASED, ...trouble })) return;
    // An earlier holder may have stored its reply under this lease, and left the lease standing.
    const doubt = failure?.outcomeUnknown ? { inDoubt: true } : {};
    await core.store.connections.update(
      { id: row.id, leaseId: row.leaseId, state: "active" },
      { ...RELEASED, ...doubt },
    );
  };
  await core.work.persist(log, write, "a refresh reply");
  if (!failure) core.audit.record("refreshed", row, { log });
}

/** Ends the use of a grant that its provider has refused for good, unless the row has moved on since it was read. */
export async function markDead(core: Core, row: ConnectionRow, detail: string, log: Logger): Promise<void> {
  const dead = { ...RELEASED, state: "dead", notifyAt: core.now(), inDoubt: detail === "reply_lost", sentAt: null };
  if (await core.store.connections.update(ownLease(row), dead)) core.audit.record("grant_dead", row, { detail, log });
}

function ownLease({ id, version, leaseId }: ConnectionRow): Guard {
  return { id, version, leaseId, state: "active" };
}

/**
 * Conditional on the version and not on the lease: a reply that arrives late is still the only valid token. It even
 * revives a connection that another instance wrote off after sending the token that this refresh had spent.
 */
async function storeGrant(
  core: Core,
  provider: Provider,
  leased: ConnectionRow,
  grant: Grant,
  trouble: Partial<ConnectionRow>,
): Promise<void> {
  let row: ConnectionRow | undefined = leased;
  while (row && row.state !== "reauth") {
    const { id, version, state, tenantId, userId, leaseId } = row;
    const isOurs = leaseId === leased.leaseId;
    if (version !== leased.version && !isOurs) return;
    if (isAskedAgain(core, provider, leased, row)) {
      await sleep(LOOK_EVERY_MS);
      row = await core.store.connections.byId(id);
      continue;
    }
    // Within a reuse window, whoever took the lease over may still get a reply, which will replace ours.
    const lease = isOurs || leaseId === null || reuseWindowMs(provider) === 0 ? RELEASED : {};
    const live = { state: "active", inDoubt: false, sentAt: null, notifyAt: null, refreshedAt: core.now() };
    const changes = { ...trouble, ...lease, ...live, ...sealRow(core, "connection", row, grant), version: version + 1 };
    // The owner is in the guard because a move into an org changes what the record must be sealed to.
    if (await core.store.connections.update({ id, version, state, tenantId, userId, leaseId }, changes)) return;
    row = await core.store.connections.byId(id);
  }
  // The connection ended meanwhile, and its revocation knew nothing of these tokens.
  if (leased.userId !== BOT) await revokeUnused(core, leased, grant);
}

/**
 * Whether another instance has since sent the same token inside the reuse window. That may have voided our reply, while
 * the stored token is sure to be taken. So ours is kept in hand, for the case that nothing newer is stored in time.
 */
function isAskedAgain(core: Core, provider: Provider, leased: ConnectionRow, row: ConnectionRow): boolean {
  const isOpen = isRecoverable(provider, leased, core.now()) && !core.work.stopping;
  return isOpen && row.state === "active" && row.leaseId !== leased.leaseId && row.sentAt !== leased.sentAt;
}

/** What a failure that keeps the grant leaves in its row. */
function afterFailure(
  core: Core,
  provider: Provider,
  { row, grant, earlierSentAt }: Lease,
  failure: Failure,
  early: boolean,
): Partial<ConnectionRow> {
  const now = core.now();
  const hasWindow = reuseWindowMs(provider) > 0;
  // Any server error may have come after the rotation. Where asking again is safe, it costs nothing to assume so.
  // Asking again does not itself reopen the window, or it would go on for ever with no caller.
  const opensWindow = hasWindow && (!row.inDoubt || !early) && /^http_(5|408)/.test(failure.code);
  const isUnknown = failure.outcomeUnknown === true || opensWindow;
  const doubt = {
    inDoubt: row.inDoubt || isUnknown,
    sentAt: isUnknown ? row.sentAt : row.inDoubt ? earlierSentAt : null,
  };

  const counts = !early || row.failures > 0;
  const failures = counts ? row.failures + 1 : 0;
  // Early tries are not counted, so their pauses grow with the time since the first was due.
  const pauseMs = counts
    ? backoffMs(failures, MAX_BACKOFF_MS)
    : Math.min(MAX_BACKOFF_MS, 2 * SECOND + Math.max(0, now - grant.refreshAt) / 2);
  const isUrgent = doubt.inDoubt && isRecoverable(provider, { ...row, ...doubt }, now);
  const askedMs = Math.min(failure.retryAfterMs ?? 0, HOUR);
  const stepMs = recoveryStepMs(provider);
  // A Retry-After is kept to only as far as it leaves time for a last try.
  const spareMs = (doubt.sentAt ?? 0) - windowStart(provider, now) - 2 * stepMs;
  const waitMs = isUrgent
    ? Math.max(Math.min(pauseMs, stepMs), Math.min(askedMs, spareMs))
    : Math.max(pauseMs, askedMs);
  const expiresAt =
    early && grant.expiresAt !== undefined && grant.expiresAt > now ? grant.expiresAt : Number.POSITIVE_INFINITY;
  const isRefusal = counts && failure.kind === "unclassified";
  return {
    ...doubt,
    ...(isRefusal ? oneMoreRefusal(core, row, failure.code) : { failures, refusals: 0, refusal: null }),
    fault: failure.kind === "operator" || /^proxy_\D/.test(failure.code) ? failure.code : null,
    retryAt: Math.round(Math.min(now + waitMs, expiresAt)),
  };
}
