// Holding our records against what Slack says now. Events are only hints to look: they can be late, repeated or lost.

import { removePerson, restore, suspend } from "../../../core/lifecycle/tenants.ts";
import { CHECK_INTERVAL_MS } from "../../../core/records/connections.ts";
import { hasCode, loggable } from "../../../errors.ts";
import { BOT, isSlackTenant, type Person, TEAM } from "../../../owner.ts";
import { HOUR } from "../../../time.ts";
import { saysRemoved, slackRefusal, slackRetryAfterMs } from "../api.ts";
import type { SlackContext } from "../context.ts";
import { botFor, botOf, teamsOf, type Where } from "../install/bots.ts";
import { findInstallation, installationsOf } from "../install/installations.ts";
import { findUser } from "../people.ts";
import type { WebClient } from "../web-api.ts";
import { followMissedMove, followMove } from "./grid.ts";
import { applyRemoval } from "./removal.ts";

/** A working bot, and the workspaces whose members it serves. Undefined where the vault cannot know. */
interface Bot {
  bot: WebClient;
  teams: string[] | undefined;
}

/** `users.info` allows about a hundred calls a minute. Half are left for people who are waiting. */
const CHECKS_PER_PASS = 50;

/** Checks the owners and installations that are longest due. */
export async function checkDue(slack: SlackContext): Promise<void> {
  const { core } = slack;
  const botsByPlace = new Map<string, Bot[]>();
  for (const row of await core.store.connections.due("checkAt", core.now(), CHECKS_PER_PASS)) {
    if (core.work.stopping) return;
    const claim = { id: row.id, checkAt: core.now() + HOUR };
    if (!(await core.store.connections.update({ id: row.id, checkAt: row.checkAt }, claim))) continue;
    try {
      if (!isSlackTenant(row.tenantId)) {
        await core.store.connections.update(claim, { checkAt: Number.MAX_SAFE_INTEGER });
        continue;
      }
      const place = `${row.tenantId}/${row.teamId}`;
      const bots = botsByPlace.get(place) ?? (await listBots(slack, row));
      botsByPlace.set(place, bots);
      // With no bot the next look is in an hour, so that a new token is seen before the grace period ends.
      if (bots.length === 0) continue;
      if (row.userId !== BOT && row.userId !== TEAM) await settle(slack, row, bots);
      await core.store.connections.update(claim, {
        checkAt: Math.round(core.now() + CHECK_INTERVAL_MS * (0.9 + Math.random() / 10)),
      });
    } catch (error) {
      core.log.warn(
        { ...loggable(error), slackError: slackRefusal(error), tenantId: row.tenantId },
        "a check against Slack was put off",
      );
      const waitMs = slackRetryAfterMs(error);
      if (waitMs) return void (await core.store.connections.update(claim, { checkAt: core.now() + waitMs }));
    }
  }
}

/** Acts on what Slack says of one person now. Rejects if Slack cannot say. */
export async function checkPerson(slack: SlackContext, person: Person): Promise<void> {
  await settle(slack, person, await listBots(slack, person));
}

/**
 * Mends what a lost event left behind, given that this person's request has just come through a live installation.
 * True if anything may have changed.
 */
export async function catchUp(slack: SlackContext, person: Person, isSuspended: boolean): Promise<boolean> {
  if (await followMissedMove(slack, person)) return true;
  if (!isSuspended) return false;
  // Throws if the bot's token is dead after all, which the person then hears.
  await (await botFor(slack, person)).auth.test();
  await noteWayIn(slack, person);
  await checkPerson(slack, person);
  return true;
}

/**
 * Notes the workspace through which a member of an org has just reached the app. A shared channel lets in colleagues
 * whose own workspaces do not have it, and they are served for as long as that one is. An org-wide install does not
 * say which it was, and then they are served for as long as the org is.
 */
export async function noteWayIn(
  slack: SlackContext,
  { tenantId, userId, teamId }: Person,
  provider?: string,
): Promise<void> {
  if (!teamId || teamId === tenantId || slack.botToken) return;
  const installation = await findInstallation(slack, { enterpriseId: tenantId, teamId });
  const orgBot = installation?.teamId === "" ? await botOf(slack, { tenantId, teamId }, installation) : undefined;
  const isGranted = !orgBot || (await teamsOf(orgBot, { ok: true, is_enterprise_install: true })).includes(teamId);
  for (const { id } of installation ? await slack.core.store.connections.list({ tenantId, userId, provider }) : []) {
    await slack.core.store.connections.update({ id }, { teamId: isGranted ? teamId : "" });
  }
}

/**
 * Finds a tenant's working bots. On the way, it deals with those that were removed and with a move into an org, and
 * restores the team's accounts and API keys if any bot works.
 */
async function listBots(slack: SlackContext, where: Where): Promise<Bot[]> {
  const { tenantId } = where;
  const rows = slack.botToken ? [] : await installationsOf(slack, tenantId);
  const bots: Bot[] = [];
  for (const row of rows.length > 0 ? rows : [undefined]) {
    try {
      const bot = await botOf(slack, where, row);
      const self = await bot?.auth.test();
      if (!bot || !self) continue;
      if (self.team_id === tenantId && self.enterprise_id && self.enterprise_id !== tenantId) {
        await followMove(slack, tenantId);
        return [];
      }
      // A token of another workspace knows nothing of these people, or knows others by the same IDs.
      if ((self.enterprise_id ?? self.team_id) !== tenantId) continue;
      bots.push({ bot, teams: row && (await teamsOf(bot, self)) });
    } catch (error) {
      // Where tokens rotate, a removal shows as a refused rotation.
      if (!saysRemoved(error) && !hasCode(error, "needs_connection")) throw error;
      await applyRemoval(slack, row ?? where, row);
    }
  }
  if (bots.length > 0) await restore(slack.core, { tenantId, userId: TEAM });
  return bots;
}

/** Only Slack's word that someone is deactivated ends their connections. Being out of the app's reach suspends them. */
async function settle(slack: SlackContext, { tenantId, userId }: Person, bots: Bot[]): Promise<void> {
  const person = { tenantId, userId };
  const waysIn = (await slack.core.store.connections.list(person)).map(({ teamId }) => teamId);
  let verdict: "deactivated" | "unserved" | undefined;
  for (const { bot, teams } of bots) {
    const user = await findUser(bot, userId);
    const memberOf = user?.enterprise_user?.teams;
    const isReached =
      !teams || !memberOf || [...memberOf, ...waysIn].some((team) => team === "" || teams.includes(team));
    if (user?.deleted) verdict ??= "deactivated";
    else if (user && isReached) return restore(slack.core, person);
    else if (user) verdict = "unserved";
  }
  if (verdict === "deactivated") await removePerson(slack.core, person);
  else if (bots.some(({ teams }) => teams)) await suspend(slack.core, person, "no_longer_served");
}
