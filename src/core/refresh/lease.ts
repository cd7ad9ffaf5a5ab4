// The right to send a connection's refresh token, held in its row. None of these times depends on a setting.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Provider } from "../../providers/provider.ts";
import type { Guard } from "../../store/connections.ts";
import { poll, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { isRecoverable, reuseWindowMs } from "./reuse-window.ts";

/** A connection as it was when this process took its lease. */
export interface Lease extends OpenedConnection {
  /** The row's `sentAt` before that. */
  earlierSentAt: number | null;
}

/** With the wait for a lapsed holder, this is how long a killed process blocks a connection. */
const LEASE_MS = 45 * SECOND;
const RENEW_EVERY_MS = 5 * SECOND;
const WATCH_EVERY_MS = 250;
export const RELEASED = { leaseId: null, leaseUntil: 0 };

/** A short reuse window needs a short lease, so that another instance can still use the window after a crash. */
function leaseMs(provider: Provider): number {
  return Math.min(LEASE_MS, Math.max(SECOND, reuseWindowMs(provider) / 4 || LEASE_MS));
}

/** Conditional on all that was read, so that the refresh token in hand is still the stored one. */
export async function takeLease(
  core: Core,
  provider: Provider,
  { row, grant }: OpenedConnection,
): Promise<Lease | undefined> {
  const { id, version, failures, leaseId, leaseUntil } = row;
  const guard = { id, version, failures, leaseId, leaseUntil, state: "active" };
  const hasLapsed = leaseId !== null;
  if (hasLapsed && !isRecoverable(provider, row, core.now()) && !(await holderStaysAway(core, guard))) return undefined;
  const now = core.now();
  const lease = {
    leaseId: randomUUID(),
    leaseUntil: now + leaseMs(provider),
    inDoubt: row.inDoubt || hasLapsed,
    sentAt: now,
  };
  const giveBack = (): Promise<boolean> =>
    core.store.connections.update({ id, leaseId: lease.leaseId }, { ...RELEASED, sentAt: row.sentAt });
  const isTaken = await core.store.connections.update(guard, lease).catch(async (error: unknown) => {
    // It may have been taken all the same, and would then block the connection until it lapsed.
    await giveBack().catch(() => {});
    throw error;
  });
  if (!isTaken) return undefined;
  // A process that stalled just now may have been overtaken, and its refresh token spent.
  if (core.now() < now + leaseMs(provider) / 2 && !core.work.tooLate) {
    return { row: { ...row, ...lease }, grant, earlierSentAt: row.sentAt };
  }
  await giveBack();
  return undefined;
}

/**
 * The holder of a lapsed lease may be alive, with the reply in hand, and waiting for a database that has only just
 * come back. So it is left as long as reaching the database can take. Only time in which writes succeed counts, since
 * a lock lets reads through. False as soon as it renews its lease or stores anything.
 */
function holderStaysAway(core: Core, guard: Guard): Promise<boolean> {
  let writes = 0;
  return poll(WATCH_EVERY_MS, async () => {
    if (writes++ * WATCH_EVERY_MS > core.store.recoveryMs) return true;
    if (core.work.tooLate || !(await core.store.connections.update(guard, { inDoubt: true }))) return false;
  });
}

/**
 * Renews a lease for as long as `work` runs. `isHeld` is false once another instance may be about to take it over, as
 * after a pause or without the database. A refresh token that left then might already be spent.
 */
export async function whileHolding<T>(
  core: Core,
  provider: Provider,
  { row }: Lease,
  work: (isHeld: () => boolean) => Promise<T>,
): Promise<T> {
  const done = new AbortController();
  const usualMs = Math.min(RENEW_EVERY_MS, leaseMs(provider) / 4);
  let heldUntil = row.leaseUntil;
  const renew = async (): Promise<void> => {
    for (let pauseMs = usualMs; await sleep(pauseMs, true, { signal: done.signal }).catch(() => false); ) {
      const until = { leaseUntil: core.now() + leaseMs(provider) };
      pauseMs = await core.store.connections.update({ id: row.id, leaseId: row.leaseId }, until).then(
        (isOurs) => {
          heldUntil = isOurs ? until.leaseUntil : 0;
          return usualMs;
        },
        () => WATCH_EVERY_MS,
      );
    }
  };
  void renew();
  return work(() => core.now() < heldUntil - leaseMs(provider) / 4).finally(() => done.abort());
}
