// Holding our records against what Slack says now. Events are only hints to look: they can be late, repeated or lost.
import type { WebClient } from "@slack/web-api";
import { loggable } from "../errors.ts";
import { BOT, TEAM } from "../owner.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { HOUR } from "../time.ts";
import type { Person } from "../vault/activate.ts";
import { CHECK_INTERVAL_MS } from "../vault/records.ts";
import { hasRecords, removePerson, restore, suspend } from "../vault/tenants.ts";
import { saysRemoved, slackRefusal, webClient } from "./api.ts";
import { botFor, hostBot, type Where } from "./bots.ts";
import { followMove } from "./grid.ts";
import type { Hub } from "./hub.ts";
import { installationsOf, isOrgWide, openInstallation } from "./installations.ts";
import { findUser } from "./people.ts";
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
  const surveys = new Map<string, Promise<Post[]>>();
  for (const row of await core.store.connections.due("checkAt", core.now(), CHECKS_PER_PASS)) {
    if (core.work.stopping) return;
    const claim = { id: row.id, checkAt: core.now() + HOUR };
    if (!(await core.store.connections.update({ id: row.id, checkAt: row.checkAt }, claim))) continue;
    try {
      const place = `${row.tenantId}/${row.teamId}`;
      const posts = surveys.get(place) ?? survey(hub, row);
      surveys.set(place, posts);
      await checkRow(hub, row, await posts);
      await core.store.connections.update(claim, {
        checkAt: Math.round(core.now() + CHECK_INTERVAL_MS * (0.9 + Math.random() / 10)),
      });
    } catch (error) {
      core.log.warn(
        { ...loggable(error), slackError: slackRefusal(error), tenantId: row.tenantId },
        "a check against Slack was put off",
      );
    }
  }
}

async function checkRow(hub: Hub, row: ConnectionRow, posts: Post[]): Promise<void> {
  if (row.userId === BOT || posts.length === 0) return;
  if (row.userId !== TEAM) await settle(hub, row, posts);
  else if (row.suspendedAt !== null) await restore(hub.core, row);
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
  const { tenantId, teamId } = person;
  if (teamId !== tenantId && (await hasRecords(hub.core, teamId))) {
    await followMove(hub, teamId, tenantId);
    return true;
  }
  if (!isSuspended) return false;
  // Throws if the bot's token is dead after all, which the person then hears.
  await (await botFor(hub, person)).auth.test();
  await checkPerson(hub, person);
  await restore(hub.core, { tenantId, userId: TEAM });
  return true;
}

/** Finds a tenant's working bots. On the way, it deals with those that were removed, and with a move into an org. */
async function survey(hub: Hub, where: Where): Promise<Post[]> {
  const rows = hub.botToken ? [] : await installationsOf(hub, where.tenantId);
  const posts: Post[] = [];
  for (const row of rows.length > 0 ? rows : [undefined]) {
    if (row && row.state !== "active") continue;
    const bot = row ? webClient(hub, (await openInstallation(hub, row)).grant.accessToken) : await hostBot(hub, where);
    try {
      const self = await bot?.auth.test();
      if (!bot || !self) continue;
      if (self.team_id === where.tenantId && self.enterprise_id && self.enterprise_id !== where.tenantId) {
        await followMove(hub, where.tenantId);
        return [];
      }
      // A token of another workspace knows nothing of these people, or knows others by the same IDs.
      if ((self.enterprise_id ?? self.team_id) !== where.tenantId) continue;
      posts.push({ bot, teams: !row ? undefined : isOrgWide(row) ? await grantedTeams(bot) : [row.teamId] });
    } catch (error) {
      if (!saysRemoved(error)) throw error;
      await applyRemoval(hub, row ?? where, row);
    }
  }
  return posts;
}

async function grantedTeams(bot: WebClient): Promise<string[]> {
  const teams: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await bot.auth.teams.list({ limit: 1000, cursor });
    teams.push(...(page.teams ?? []).flatMap((team) => team.id ?? []));
    cursor = page.response_metadata?.next_cursor;
  } while (cursor);
  return teams;
}

/** Only Slack's word that someone is deactivated ends their connections. Being out of the app's reach suspends them. */
async function settle(hub: Hub, { tenantId, userId }: Person, posts: Post[]): Promise<void> {
  const person = { tenantId, userId };
  let verdict: "deactivated" | "unserved" | undefined;
  for (const { bot, teams } of posts) {
    const user = await findUser(bot, userId);
    const memberOf = user?.enterprise_user?.teams;
    if (user?.deleted) verdict ??= "deactivated";
    else if (user && (!teams || !memberOf || memberOf.some((team) => teams.includes(team))))
      return restore(hub.core, person);
    else if (user) verdict = "unserved";
  }
  if (verdict === "deactivated") await removePerson(hub.core, person);
  else if (posts.some(({ teams }) => teams)) await suspend(hub.core, person, "no_longer_served");
}
