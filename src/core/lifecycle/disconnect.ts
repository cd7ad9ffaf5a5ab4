import type { ConnectionKey } from "../../owner.ts";
import type { ConnectionRow, Scope } from "../../store/connections.ts";
import type { RevocationRow } from "../../store/queued-grants.ts";
import { SECOND, within } from "../../time.ts";
import { discardPending, dropPending } from "../consent/pending.ts";
import type { Core } from "../core.ts";
import { findConnection, unchanged } from "../records/connections.ts";
import { attemptRevocation, revocationFor, revokeSoon } from "../revocation/revoke.ts";
import type { RevocationStatus } from "../revocation/revoke-upstream.ts";

/** Who ends a connection and why, for the audit. */
export interface Disconnection {
  actor: string;
  detail?: string;
  /** Revokes even where that ends another connection to the same account. */
  force?: boolean;
}

/** How long a person waits to hear that the provider has revoked. */
const REVOCATION_WAIT_MS = 5 * SECOND;
const BATCH = 100;

/** Ends one connection on every instance at once, then tries to revoke it. Undefined if there was none. */
export async function disconnect(
  core: Core,
  key: ConnectionKey,
  why: Disconnection,
): Promise<RevocationStatus | undefined> {
  const unconfirmed: RevocationRow[] = [];
  for (const pending of await core.store.pending.list(key)) {
    const revocation = (await dropPending(core, pending, "disconnected"))?.revocation;
    if (revocation) unconfirmed.push(revocation);
  }
  for (let row = await findConnection(core, key); row; row = await findConnection(core, key)) {
    const [ended] = await disconnectRows(core, [row], why);
    if (!ended) continue;
    const attempt = core.work.track(revokeAll(core, key, ended.revocation, unconfirmed)).catch(() => undefined);
    return (await within(REVOCATION_WAIT_MS, attempt)) ?? "pending";
  }
  for (const revocation of unconfirmed) revokeSoon(core, revocation);
  return undefined;
}

/** `revoked` only if no other grant of the owner's at this provider is still to be, such as one that was replaced. */
async function revokeAll(
  core: Core,
  key: ConnectionKey,
  last: RevocationRow | undefined,
  others: RevocationRow[],
): Promise<RevocationStatus> {
  const status = last ? await attemptRevocation(core, last) : "unsupported";
  for (const other of others) await attemptRevocation(core, other);
  return status === "revoked" && (await core.store.revocations.count(key)) > 0 ? "pending" : status;
}

/** Ends every connection in scope and stores their revocations, in batches. Safe to interrupt and repeat. */
export async function disconnectAll(core: Core, scope: Scope, why: Disconnection): Promise<number> {
  const { connections, pending } = core.store;
  for (const row of await pending.list(scope)) await discardPending(core, row, "disconnected");
  let count = 0;
  for (let rows = await connections.list(scope, BATCH); rows.length > 0; rows = await connections.list(scope, BATCH)) {
    count += (await disconnectRows(core, rows, why)).length;
  }
  return count;
}

/** Takes connections out of use until their owners consent again, and makes each due a Reconnect message. */
export async function requireReauth(core: Core, scope: Scope): Promise<number> {
  for (const row of await core.store.pending.list(scope)) await discardPending(core, row, "reauth");
  return core.store.connections.requireReauth(scope, core.now());
}

/**
 * Turns connections into revocations in one transaction, and gives those that it ended. A row that was refreshed or
 * restored after it was read stays, since the revocation would hold a spent token.
 */
export async function disconnectRows(
  core: Core,
  rows: ConnectionRow[],
  { force, ...particulars }: Disconnection,
): Promise<{ row: ConnectionRow; revocation?: RevocationRow }[]> {
  const plans = rows.map((row) => ({ row, revocation: revocationFor(core, row, force) }));
  const ended: typeof plans = [];
  await core.store.atomically(async ({ connections, revocations }) => {
    for (const plan of plans) {
      if (!(await connections.remove(unchanged(plan.row)))) continue;
      if (plan.revocation) await revocations.add(plan.revocation);
      ended.push(plan);
    }
    return true;
  });
  for (const { row } of ended) core.audit.record("disconnected", row, particulars);
  return ended;
}
