// One message to each owner whose connection died, or who was asked to reconnect, while they were not using it.

import { setTimeout as sleep } from "node:timers/promises";
import { needOf } from "../core/access/needs.ts";
import type { Core } from "../core/core.ts";
import type { Platform } from "../core/platform.ts";
import { troubleOf } from "../core/refresh/connection-state.ts";
import { clientFor } from "../core/registry/providers.ts";
import { connectNotice } from "../core/requests/prompt.ts";
import { type Queue, runQueue, type Setback } from "../core/scheduler.ts";
import { loggable } from "../errors.ts";
import { BOT, TEAM } from "../owner.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { MINUTE } from "../time.ts";

/** A platform allows one tenant a few hundred messages a minute. */
const GAP_MS = 250;
const PER_BATCH = 100;
const RETRY_MS = 10 * MINUTE;

/** Sends a batch on each platform that this instance has an adapter for. Other notices stay due, for one that has. */
export async function sendDueNotices(core: Core): Promise<void> {
  await Promise.all(core.platforms.map((platform) => runQueue(core, queueOf(core, platform))));
}

/** Starts on the notices that have just been made due in a tenant. */
export function sendNewNotices(core: Core, tenantId: string): Promise<void> {
  return runQueue(core, queueOf(core, core.platform({ tenantId })), tenantId);
}

function queueOf(core: Core, platform: Platform): Queue<ConnectionRow> {
  const sentAt = new Map<string, number>();
  const pace = async (tenantId: string): Promise<void> => {
    const waitMs = (sentAt.get(tenantId) ?? Number.NEGATIVE_INFINITY) + GAP_MS - performance.now();
    if (waitMs > 0) await sleep(waitMs);
    sentAt.set(tenantId, performance.now());
  };
  return {
    name: `sending notices ${platform.id}`.trim(),
    atOnce: 4,
    atOncePerTenant: 1,
    due: (exceptTenants) => core.store.due.notices(platform.id, { now: core.now(), take: PER_BATCH, exceptTenants }),
    attempt: (row) => sendOnce(core, platform, row, () => pace(row.tenantId)),
  };
}

/** The claim keeps instances apart, and sets the next try in case this one fails. */
async function sendOnce(
  core: Core,
  platform: Platform,
  row: ConnectionRow,
  pace: () => Promise<void>,
): Promise<Setback | undefined> {
  const { connections } = core.store;
  const { id, tenantId, userId, notifyAt } = row;
  const claim = { id, notifyAt: core.now() + RETRY_MS };
  if (!(await connections.update({ id, notifyAt }, claim))) return undefined;
  try {
    await tell(core, platform, row, pace);
  } catch (error) {
    const { isFinal, waitMs, logged } = platform.readFailure?.(error) ?? {};
    core.log.warn({ ...loggable(error), ...logged, tenantId, userId }, "a notice was not sent");
    if (waitMs) await connections.update(claim, { notifyAt: core.now() + waitMs });
    if (!isFinal) return { reach: "tenant", waitMs };
  }
  await connections.update(claim, { notifyAt: null });
  return undefined;
}

async function tell(core: Core, platform: Platform, row: ConnectionRow, pace: () => Promise<void>): Promise<void> {
  const { tenantId, teamId, provider } = row;
  const reason = troubleOf(row);
  if (!reason || reason === "suspended" || row.userId === BOT || !core.clients.has(provider)) return;
  if ((await clientFor(core, row)).provider.tenants?.includes(tenantId) === false) return;
  const forTeam = row.userId === TEAM;
  for (const userId of forTeam ? ((await platform.admins?.(row)) ?? []) : [row.userId]) {
    const to = { tenantId, userId, teamId };
    await pace();
    const notice = await connectNotice(core, to, [needOf(provider, { team: forTeam })], forTeam ? "team_dead" : reason);
    await platform.notify(to, notice).catch((error: unknown) => {
      // One admin who is out of reach must not keep the news from the others.
      if (!forTeam || !platform.readFailure?.(error).isFinal) throw error;
    });
  }
}
