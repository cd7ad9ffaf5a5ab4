// The two ways in which Bolt gets bot tokens from the vault.

import type { AuthorizeResult, AuthorizeSourceData, InstallationStore } from "@slack/bolt";
import { hasCode, loggable, VaultError } from "../../../errors.ts";
import { textAt } from "../../../net/json.ts";
import { within } from "../../../time.ts";
import type { SlackContext } from "../context.ts";
import { handleRemoval } from "../lifecycle/events.ts";
import { sourceOf } from "../source.ts";
import { boltInstallation, findInstallation, openInstallation, saveInstallation } from "./installations.ts";

/** Why a request has no bot token, or a token that is not enough. `authorize` leaves it in Bolt's context. */
export type BotTrouble = { kind: "not_installed" | "unavailable" } | { kind: "missing_scope"; scopes: string[] };

/** Bolt authorizes before anything can acknowledge, so this comes out of Slack's three seconds. */
const AUTHORIZE_LIMIT_MS = 1300;

/** Never rejects: Bolt would then run no listener, and the person would hear nothing. */
export async function authorize(
  slack: SlackContext,
  source: AuthorizeSourceData<boolean>,
  body?: unknown,
): Promise<AuthorizeResult> {
  if (slack.botToken) return { botToken: slack.botToken.reveal() };
  const trouble = (vaultBotTrouble: BotTrouble): AuthorizeResult => ({ vaultBotTrouble });
  const lookUp = async (): Promise<AuthorizeResult> => {
    // For a button in a modal, Bolt names the sender's workspace, which may not have the app.
    const row = await findInstallation(slack, textAt(body, "view", "id") ? sourceOf(body).place : source);
    if (!row) return trouble({ kind: "not_installed" });
    const { grant } = await openInstallation(slack, row);
    const { bot } = boltInstallation(grant);
    const scopes = slack.scopes.filter((scope) => !grant.grantedScopes.includes(scope));
    const unconnected = scopes.length > 0 ? trouble({ kind: "missing_scope", scopes }) : {};
    return { botToken: bot?.token, botId: bot?.id || undefined, botUserId: bot?.userId, ...unconnected };
  };
  try {
    return (await within(AUTHORIZE_LIMIT_MS, slack.core.work.track(lookUp()))) ?? trouble({ kind: "unavailable" });
  } catch (error) {
    slack.core.log.warn(loggable(error), "no bot token for a request");
    return trouble({ kind: hasCode(error, "needs_connection", "decrypt_failed") ? "not_installed" : "unavailable" });
  }
}

export function installationStore(slack: SlackContext): InstallationStore {
  return {
    storeInstallation: (installation) => saveInstallation(slack, installation),
    fetchInstallation: async (query) => {
      const row = await findInstallation(slack, query);
      if (!row) {
        throw new VaultError("needs_connection", "The app is not installed in this workspace. Install it first.");
      }
      return boltInstallation((await openInstallation(slack, row)).grant);
    },
    deleteInstallation: (query) => handleRemoval(slack, query),
  };
}
