// Reaching Slack as the bot when there is no request to take a token from.
import type { WebClient } from "@slack/web-api";
import { VaultError } from "../errors.ts";
import type { Person } from "../vault/activate.ts";
import { webClient } from "./api.ts";
import { hostBotToken } from "./bolt-internals.ts";
import type { Hub } from "./hub.ts";
import { installationsOf, openInstallation } from "./installations.ts";

export type Where = Pick<Person, "tenantId" | "teamId">;

/** A bot of the tenant, preferably the given workspace's. Undefined if there is none. */
export async function findBot(hub: Hub, where: Where): Promise<WebClient | undefined> {
  const rows = hub.botToken ? [] : (await installationsOf(hub, where.tenantId)).filter((row) => row.state === "active");
  const row = rows.find(({ teamId }) => teamId === where.teamId) ?? rows[0];
  return row ? webClient(hub, (await openInstallation(hub, row)).grant.accessToken) : hostBot(hub, where);
}

export async function botFor(hub: Hub, where: Where): Promise<WebClient> {
  const bot = await findBot(hub, where);
  if (bot) return bot;
  throw new VaultError("invalid_config", "The app has no bot token for this workspace. An admin must reinstall it.");
}

/** The bot whose token the vault does not store: a configured one, or one that the host app's `authorize` gives. */
export async function hostBot(hub: Hub, { tenantId, teamId }: Where): Promise<WebClient | undefined> {
  let token = hub.botToken?.reveal();
  const enterpriseId = tenantId.startsWith("E") ? tenantId : undefined;
  for (const isEnterpriseInstall of enterpriseId ? [false, true] : [false]) {
    token ??=
      hub.app && (await hostBotToken(hub.app, { teamId: teamId || tenantId, enterpriseId, isEnterpriseInstall }));
  }
  return token ? webClient(hub, token) : undefined;
}
