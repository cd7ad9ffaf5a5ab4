// Holding our records against what Slack says now. Events are only hints to look: they can be late, repeated or lost.

import { removePerson, restore, suspend } from "../../../core/lifecycle/tenants.ts";
import { CHECK_INTERVAL_MS } from "../../../core/records/connections.ts";
import { hasCode, loggable } from "../../../errors.ts";
import { BOT, isSlackTenant, type Person, TEAM } from "../../../owner.ts";
import { HOUR } from "../../../time.ts";
import { saysRemoved, slackRefusal, slackRetryAfterMs } from "../api.ts";
import type { Hub } from "../context.ts";
import { botFor, botOf, teamsOf, type Where } from "../install/bots.ts";
import { findInstallation, installationsOf } from "../install/installations.ts";
import { findUser } from "../people.ts";
import type { WebClient } from "../web-api.ts";
import { followMissedMove, followMove } from "./grid.ts";
import { applyRemoval } from "./removal.ts";

/** A working bot, and the workspaces whose members it serves. Undefined where the vault cannot know. */
interface Post {
  bot: WebClient;
  teams: string[] | undefined;
}

/** `users.info` allows about a hundred calls a minute. Half are left for people who are waiting. */
const CHECKS_PER_PASS = 50;

/** Checks the owners and installations that are longest due. */
export async function checkDue(hub: Hub): Promise<void> {
  const { core } = hub;
  const surveys = new Map<string, Post[]>();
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
      const posts = surveys.get(place) ?? (await survey(hub, row));
      surveys.set(place, posts);
      // With no bot the next look is in an hour, so that a new token is seen before the grace period ends.
      if (posts.length === 0) continue;
      if (row.userId !== BOT && row.userId !== TEAM) await settle(hub, row, posts);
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
export async function checkPerson(hub: Hub, person: Person): Promise<void> {
  await settle(hub, person, await survey(hub, person));
}

/**
 * Mends what a lost event left behind, given that this person's request has just come through a live installation.
 * True if anything may have changed.
 */
export async function catchUp(hub: Hub, person: Person, isSuspended: boolean): Promise<boolean> {
  if (await followMissedMove(hub, person)) return true;
  if (!isSuspended) return false;
  // Throws if the bot's token is dead after all, which the person then hears.
  await (await botFor(hub, person)).auth.test();
  await noteWayIn(hub, person);
  await checkPerson(hub, person);
  return true;
}

/**
 * Notes the workspace through which a member of an org has just reached the app. A shared channel lets in colleagues
 * whose own workspaces do not have it, and they are served for as long as that one is. An org-wide install does not
 * say which it was, and then they are served for as long as the org is.
 */
export async function noteWayIn(hub: Hub, { tenantId, userId, teamId }: Person, provider?: string): Promise<void> {
  if (!teamId || teamId === tenantId || hub.botToken) return;
  const installation = await findInstallation(hub, { enterpriseId: tenantId, teamId });
  const orgBot = installation?.teamId === "" ? await botOf(hub, { tenantId, teamId }, installation) : undefined;
  const isGranted = !orgBot || (await teamsOf(orgBot, { ok: true, is_enterprise_install: true })).includes(teamId);
  for (const { id } of installation ? await hub.core.store.connections.list({ tenantId, userId, provider }) : []) {
    await hub.core.store.connections.update({ id }, { teamId: isGranted ? teamId : "" });
  }
}

/**
 * Finds a tenant's working bots. On the way, it deals with those that were removed and with a move into an org, and
 * restores the team's accounts and API keys if any bot works.
 */
async function survey(hub: Hub, where: Where): Promise<Post[]> {
  const { tenantId } = where;
  const rows = hub.botToken ? [] : await installationsOf(hub, tenantId);
  const posts: Post[] = [];
  for (const row of rows.length > 0 ? rows : [undefined]) {
    try {
      const bot = await botOf(hub, where, row);
      const self = await bot?.auth.test();
      if (!bot || !self) continue;
      if (self.team_id === tenantId && self.enterprise_id && self.enterprise_id !== tenantId) {
        await followMove(hub, tenantId);
        return [];
      }
      // A token of another workspace knows nothing of these people, or knows others by the same IDs.
      if ((self.enterprise_id ?? self.team_id) !== tenantId) continue;
      posts.push({ bot, teams: row && (await teamsOf(bot, self)) });
    } catch (error) {
      // Where tokens rotate, a removal shows as a refused rotation.
      if (!saysRemoved(error) && !hasCode(error, "needs_connection")) throw error;
      await applyRemoval(hub, row ?? where, row);
    }
  }
  if (posts.length > 0) await restore(hub.core, { tenantId, userId: TEAM });
  return posts;
}

/** Only Slack's word that someone is deactivated ends their connections. Being out of the app's reach suspends them. */
async function settle(hub: Hub, { tenantId, userId }: Person, posts: Post[]): Promise<void> {
  const person = { tenantId, userId };
  const waysIn = (await hub.core.store.connections.list(person)).map(({ teamId }) => teamId);
  let verdict: "deactivated" | "unserved" | undefined;
  for (const { bot, teams } of posts) {
    const user = await findUser(bot, userId);
    const memberOf = user?.enterprise_user?.teams;
    const isReached =
      !teams || !memberOf || [...memberOf, ...waysIn].some((team) => team === "" || teams.includes(team));
    if (user?.deleted) verdict ??= "deactivated";
    else if (user && isReached) return restore(hub.core, person);
    else if (user) verdict = "unserved";
  }
  if (verdict === "deactivated") await removePerson(hub.core, person);
  else if (posts.some(({ teams }) => teams)) await suspend(hub.core, person, "no_longer_served");
}
