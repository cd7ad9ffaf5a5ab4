// What Slack says of a person: their name, their tenant and their role.

import type { Names } from "../../core/platform.ts";
import type { Person } from "../../owner.ts";
import { slackRefusal } from "./api.ts";
import type { SlackContext } from "./context.ts";
import { botFor, teamsOf } from "./install/bots.ts";
import type { UsersInfoResponse, WebClient } from "./web-api.ts";

export type SlackUser = NonNullable<UsersInfoResponse["user"]>;

export async function findUser(bot: WebClient, userId: string): Promise<SlackUser | undefined> {
  try {
    return (await bot.users.info({ user: userId })).user;
  } catch (error) {
    if (slackRefusal(error) === "user_not_found") return undefined;
    throw error;
  }
}

/** Deactivated or not. */
export function isOf(user: SlackUser | undefined, tenantId: string): user is SlackUser {
  return user !== undefined && !user.is_stranger && (user.enterprise_user?.enterprise_id ?? user.team_id) === tenantId;
}

/** In a Grid org the tenant is the whole org, so a workspace's admin has only the `workspace` role. */
export function adminRole(user: SlackUser | undefined, tenantId: string): "tenant" | "workspace" | undefined {
  if (!isOf(user, tenantId) || user.deleted) return undefined;
  const org = user.enterprise_user;
  if (org?.is_admin || org?.is_owner || org?.is_primary_owner) return "tenant";
  if (!(user.is_admin || user.is_owner || user.is_primary_owner)) return undefined;
  return org ? "workspace" : "tenant";
}

/** Asks Slack every time. Nothing is cached, so a demotion holds at once. */
export async function currentRole(slack: SlackContext, person: Person): Promise<ReturnType<typeof adminRole>> {
  return adminRole(await findUser(await botFor(slack, person), person.userId), person.tenantId);
}

/** The IDs are always shown, because anyone can take another person's display name. */
export async function describe(slack: SlackContext, person: Person): Promise<Names> {
  const bot = await botFor(slack, person).catch(() => undefined);
  const [user, self] = await Promise.all([
    bot && findUser(bot, person.userId).catch(() => undefined),
    bot?.auth.test().catch(() => undefined),
  ]);
  const named = (name: string | undefined, id: string): string => (name ? `${name.slice(0, 80)} (${id})` : id);
  return { person: named(user?.real_name || user?.name, person.userId), workspace: named(self?.team, person.tenantId) };
}

const MAX_ADMINS = 10;
/** `users.list` allows about twenty calls a minute. */
const MAX_PAGES = 15;

/** Looked up each time, since whoever shared the account may have left, and so may the workspace where they did. */
export async function adminsOf(bot: WebClient, tenantId: string): Promise<string[]> {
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
