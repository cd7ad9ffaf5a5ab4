// The work that no request triggers. Each step is bounded, and safe to run on any number of instances at once.

import { setImmediate as nextTurn } from "node:timers/promises";
import { discardPending } from "../core/consent/pending.ts";
import type { Core } from "../core/core.ts";
import { disconnectRows } from "../core/lifecycle/disconnect.ts";
import { recoverLostReplies, watchForLostReplies } from "../core/refresh/recovery.ts";
import { retryRevocations } from "../core/revocation/revoke.ts";
import type { Provider } from "../providers/provider.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { MINUTE, SECOND } from "../time.ts";
import { keepAlive } from "./keep-alive.ts";
import { sendDueNotices } from "./reconnect-notices.ts";
import { recoverDue } from "./recovery.ts";

const PENDING_CAP = 100;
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
  const atEachProvider = (name: string, job: (core: Core, declared: Provider) => Promise<void>): Promise<unknown> =>
    Promise.all([...core.clients.values()].map(({ provider }) => step(name, () => job(core, provider))));
  const recovering = atEachProvider("recovering", recoverLostReplies);
  await step("clearing", () => clearExpired(core));
  await step("ending", () => endAbandoned(core));
  await Promise.all([
    recovering,
    step("requests", () => recoverDue(core)),
    atEachProvider("revoking", retryRevocations),
    atEachProvider("keeping alive", keepAlive),
    ...core.platforms.map((platform) => step("checking with the platform", async () => platform.upkeep?.())),
    step("sending notices", () => sendDueNotices(core)),
  ]);
  // Again, for the grants that this pass has found dead.
  await step("sending notices", () => sendDueNotices(core));
}

/** Runs passes until the vault closes. None waits for the one before, which a silent provider can hold up. */
export function startUpkeep(core: Core): void {
  const passAfter = (delayMs: number): void => {
    const pass = (): void => {
      if (core.work.stopping) return;
      void core.work.attempt("upkeep", () => upkeep(core));
      passAfter(MINUTE);
    };
    // The jitter keeps instances that started together from reaching the providers together.
    setTimeout(pass, delayMs * (0.5 + Math.random())).unref();
  };
  passAfter(10 * SECOND);
  watchForLostReplies(core);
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
  for (const row of await pending.expired(now, PENDING_CAP)) await discardPending(core, row, "never_confirmed");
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
