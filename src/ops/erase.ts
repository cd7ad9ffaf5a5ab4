// Removing all that names a person or a tenant, without losing a grant that has yet to be revoked.

import { MARKER, markerSecret } from "../core/audit/erasures.ts";
import { letExchangesEnd, results } from "../core/consent/results.ts";
import type { Core } from "../core/core.ts";
import { disconnectAll } from "../core/lifecycle/disconnect.ts";
import type { OwnerFilter } from "../core/lifecycle/tenants.ts";
import type { Pause } from "../core/pauses.ts";
import { openIfIntact, sealRow } from "../core/records/sealing.ts";
import { Tickets } from "../core/records/tickets.ts";
import { disownRecords } from "../core/registry/mcp-record.ts";
import { attemptRevocation } from "../core/revocation/revoke.ts";
import { nameless, type QueuedRevocation } from "../core/revocation/revoke-upstream.ts";
import type { Grant } from "../oauth/grant.ts";
import { BOT } from "../owner.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { ERASED } from "../store/mentions.ts";
import type { RevocationRow } from "../store/queued-grants.ts";
import { HOUR, poll, SECOND } from "../time.ts";

export interface Erasure {
  /** Connections ended. */
  ended: number;
  /** Audit events deleted. */
  events: number;
  /** Grants that their provider has yet to revoke. */
  pending: number;
  /** The same, by provider. */
  pendingAt: Map<string, number>;
  /** Grants left alone for now, since revoking them would end another connection to the same account. */
  shared: number;
  /** Whether the deleted rows are gone from the database's files too. Undefined on PostgreSQL. */
  isScrubbed?: boolean;
}

const BATCH = 100;
/** How many grants a provider is asked to revoke at once, and how many may fail before the rest are left to upkeep. */
const AT_ONCE = 4;
const markers = new Tickets<true>(MARKER.kind, { lifeMs: 2 * HOUR });

/** Safe to repeat. Undefined if it was stopped before the end. */
export async function erase(
  core: Core,
  { tenantId, userId }: OwnerFilter,
  onProgress: (done: number, total: number) => void,
): Promise<Erasure | undefined> {
  const { store } = core;
  const filter = { tenantId, userId };
  // The ways in go first, so that nothing new is connected behind this.
  await store.apiKeys.remove(filter);
  await store.tickets.cancelAll(filter, [results.kind]);
  await letExchangesEnd(core, filter);
  await store.tickets.cancelAll(filter);
  await letRefreshesEnd(core, filter);
  if (core.work.stopping) return undefined;
  const ended = await disconnectAll(core, filter, { actor: "cli", detail: "erased" });
  await core.work.idle();

  await revokeWhileAnswered(core, filter, onProgress);
  const pendingAt = new Map<string, number>();
  let [pending, shared] = [0, 0];
  const left = (): Promise<RevocationRow[]> => store.mentions.revocations(filter, "", BATCH);
  for (let rows = await left(); rows.length > 0; rows = await left()) {
    for (const row of rows) {
      if (!(await refile(core, row, userId ? tenantId : ERASED))) continue;
      if (row.waitsFor !== null) {
        shared++;
        continue;
      }
      pending++;
      pendingAt.set(row.provider, (pendingAt.get(row.provider) ?? 0) + 1);
    }
  }

  for (const row of await store.connections.list({ tenantId, userId: BOT })) {
    await (userId ? forgetInstaller(core, row, userId) : store.connections.remove({ id: row.id }));
  }
  if (!userId) await disownRecords(core, tenantId);
  await store.tickets.removeAll(filter);
  const namesThem = (pause: Pause): boolean => pause.tenantId === tenantId && (!userId || pause.userId === userId);
  await core.pauses.rewrite((pauses) => pauses.filter((pause) => !namesThem(pause)));
  const marker = markers.row(core, MARKER.owner, true, markerSecret(tenantId, userId));
  await store.tickets.consume(marker.id);
  await store.tickets.add(marker);
  // This run's own events name them too.
  await core.audit.flush();
  const events = await store.mentions.purgeAudit(filter);
  core.audit.record(
    "erased",
    { tenantId: userId ? tenantId : "" },
    { actor: "cli", detail: userId ? "person" : "tenant", count: ended },
  );
  await core.audit.settled();
  return { ended, events, pending, pendingAt, shared, isScrubbed: await store.scrub() };
}

/** Nothing names them any more, yet the erasure may have to be run again for its last step. */
export async function wasJustErased(core: Core, { tenantId, userId }: OwnerFilter): Promise<boolean> {
  return (await markers.read(core, markerSecret(tenantId, userId))) !== undefined;
}

/** Held revocations are tried too: the connection that they waited for may just have ended. */
async function revokeWhileAnswered(
  core: Core,
  filter: OwnerFilter,
  onProgress: (done: number, total: number) => void,
): Promise<void> {
  const total = await core.store.revocations.count(filter);
  let tried = 0;
  const revokeAt = async (provider: string): Promise<void> => {
    for (let failures = 0, lastId = ""; failures < AT_ONCE && !core.work.stopping; ) {
      const rows = await core.store.mentions.revocations({ ...filter, provider }, lastId, AT_ONCE);
      if (rows.length === 0) return;
      const statuses = await Promise.all(rows.map((row) => attemptRevocation(core, row)));
      failures += statuses.filter((status) => status === "pending").length;
      lastId = rows.at(-1)?.id ?? "";
      tried += rows.length;
      onProgress(tried, Math.max(tried, total));
    }
  };
  await Promise.all([...core.clients.keys()].map(revokeAt));
}

/** A reply that came after the erasure would be filed under their ID again, to be revoked. */
async function letRefreshesEnd(core: Core, filter: OwnerFilter): Promise<void> {
  const leases = (): Promise<(string | null)[]> => core.store.mentions.leases(filter, core.now());
  const running = await leases();
  const haveEnded = async (): Promise<boolean> => !(await leases()).some((leaseId) => running.includes(leaseId));
  await poll(SECOND / 4, async () => core.work.stopping || (await haveEnded()) || undefined);
}

/** Files a revocation under nobody. False if it has changed since it was read, or was unreadable and is gone. */
async function refile(core: Core, row: RevocationRow, tenantId: string): Promise<boolean> {
  const queued = openIfIntact<QueuedRevocation>(core, "revocation", row);
  if (!queued) {
    await core.store.sealed.remove("revocation", row);
    return false;
  }
  const owner = { tenantId, userId: ERASED };
  const record = sealRow(core, "revocation", { ...row, ...owner }, nameless(row, queued));
  return core.store.sealed.replace("revocation", row, { ...owner, ...record });
}

/** A Slack installation says, sealed, who made it. */
async function forgetInstaller(core: Core, read: ConnectionRow, userId: string): Promise<void> {
  for (let row: ConnectionRow | undefined = read; row; row = await core.store.connections.byId(read.id)) {
    const grant = openIfIntact<Grant>(core, "connection", row);
    const details = grant?.account?.details;
    const installation: { user?: { id?: string } } = JSON.parse(details?.installation ?? "{}");
    if (!details || installation.user?.id !== userId) return;
    details.installation = JSON.stringify({ ...installation, user: { id: ERASED } });
    if (await core.store.sealed.replace("connection", row, sealRow(core, "connection", row, grant))) return;
  }
}
