// The options of every vault, and their names, by which a mistyped one is noticed.

import type { CoreOptions } from "./core/settings.ts";
import type { OptionNames } from "./unknown-options.ts";

export interface CommonOptions<Id extends string = string> extends CoreOptions<Id> {
  /** Upkeep runs about once a minute: by default once the vault has its bot, and with `automatic` at once. With `manual`, you call `upkeep()`. */
  upkeep?: "automatic" | "manual";
}

export const COMMON_OPTIONS: OptionNames<CommonOptions> = {
  publicUrl: true,
  keys: true,
  providers: true,
  databaseUrl: true,
  proof: true,
  unusedDays: true,
  uninstallGraceDays: true,
  auditRetentionDays: true,
  auditCalls: true,
  providerTimeoutMs: true,
  policy: true,
  onEvent: true,
  logger: true,
  now: true,
  upkeep: true,
};
