// Reaching Slack as the bot when there is no request to take a token from.

import { VaultError } from "../../../errors.ts";
import { isSlackTenant, type Person } from "../../../owner.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { webClient } from "../api.ts";
import { hostBotToken } from "../bolt-internals.ts";
import type { SlackContext } from "../context.ts";
import type { AuthTestResponse, WebClient } from "../web-api.ts";
import { installationsOf, openInstallation } from "./installations.ts";

export type Where = Pick<Person, "tenantId" | "teamId">;

/** A bot of the tenant, preferably the given workspace's. Undefined if there is none. */
export async function findBot(slack: SlackContext, where: Where): Promise<WebClient | undefined> {
  if (!isSlackTenant(where.tenantId)) return undefined;
  const rows = slack.botToken
    ? []
    : (await installationsOf(slack, where.tenantId)).filter((row) => row.state === "active");
  const row = rows.find(({ teamId }) => teamId === where.teamId) ?? rows[0];
  return botOf(slack, where, row);
}

/** The bot of a stored installation, or without one the host's. */
export async function botOf(
  slack: SlackContext,
  where: Where,
  row: ConnectionRow | undefined,
): Promise<WebClient | undefined> {
  return row ? webClient(slack, (await openInstallation(slack, row)).grant.accessToken) : hostBot(slack, where);
}

export async function botFor(slack: SlackContext, where: Where): Promise<WebClient> {
  const bot = await findBot(slack, where);
  if (bot) return bot;
  throw new VaultError("invalid_config", "The app has no bot token for this workspace. An admin must reinstall it.");
}

/** The bot whose token the vault does not store: a configured one, or one that the host app's `authorize` gives. */
async function hostBot(slack: SlackContext, { tenantId, teamId }: Where): Promise<WebClient | undefined> {
  let token = slack.botToken?.reveal();
  const enterpriseId = tenantId.startsWith("E") ? tenantId : undefined;
  for (const isEnterpriseInstall of enterpriseId ? [false, true] : [false]) {
    token ??=
      slack.app && (await hostBotToken(slack.app, { teamId: teamId || tenantId, enterpriseId, isEnterpriseInstall }));
  }
  return token ? webClient(slack, token) : undefined;
}

/** The workspaces that a bot reaches: its own, or those granted to it in an org. `self` is its `auth.test`. */
export async function teamsOf(bot: WebClient, self: AuthTestResponse): Promise<string[]> {
  if (!self.is_enterprise_install && self.team_id && self.team_id !== self.enterprise_id) return [self.team_id];
  const teams: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await bot.auth.teams.list({ limit: 1000, cursor });
    teams.push(...(page.teams ?? []).flatMap((team) => team.id ?? []));
    cursor = page.response_metadata?.next_cursor;
  } while (cursor);
  return teams;
}
