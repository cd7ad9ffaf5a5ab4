// One DM to each owner whose connection died, or who was asked to reconnect, while they were not using it.

import { setTimeout as sleep } from "node:timers/promises";
import { needOf } from "../../../core/access/needs.ts";
import { troubleOf } from "../../../core/refresh/connection-state.ts";
import { offeredTo } from "../../../core/registry/providers.ts";
import { connectNotice } from "../../../core/requests/prompt.ts";
import { loggable } from "../../../errors.ts";
import { BOT, isSlackTenant, TEAM } from "../../../owner.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { MINUTE } from "../../../time.ts";
import { saysTokenIsDead, slackRefusal, slackRetryAfterMs } from "../api.ts";
import type { SlackContext } from "../context.ts";
import { botFor, teamsOf } from "../install/bots.ts";
import { adminRole } from "../people.ts";
import { sendDm } from "../reply.ts";
import { promptMessage } from "../views/connect.ts";
import type { WebClient } from "../web-api.ts";

/** Slack allows a workspace a few hundred messages a minute. */
const GAP_MS = 250;
const PER_PASS = 200;
const RETRY_MS = 10 * MINUTE;
const MAX_ADMINS = 10;
/** `users.list` allows about twenty calls a minute. */
const MAX_PAGES = 15;

const passes = new WeakMap<SlackContext, Promise<void>>();

/** Sends the notices that are due, slowly. Passes in one process take turns, and a claim keeps instances apart. */
export function sendDueNotices(slack: SlackContext): Promise<void> {
  const pass = (passes.get(slack) ?? Promise.resolve()).then(() =>
    slack.core.work.attempt("sending notices", () => sendBatch(slack)),
  );
  passes.set(slack, pass);
  return pass;
}

async function sendBatch(slack: SlackContext): Promise<void> {
  const { core } = slack;
  const { connections } = core.store;
  /** When each tenant that Slack has told to slow down may go on. */
  const limited = new Map<string, number>();
  let sentAt = Number.NEGATIVE_INFINITY;
  const paced = async (send: () => Promise<void>): Promise<void> => {
    const waitMs = sentAt + GAP_MS - performance.now();
    if (waitMs > 0) await sleep(waitMs);
    sentAt = performance.now();
    await send();
  };

  for (const row of await connections.due("notifyAt", core.now(), PER_PASS)) {
    if (core.work.stopping) return;
    const claim = { id: row.id, notifyAt: limited.get(row.tenantId) ?? core.now() + RETRY_MS };
    if (!(await connections.update({ id: row.id, notifyAt: row.notifyAt }, claim)) || limited.has(row.tenantId)) {
      continue;
    }
    try {
      await notify(slack, row, paced);
      await connections.update(claim, { notifyAt: null });
    } catch (error) {
      const refusal = slackRefusal(error);
      core.log.warn(
        { ...loggable(error), slackError: refusal, tenantId: row.tenantId, userId: row.userId },
        "a notice was not sent",
      );
      const waitMs = slackRetryAfterMs(error);
      if (waitMs) limited.set(row.tenantId, core.now() + waitMs);
      if (waitMs || isHopeless(error)) await connections.update(claim, { notifyAt: limited.get(row.tenantId) ?? null });
    }
  }
}

/** Slack has refused in a way that neither time nor a reinstall will change. */
function isHopeless(error: unknown): boolean {
  const refusal = slackRefusal(error);
  return (
    refusal !== undefined &&
    !saysTokenIsDead(error) &&
    !/missing_scope|team_added|org_login_required|migrat|_error|unavailable|timeout|limit/.test(refusal)
  );
}

async function notify(
  slack: SlackContext,
  row: ConnectionRow,
  paced: (send: () => Promise<void>) => Promise<void>,
): Promise<void> {
  const { tenantId, teamId, provider } = row;
  const reason = troubleOf(row);
  if (!reason || reason === "suspended" || row.userId === BOT || !isSlackTenant(tenantId)) return;
  if (!(await offeredTo(slack.core, tenantId)).some(({ id }) => id === provider)) return;
  const bot = await botFor(slack, row);
  const forTeam = row.userId === TEAM;
  for (const userId of forTeam ? await adminsOf(bot, tenantId) : [row.userId]) {
    const message = await connectNotice(
      slack.core,
      { tenantId, userId, teamId },
      [needOf(provider, { team: forTeam })],
      forTeam ? "team_dead" : reason,
    );
    await paced(async () => void (await sendDm(bot, userId, promptMessage(message)))).catch((error: unknown) => {
      // One admin who is out of reach must not keep the news from the others.
      if (!forTeam || !isHopeless(error)) throw error;
    });
  }
}

/** Looked up each time, since whoever shared the account may have left, and so may the workspace where they did. */
async function adminsOf(bot: WebClient, tenantId: string): Promise<string[]> {
  const admins = new Set<string>();
  let pages = 0;
  for (const team_id of await teamsOf(bot, await bot.auth.test())) {
    let cursor: string | undefined;
    do {
      if (admins.size >= MAX_ADMINS || pages++ >= MAX_PAGES) break;
      const page = await bot.users.list({ team_id, limit: 999, cursor });
      for (const user of page.members ?? []) if (user.id && adminRole(user, tenantId) === "tenant") admins.add(user.id);
      cursor = page.response_metadata?.next_cursor;
    } while (cursor);
  }
  return [...admins].slice(0, MAX_ADMINS);
}
