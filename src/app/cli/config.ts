// The app's settings, in groups, so that each command asks only for what it needs. docs/reference.md lists them.

import { z } from "zod";
import { DEFAULT_DATABASE_URL } from "../../core/settings.ts";
import type { VaultOptions } from "../../create-vault.ts";
import { parseKeyring } from "../../crypto/keyring.ts";
import { baseAddress } from "../../net/address.ts";
import { commandProblem } from "../../platforms/slack/manifest.ts";
import type { Provider } from "../../providers/provider.ts";
import { targetOf } from "../../store/url.ts";
import { readProviders } from "./providers.ts";
import type { Reader } from "./reader.ts";

export type StorageConfig = Pick<
  VaultOptions,
  "unusedDays" | "uninstallGraceDays" | "auditRetentionDays" | "auditCalls" | "providerTimeoutMs"
> & {
  databaseUrl: string;
  keys: string | undefined;
};

export interface SiteConfig {
  publicUrl: string;
  proof: "code" | "signin";
  vaultCommand: string;
  lookupCommand: string;
  slackBaseUrl: string;
}

export interface SlackConfig {
  signingSecret?: string;
  appToken?: string;
  botToken?: string;
  clientId?: string;
  clientSecret?: string;
}

export interface ServeConfig {
  storage: StorageConfig;
  site: SiteConfig;
  slack: SlackConfig;
  providers: Provider[];
  writes: "allow" | "ask" | "deny";
  policyPath?: string;
  port: number;
  host?: string;
  metricsToken?: string;
  logLevel: string;
}

export function readDatabaseUrl(reader: Reader): string {
  const url = reader.secret("DATABASE_URL") ?? DEFAULT_DATABASE_URL;
  reader.check("DATABASE_URL: ", () => targetOf(url));
  return url;
}

export function readStorage(reader: Reader): StorageConfig {
  const kinds = z
    .string()
    .toLowerCase()
    .pipe(z.enum(["writes", "all", "off"]));
  const auditCalls = reader.parse("VAULT_AUDIT_CALLS", kinds, "writes, all or off");
  const keys = reader.secret("VAULT_KEYS");
  reader.require("VAULT_KEYS", keys, "Make a key with `bolt-vault keys generate`, or run `bolt-vault init`.");
  if (keys) reader.check("VAULT_KEYS: ", () => parseKeyring(keys));
  const days = (name: string): number | undefined =>
    reader.parse(name, z.coerce.number().positive(), "a number of days above zero");
  return {
    databaseUrl: readDatabaseUrl(reader),
    keys,
    unusedDays: days("VAULT_UNUSED_DAYS"),
    uninstallGraceDays: days("VAULT_UNINSTALL_GRACE_DAYS"),
    auditRetentionDays: days("VAULT_AUDIT_RETENTION_DAYS"),
    auditCalls: auditCalls === "off" ? undefined : auditCalls,
    providerTimeoutMs: reader.between("VAULT_PROVIDER_TIMEOUT_MS", 100, 120_000),
  };
}

export function readSite(reader: Reader): SiteConfig {
  const address = (name: string): string | undefined =>
    reader.text(name) && reader.check("", () => baseAddress(name, reader.text(name)));
  const command = (name: string, fallback: string): string => {
    const value = reader.text(name)?.toLowerCase().replace(/^\/?/, "/") ?? fallback;
    const problem = commandProblem(value);
    if (problem) reader.problems.push(`${name} ${problem}`);
    return value;
  };
  reader.require(
    "PUBLIC_URL",
    reader.text("PUBLIC_URL"),
    "It is the https:// address at which browsers and Slack reach this app.",
  );
  const site = {
    publicUrl: address("PUBLIC_URL") ?? "",
    proof: reader.oneOf("VAULT_PROOF", ["code", "signin"]) ?? "code",
    vaultCommand: command("VAULT_COMMAND", "/vault"),
    lookupCommand: command("LOOKUP_COMMAND", "/user"),
    slackBaseUrl: address("SLACK_BASE_URL") ?? "https://slack.com",
  };
  if (site.publicUrl.endsWith("/slack/events")) {
    reader.problems.push("PUBLIC_URL must not end in /slack/events: the app adds that itself.");
  }
  if (site.vaultCommand === site.lookupCommand) reader.problems.push("VAULT_COMMAND and LOOKUP_COMMAND must differ.");
  return site;
}

export function readSlack(reader: Reader): SlackConfig {
  const token = (name: string): string | undefined => {
    const value = reader.secret(name);
    reader.parse(name, z.string().regex(/^[\x21-\x7e]+$/), "one word, as Slack shows it", value);
    if (name.endsWith("_SECRET") && /^(xox.|xapp)[-.]/.test(value ?? "")) {
      reader.problems.push(`${name} holds a token. Copy the secret from the Slack app's Basic Information page.`);
    }
    return value;
  };
  return {
    signingSecret: token("SLACK_SIGNING_SECRET"),
    appToken: token("SLACK_APP_TOKEN"),
    botToken: token("SLACK_BOT_TOKEN"),
    clientId: reader.text("SLACK_CLIENT_ID"),
    clientSecret: token("SLACK_CLIENT_SECRET"),
  };
}

/** Everything. The caller decides when to call `reader.finish()`. */
export function readServe(reader: Reader): ServeConfig {
  const site = readSite(reader);
  const storage = readStorage(reader);
  const slack = readSlack(reader);
  const basics = "Copy it from the Slack app's Basic Information page.";
  if (!slack.appToken) reader.require("SLACK_SIGNING_SECRET", slack.signingSecret, basics);
  if (slack.clientId || slack.clientSecret || site.proof === "signin") {
    reader.require("SLACK_CLIENT_ID", slack.clientId, basics);
    reader.require("SLACK_CLIENT_SECRET", slack.clientSecret, basics);
  } else {
    const advice =
      "Copy it from the Slack app's Install App page, or set SLACK_CLIENT_ID and SLACK_CLIENT_SECRET for many workspaces.";
    reader.require("SLACK_BOT_TOKEN", slack.botToken, advice);
  }
  const problemsBefore = reader.problems.length;
  const providers = readProviders(reader);
  if (providers.length === 0 && reader.problems.length === problemsBefore) {
    reader.problems.push(
      "No provider is on. Set SALESFORCE_CLIENT_ID and SALESFORCE_CLIENT_SECRET, or those of another provider.",
    );
  }
  return {
    storage,
    site,
    slack,
    providers,
    writes: reader.oneOf("VAULT_WRITES", ["allow", "ask", "deny"]) ?? "allow",
    policyPath: reader.text("VAULT_POLICY"),
    port: reader.parse("PORT", z.coerce.number().int().min(0).max(65_535), "a port number") ?? 3000,
    host: reader.text("HOST"),
    metricsToken: reader.secret("METRICS_TOKEN"),
    logLevel: reader.oneOf("LOG_LEVEL", ["debug", "info", "warn", "error", "silent"]) ?? "info",
  };
}
