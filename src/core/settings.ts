import { pino } from "pino";
import { type Keyring, parseKeyring } from "../crypto/keyring.ts";
import { codeOf, VaultError } from "../errors.ts";
import type { Logger } from "../log.ts";
import { baseAddress } from "../net/address.ts";
import { isProviderId, type Provider } from "../providers/provider.ts";
import { DAY, SECOND } from "../time.ts";
import type { VaultEvent } from "./audit/hook.ts";
import type { Policy } from "./policy.ts";

export interface CoreOptions<Id extends string = string> {
  /** Where browsers reach this app. HTTPS, except on loopback. */
  publicUrl: string | undefined;
  /** `ID:KEY,ID:KEY…`, or a function that fetches that text from a KMS or secrets manager. It is called once. */
  keys: string | undefined | (() => string | Promise<string>);
  providers: readonly Provider<Id>[];
  /** `file:PATH` or `postgresql://…`. Default: `file:./data/vault.db`. */
  databaseUrl?: string;
  /** How a browser proves whose it is: a code typed into the chat (the default), or the platform's sign-in. */
  proof?: "code" | "signin";
  /** A connection unused for this long is ended and revoked. Default: 180. */
  unusedDays?: number;
  /** How long after an uninstall a reinstall still restores the connections. Default: 7. */
  uninstallGraceDays?: number;
  /** Default: 365. */
  auditRetentionDays?: number;
  /** Records each write, or each call, in the audit, with its path. A write that cannot be recorded is not sent. */
  auditCalls?: "writes" | "all";
  /** How long a caller waits for a provider. A refresh that has left goes on regardless. Default: 20,000. */
  providerTimeoutMs?: number;
  /** Sees every call before it is sent, and gives `"allow"`, `"deny"` or `"ask"`. If it throws, the call is denied. */
  policy?: Policy;
  /** Told of each audit event of this instance. Nothing waits for it, and what it throws is only logged. */
  onEvent?: (event: VaultEvent) => unknown;
  /** Default: pino, to standard output. */
  logger?: Logger;
  /** The clock, in epoch milliseconds. */
  now?: () => number;
}

export interface Settings {
  publicUrl: string;
  databaseUrl: string;
  proof: "code" | "signin";
  unusedMs: number;
  uninstallGraceMs: number;
  auditRetentionMs: number;
  auditCalls: CoreOptions["auditCalls"];
  policy: Policy | undefined;
  timeoutMs: number;
  /** How long a caller waits for a refresh. */
  waitMs: number;
}

export const DEFAULT_DATABASE_URL = "file:./data/vault.db";

/** Checks what a developer passed, and fills in the defaults. Throws `invalid_config`. */
export async function readOptions(options: CoreOptions): Promise<{
  settings: Settings;
  keyring: Keyring;
  providers: readonly Provider[];
  log: Logger;
  now: () => number;
}> {
  const positive = (name: keyof CoreOptions & `${string}${"Days" | "Ms"}`, fallback: number): number => {
    const value = options[name] ?? fallback;
    if (Number.isFinite(value) && value > 0) return value;
    throw new VaultError("invalid_config", `${name} must be a number above zero.`);
  };
  const proof = options.proof ?? "code";
  if (proof !== "code" && proof !== "signin") {
    throw new VaultError("invalid_config", 'proof must be "code" or "signin".');
  }
  if (options.policy !== undefined && typeof options.policy !== "function") {
    throw new VaultError(
      "invalid_config",
      'policy must be a function, such as (call) => (call.writes ? "ask" : "allow").',
    );
  }
  if (options.onEvent !== undefined && typeof options.onEvent !== "function") {
    throw new VaultError("invalid_config", "onEvent must be a function.");
  }
  if (![undefined, "writes", "all"].includes(options.auditCalls)) {
    throw new VaultError("invalid_config", 'auditCalls must be "writes" or "all", or be left out.');
  }
  checkProviderIds(options.providers);

  const timeoutMs = positive("providerTimeoutMs", 20 * SECOND);
  const settings = {
    publicUrl: baseAddress("publicUrl", options.publicUrl),
    databaseUrl: options.databaseUrl || DEFAULT_DATABASE_URL,
    proof,
    unusedMs: positive("unusedDays", 180) * DAY,
    uninstallGraceMs: positive("uninstallGraceDays", 7) * DAY,
    auditRetentionMs: positive("auditRetentionDays", 365) * DAY,
    auditCalls: options.auditCalls,
    policy: options.policy,
    timeoutMs,
    waitMs: timeoutMs * 1.25,
  };
  const keyring = parseKeyring(await keysOf(options));
  return {
    settings,
    keyring,
    providers: options.providers,
    log: options.logger ?? pino(),
    now: options.now ?? Date.now,
  };
}

async function keysOf({ keys }: CoreOptions): Promise<string> {
  try {
    return String((typeof keys === "function" ? await keys() : keys) ?? "");
  } catch (error) {
    throw new VaultError("invalid_config", `The function that fetches the keys failed (${codeOf(error)}).`);
  }
}

function checkProviderIds(providers: readonly Provider[]): void {
  if (!Array.isArray(providers) || providers.some((provider) => typeof provider !== "object")) {
    throw new VaultError(
      "invalid_config",
      "providers must be an array of called presets, as in [github({ clientId, clientSecret })].",
    );
  }
  for (const [index, { id, oauth }] of providers.entries()) {
    const issuer = oauth?.issuer;
    if (!isProviderId(id ?? "")) {
      const rule = 'up to 32 lower-case letters, digits or _, starting with a letter, and not "slack"';
      throw new VaultError("invalid_config", `The ID of provider ${index + 1} must be ${rule}.`);
    }
    const twin = providers
      .slice(0, index)
      .find((other) => other.id === id || (issuer && other.oauth?.issuer === issuer));
    if (twin) {
      throw new VaultError("invalid_config", `Providers ${twin.id} and ${id} share an ID or an issuer. Keep one.`);
    }
  }
}
