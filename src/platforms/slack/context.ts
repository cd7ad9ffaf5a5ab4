import type { App } from "@slack/bolt";
import type { Core } from "../../core/core.ts";
import { isServerless } from "../../core/settle.ts";
import { VaultError } from "../../errors.ts";
import { baseAddress } from "../../net/address.ts";
import { Secret } from "../../secret.ts";
import type { OptionNames } from "../../unknown-options.ts";
import { answersLast } from "./bolt-internals.ts";
import { BOT_SCOPES, commandProblem } from "./manifest.ts";

export interface SlackOptions {
  /** The slash command for connections and admin actions. Default: `/vault`. */
  command?: string;
  /** A line or two of mrkdwn about your own commands, shown first in the vault's help. */
  help?: string;
  /** Lets the vault draw the App Home tab. Off by default, since your app may have its own. */
  home?: boolean;
  /** For `vault.authorize` in one workspace. Not needed when your app passes Bolt a `token`. */
  botToken?: string;
  /** The Slack app's credentials. They turn on `/slack/install`, Slack's token rotation and Sign in with Slack. */
  clientId?: string;
  clientSecret?: string;
  /** Bot scopes that your listeners need, beyond the vault's own. */
  scopes?: readonly string[];
  /** Default: that of the attached app's client, which is `https://slack.com` unless you changed it. */
  baseUrl?: string;
}

export const SLACK_OPTIONS: OptionNames<SlackOptions> = {
  command: true,
  help: true,
  home: true,
  botToken: true,
  clientId: true,
  clientSecret: true,
  scopes: true,
  baseUrl: true,
};

/** What every part of the Slack side shares. */
export interface SlackContext {
  readonly core: Core;
  readonly command: string;
  readonly help: string | undefined;
  readonly home: boolean;
  readonly botToken: Secret | undefined;
  readonly client: { id: string; secret: Secret } | undefined;
  readonly scopes: readonly string[];
  readonly baseUrl: string | undefined;
  app?: App;
}

/** Checks what a developer passed. Throws `invalid_config`. */
export function readSlackOptions(options: SlackOptions = {}, proof?: string): Omit<SlackContext, "core"> {
  const { command = "/vault", clientId, clientSecret, botToken, baseUrl } = options;
  const problem = commandProblem(command);
  if (problem) throw new VaultError("invalid_config", `slack.command ${problem}`);
  if (Boolean(clientId) !== Boolean(clientSecret) || (proof === "signin" && !clientId)) {
    throw new VaultError(
      "invalid_config",
      "Installing and Sign in with Slack need both slack.clientId and slack.clientSecret.",
    );
  }
  return {
    command,
    help: options.help,
    home: options.home ?? false,
    botToken: botToken ? new Secret(botToken.trim()) : undefined,
    client: clientId && clientSecret ? { id: clientId.trim(), secret: new Secret(clientSecret.trim()) } : undefined,
    scopes: [...new Set([...BOT_SCOPES, ...(options.scopes ?? [])])],
    baseUrl: baseUrl === undefined ? undefined : baseAddress("slack.baseUrl", baseUrl),
  };
}

export function slackBaseUrl(slack: Pick<SlackContext, "baseUrl" | "app">): string {
  return slack.baseUrl ?? slack.app?.client.slackApiUrl.replace(/\/api\/?$/, "") ?? "https://slack.com";
}

/** Whether workspaces install the app through our own `/slack/install`. */
export function servesInstalls(slack: SlackContext): boolean {
  return slack.client !== undefined && slack.botToken === undefined;
}

/** Whether a single configured token, the vault's or the host app's, is the app's only bot. */
export function hasOneBot(slack: SlackContext): boolean {
  return (slack.botToken ?? slack.app?.client.token) !== undefined;
}

/** Where an admin reinstalls: our own page, or else Slack's list of the workspace's apps. */
export function reinstallUrl(slack: SlackContext): string {
  return servesInstalls(slack) ? `${slack.core.settings.publicUrl}/slack/install` : appsUrl(slackBaseUrl(slack));
}

export function appsUrl(baseUrl: string): string {
  return `${baseUrl.replace(/^https:\/\/(?=slack)/, "https://api.")}/apps`;
}

/** Where an org's admin gives an org-wide installation its workspaces. */
export function grantWorkspacesUrl(slack: SlackContext, orgId: string, appId: string): string {
  const [org, app] = [orgId, appId].map(encodeURIComponent);
  return `${slackBaseUrl(slack).replace(/^https:\/\/(?=slack)/, "https://app.")}/manage/${org}/integrations/profile/${app}/workspaces/add`;
}

/** Whether the process may be frozen as soon as Slack has its answer. */
export function mayFreeze({ app }: SlackContext): boolean {
  return isServerless() || (app !== undefined && answersLast(app));
}
