// An installation is stored as a connection of the tenant's BOT, so that it is sealed, re-keyed and refreshed under a
// lease like any other. Bolt's own rotation takes no lock, and can overwrite a reinstall.
import type { Installation } from "@slack/bolt";
import { recheck, restore } from "../../../core/lifecycle/tenants.ts";
import { findConnection, newConnection, type OpenedConnection } from "../../../core/records/connections.ts";
import { openUsable } from "../../../core/refresh/connection-state.ts";
import { freshGrant } from "../../../core/refresh/refresh.ts";
import { VaultError } from "../../../errors.ts";
import { OAuthClient } from "../../../oauth/client.ts";
import type { Grant } from "../../../oauth/grant.ts";
import { BOT, type ConnectionKey } from "../../../owner.ts";
import type { Provider } from "../../../providers/provider.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { HOUR, SECOND } from "../../../time.ts";
import { type SlackContext, slackBaseUrl } from "../context.ts";
import type { Place } from "../payload.ts";
import { tenantOf } from "../source.ts";

/** `placeId` is the workspace's ID, or the org's for an org-wide installation. */
function connectionKeyOf(tenantId: string, placeId: string): ConnectionKey {
  return { tenantId, userId: BOT, provider: `slack:${placeId}` };
}

export function installationsOf(slack: SlackContext, tenantId: string): Promise<ConnectionRow[]> {
  return slack.core.store.connections.list({ tenantId, userId: BOT });
}

/** The installation that serves a place: its own, the one it had before it joined its org, or the org's. */
export async function findInstallation(slack: SlackContext, place: Place): Promise<ConnectionRow | undefined> {
  const { teamId, enterpriseId } = place;
  const own = teamId ? [connectionKeyOf(tenantOf(place), teamId)] : [];
  const org = enterpriseId ? [connectionKeyOf(enterpriseId, enterpriseId)] : [];
  const former = teamId && enterpriseId ? [connectionKeyOf(teamId, teamId)] : [];
  for (const key of place.isEnterpriseInstall ? [...org, ...own] : [...own, ...former, ...org]) {
    const row = await findConnection(slack.core, key);
    if (row) return row;
  }
  return undefined;
}

/** An installation with a live token. Throws `needs_connection` once Slack has refused to rotate it. */
export async function openInstallation(slack: SlackContext, row: ConnectionRow): Promise<OpenedConnection> {
  return freshGrant(slack.core, openUsable(slack.core, row, row), slack.core.log);
}

/** What Bolt knows of an installation, with the current token. It has no refresh token, so Bolt leaves rotation to us. */
export function boltInstallation({ accessToken, grantedScopes, account }: Grant): Installation {
  const kept: Installation = JSON.parse(account?.details?.installation ?? "{}");
  return {
    ...kept,
    bot: { id: kept.bot?.id ?? "", userId: kept.bot?.userId ?? "", token: accessToken, scopes: grantedScopes },
  };
}

/** Stores a new installation in place of any earlier one there, and restores what an uninstall suspended. */
export async function saveInstallation(slack: SlackContext, installation: Installation): Promise<void> {
  const { core } = slack;
  const { bot, team, enterprise, user } = installation;
  const teamId = installation.isEnterpriseInstall ? undefined : team?.id;
  const tenantId = tenantOf({ teamId, enterpriseId: enterprise?.id });
  if (!bot || !tenantId) {
    throw new VaultError("invalid_argument", "This installation has no bot. Ask Slack for bot scopes.");
  }
  if (bot.refreshToken && !slack.client) {
    throw new VaultError("invalid_config", "Slack rotates this bot token. Pass slack.clientId and slack.clientSecret.");
  }

  // The installer's user token is dropped: whoever ran a listener would otherwise be handed it.
  const kept = { ...installation, user: { id: user.id }, bot: { id: bot.id, userId: bot.userId } };
  const expiresAt = bot.expiresAt === undefined ? undefined : bot.expiresAt * SECOND;
  const key = connectionKeyOf(tenantId, teamId ?? tenantId);
  const row = newConnection(core, key, teamId ?? "", {
    accessToken: bot.token,
    refreshToken: bot.refreshToken,
    apiUrl: "",
    expiresAt,
    refreshAt: expiresAt === undefined ? Number.MAX_SAFE_INTEGER : expiresAt - 2 * HOUR,
    requestedScopes: bot.scopes,
    grantedScopes: bot.scopes,
    account: {
      id: key.provider,
      name: team?.name ?? enterprise?.name ?? tenantId,
      details: { installation: JSON.stringify(kept) },
    },
  });
  for (let saved = false; !saved; ) {
    const old = await findConnection(core, key);
    saved = await core.store.atomically(async ({ connections }) => {
      if (old) await connections.remove({ id: old.id });
      await connections.add(row);
      return true;
    });
  }
  core.audit.record("installed", { tenantId }, { actor: user.id, detail: teamId ?? "org" });
  await restore(core, { tenantId }, enterprise ? teamId : undefined);
  // Only Slack can say who has left meanwhile, and whom else in an org this workspace serves.
  await recheck(core, tenantId);
}

/** Slack's token endpoint, described like any other provider's. */
export function botClient(slack: SlackContext): OAuthClient | undefined {
  if (!slack.client) return undefined;
  const provider: Provider = {
    id: "slack",
    name: "Slack",
    kind: "slack",
    client: slack.client,
    api: {},
    oauth: {
      grant: "authorization_code",
      scopes: [],
      get tokenUrl() {
        return `${slackBaseUrl(slack)}/api/oauth.v2.access`;
      },
      normalizeReply: (reply) => ({ ...reply, token_type: "bearer" }),
      classify: ({ error }) => {
        if (["invalid_refresh_token", "account_inactive", "token_revoked"].includes(error)) return "dead";
        return error === "bad_client_secret" ? "operator" : undefined;
      },
    },
  };
  return new OAuthClient(provider, { redirectUri: "", timeoutMs: slack.core.settings.timeoutMs, now: slack.core.now });
}
