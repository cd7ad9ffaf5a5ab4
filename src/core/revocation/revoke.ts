// Ending grants. Use stops with one local write; the provider is told afterwards, from a row that survives restarts.

import { randomUUID } from "node:crypto";
import pLimit from "p-limit";
import { loggable } from "../../errors.ts";
import type { Grant } from "../../oauth/grant.ts";
import { REPLY_LIMIT_MS } from "../../oauth/token-endpoint.ts";
import { BOT, type ConnectionKey } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow, Scope } from "../../store/connections.ts";
import { ERASED } from "../../store/mentions.ts";
import type { RevocationRow } from "../../store/queued-grants.ts";
import { backoffMs, DAY, HOUR, MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";
import { dropDisownedRecords } from "../registry/mcp-record.ts";
import { runQueue } from "../scheduler.ts";
import { type Attempt, type QueuedRevocation, type RevocationStatus, revokeUpstream } from "./revoke-upstream.ts";

/** At an hour apart, about a month. After that it is tried daily, for good. */
const HOURLY_ATTEMPTS = 1000;
const CONCURRENCY = 4;
const PER_PASS = 100;
/** The problems that are not about one grant: no answer, a server's error, a rate limit, or our client refused. */
const OUTAGE = /^(timeout|E[A-Z_]+$|UND_ERR|proxy_|discovery_failed|provider_|http_(5|408|429)|invalid_client)/;

export function revocationOf(
  core: Core,
  key: ConnectionKey,
  grant: Grant,
  more: Partial<QueuedRevocation> = {},
): RevocationRow {
  const { tenantId, userId, provider } = key;
  const record = sealRow(core, "revocation", key, { grant, force: false, ...more } satisfies QueuedRevocation);
  return { id: randomUUID(), tenantId, userId, provider, ...record, attempts: 0, dueAt: core.now(), waitsFor: null };
}

/** The revocation that must be stored as a connection is removed. */
export function revocationFor(core: Core, row: ConnectionRow, force = false): RevocationRow | undefined {
  const grant = row.userId === BOT ? undefined : openIfIntact<Grant>(core, "connection", row);
  if (!grant || !(grant.accessToken || grant.refreshToken)) return undefined;
  const doubt = row.leaseId !== null ? "running" : row.inDoubt ? "lost" : undefined;
  return revocationOf(core, row, grant, { force, doubt: grant.refreshToken ? doubt : undefined });
}

/** Revokes tokens that no row holds. */
export async function revokeUnused(
  core: Core,
  key: ConnectionKey,
  grant: Grant,
  more?: Partial<QueuedRevocation>,
): Promise<void> {
  const row = revocationOf(core, key, grant, more);
  await core.store.revocations.add(row);
  revokeSoon(core, row);
}

export function revokeSoon(core: Core, row: RevocationRow | undefined): void {
  if (row) void core.work.attempt("revocation", () => attemptRevocation(core, row));
}

/** Attempts one batch of the due revocations in a scope, at once, and says how many there were. */
export async function revokeDue(
  core: Core,
  scope: Scope & { provider: string },
  take: number,
  by = core.now(),
): Promise<number> {
  const rows = await core.store.revocations.due(scope, by, take);
  await pLimit(CONCURRENCY).map(rows, async (row) => core.work.stopping || attemptRevocation(core, row));
  return rows.length;
}

/** Upkeep's batch of a provider's due revocations. */
export function retryRevocations(core: Core, { id, perTenant }: Provider): Promise<void> {
  return runQueue(core, {
    name: `revoking at ${id}`,
    atOnce: 2 * CONCURRENCY,
    atOncePerTenant: CONCURRENCY,
    due: (exceptTenants) => core.store.due.revocations(id, { now: core.now(), take: PER_PASS, exceptTenants }),
    async attempt(row) {
      const { problem } = await attemptWithEarlier(core, row);
      return problem && OUTAGE.test(problem) ? { reach: perTenant ? "tenant" : "provider" } : undefined;
    },
  });
}

/** Attempts one revocation, and those that were waiting for the same account. Gives the least settled result. */
export async function attemptRevocation(core: Core, due: RevocationRow): Promise<RevocationStatus> {
  return (await attemptWithEarlier(core, due)).status;
}

async function attemptWithEarlier(core: Core, due: RevocationRow): Promise<Attempt> {
  const attempt = await attemptOne(core, due);
  if (attempt.status === "shared" || !attempt.accountHash) return attempt;
  const earlier = await core.store.revocations.release(attempt.accountHash, core.now());
  if (attempt.status === "pending") return attempt;
  const all = [attempt, ...(await pLimit(CONCURRENCY).map(earlier, (row) => attemptOne(core, row)))];
  const firstThatIs = (wanted: RevocationStatus): Attempt | undefined => all.find(({ status }) => status === wanted);
  return firstThatIs("pending") ?? firstThatIs("unconfirmed") ?? attempt;
}

async function attemptOne(core: Core, due: RevocationRow): Promise<Attempt> {
  const { revocations } = core.store;
  const row = { ...due, attempts: due.attempts + 1 };
  const waitMs = row.attempts < HOURLY_ATTEMPTS ? backoffMs(row.attempts, HOUR) : DAY;
  // Claiming an attempt also schedules the next, which covers a process that dies in the middle of this one.
  const claimMs = REPLY_LIMIT_MS + 3 * core.settings.timeoutMs;
  const claim = { attempts: row.attempts, dueAt: Math.round(core.now() + claimMs + waitMs), waitsFor: null };
  if (!(await revocations.update(due, claim))) return { status: "pending" };

  const attempt = await revokeUpstream(core, row).catch(
    (error: unknown): Attempt => ({ status: "pending", problem: String(loggable(error).error) }),
  );
  const { status, problem, accountHash: waitsFor } = attempt;
  if (status === "pending") {
    if (row.attempts === 1 || due.waitsFor) core.audit.record("revocation_failed", row, { detail: problem });
    await revocations.update(row, { dueAt: Math.round(core.now() + MINUTE / 2 + waitMs) });
    return attempt;
  }
  // Ending the account's last connection releases it. The daily look covers a grant that died, or a race with that.
  if (status === "shared" && waitsFor) await revocations.update(row, { waitsFor, dueAt: core.now() + DAY });
  else await revocations.remove(row.id);
  if (row.tenantId === ERASED) await dropDisownedRecords(core);
  if (status === "revoked") core.audit.record("revoked", row);
  else if (status !== "shared" || !due.waitsFor) core.audit.record("revocation_skipped", row, { detail: status });
  return attempt;
}
