// The options of `createVault`, and their names, by which a mistyped one is noticed.

import type { CoreOptions } from "./core/settings.ts";
import type { SlackOptions } from "./platforms/slack/context.ts";
import { type OptionNames, unknownOptions } from "./unknown-options.ts";

export interface VaultOptions<Id extends string = string> extends CoreOptions<Id> {
  slack?: SlackOptions;
  /** Upkeep runs about once a minute: by default from `attach` on, and with `automatic` at once. With `manual`, you call `upkeep()`. */
  upkeep?: "automatic" | "manual";
}

const VAULT: OptionNames<VaultOptions> = {
  publicUrl: true,
  keys: true,
  providers: true,
  databaseUrl: true,
  proof: true,
  unusedDays: true,
  uninstallGraceDays: true,
  auditRetentionDays: true,
  providerTimeoutMs: true,
  policy: true,
  onEvent: true,
  logger: true,
  now: true,
  slack: true,
  upkeep: true,
};

const SLACK: OptionNames<SlackOptions> = {
  command: true,
  help: true,
  home: true,
  botToken: true,
  clientId: true,
  clientSecret: true,
  scopes: true,
  baseUrl: true,
};

export function optionWarnings(options: VaultOptions): string[] {
  const slackNames = Object.keys(SLACK);
  return [
    ...unknownOptions("createVault()", options, [...Object.keys(VAULT), ...slackNames.map((name) => `slack.${name}`)]),
    ...unknownOptions("slack", options.slack, slackNames),
  ];
}
