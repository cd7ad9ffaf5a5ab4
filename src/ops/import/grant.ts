// Tokens from another system, checked and turned into a grant. No provider is called, and no message quotes a value.

import { apiDiffersByAccount } from "../../core/calls/address.ts";
import type { Core } from "../../core/core.ts";
import { type NamedOwner, readConnectionKey } from "../../core/registry/owners.ts";
import { clientFor, requireOffered } from "../../core/registry/providers.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import { blankGrant, type Grant, isOwnAddress } from "../../oauth/grant.ts";
import { isDevelopersClient } from "../../oauth/origin.ts";
import type { ConnectionKey } from "../../owner.ts";
import { actsAsApp, type Provider } from "../../providers/provider.ts";
import { HOUR, MINUTE } from "../../time.ts";

/** A connection that another system holds. A refresh token alone is enough. */
export type ImportedConnection<Id extends string = string> = NamedOwner<Id> & {
  refreshToken?: string;
  accessToken?: string;
  /** When the access token ends: a date, or epoch milliseconds. */
  expiresAt?: Date | number;
  /** What was granted. Default: the provider's configured scopes. */
  scopes?: readonly string[];
  /** The API base, where it differs by account, such as Salesforce's `instance_url`. A refresh finds it too. */
  apiUrl?: string;
  /** Zoho's `accounts-server`, for an account in another data centre than the configured one. */
  accountsServer?: string;
  /** For an `apiToken()` that asks for one. */
  username?: string;
};

export interface Incoming {
  key: ConnectionKey;
  provider: Provider;
  grant: Grant;
  /** Stands for the token. A refresh token has the same under any owner, since two holders would spend each other's. */
  mark: string;
}

/** Throws `invalid_argument`, `unknown_provider` or `tenant_not_allowed`. */
export async function readIncoming(core: Core, given: ImportedConnection): Promise<Incoming> {
  const key = readConnectionKey(core, given);
  refuseSwapped(key, given);
  const { provider } = await clientFor(core, key);
  const { name, oauth } = provider;
  requireOffered(provider, key.tenantId);
  check(!actsAsApp(oauth), `${name} uses the app's own credentials, so there is nothing to import.`);
  check(
    !provider.mcp || isDevelopersClient(provider),
    `${name} is an MCP server. Set the clientId that these tokens were issued to, and have one person connect first.`,
  );
  const refreshToken = tokenIn(given.refreshToken, "refresh");
  const accessToken = tokenIn(given.accessToken, "access") ?? "";
  check(refreshToken ?? accessToken, "There is no token. Give a refresh token, an access token or both.");
  check(
    !oauth.paste || !refreshToken,
    `${name} takes a personal token. Give it as the access token, with no refresh token.`,
  );
  check(!oauth.paste || accessToken.length >= 8, "That token is too short to be whole. Export it again.");
  const username = oauth.paste?.asksUsername ? (given.username ?? "") : undefined;
  check(
    /^[\x20-\x39\x3b-\x7e]{1,255}$/.test(username ?? "none"),
    `${name} needs the username that goes with the token.`,
  );

  const scopes = given.scopes ?? [];
  check(
    Array.isArray(scopes) && scopes.every((scope) => typeof scope === "string"),
    "scopes must be an array of text.",
  );
  // They are asked for again at the next consent, which a provider would refuse (RFC 6749 §3.3).
  check(/^[\x20-\x7e]*$/.test(scopes.join("")), "A scope is not plain ASCII text. Correct it, or leave scopes out.");
  // The configured scopes count as asked for, so that another system's narrower choice makes nobody reconnect.
  const grant = blankGrant(provider, [...new Set([...oauth.scopes, ...scopes])]);
  const addresses = addressesIn(provider, given);
  check(refreshToken ?? addresses.apiUrl, `Without a refresh token, ${name} needs the API's address (api_url).`);
  const isUsable = accessToken !== "" && (!refreshToken || (addresses.apiUrl !== "" && !oauth.mustIdentify));
  const mark = refreshToken ? markOf(key, refreshToken) : markOf(key, accessToken, key.tenantId, key.userId);
  Object.assign(grant, addresses, { accessToken, refreshToken, username, importMarks: [mark], unidentified: {} });
  if (isUsable) Object.assign(grant, lifeOf(core, given.expiresAt));
  if (scopes.length > 0) grant.grantedScopes = [...scopes];
  return { key, provider, grant, mark };
}

/** Slack's, Google Chat's and Teams' IDs, Discord's and Telegram's numbers, an address, and a tenant of another platform. */
const ID_SHAPE =
  /^([TEUW][A-Z\d]{1,12}|[teuw]\d[a-z\d]{7,11}|@?team|(users|spaces)\/.+|29:.+|\d{1,21}|\S+@\S+\.[a-z]+|[a-z]{4,10}:.+)$/;

/** IDs are stored in the clear, and go into the audit and the log. So a token must never be taken for one. */
function refuseSwapped({ tenantId, userId }: ConnectionKey, { refreshToken, accessToken }: ImportedConnection): void {
  for (const id of [tenantId, userId].filter((id) => !ID_SHAPE.test(id))) {
    const isId = (token: unknown): boolean =>
      typeof token === "string" &&
      token !== "" &&
      // An ID of no known shape is told by its length: few are longer than a UUID, and few tokens are short.
      (ID_SHAPE.test(token) ? id.length > Math.min(token.length, 19) : id.length > 36 && token.length < 20);
    check(
      !isId(refreshToken) && !isId(accessToken),
      "An ID here looks like a token, and the token like an ID. Check that the two are not swapped.",
    );
  }
}

function markOf({ provider }: ConnectionKey, ...token: string[]): string {
  return fingerprint("imported", provider, ...token);
}

function tokenIn(token: unknown, kind: string): string | undefined {
  if (token === undefined || token === null || token === "") return undefined;
  const text = typeof token === "string" ? token.trim() : "";
  // With any other character it could not be sent, and the error that said so would quote it.
  check(/^[\x20-\x7e]{1,16384}$/.test(text), `The ${kind} token is not plain ASCII text on one line. Export it again.`);
  return text;
}

/** A file must not be able to send a token, or the client secret, anywhere but to the provider. */
function addressesIn(provider: Provider, given: ImportedConnection): Pick<Grant, "apiUrl" | "tokenUrl"> {
  const { name, oauth, api } = provider;
  const apiUrl = given.apiUrl ? String(given.apiUrl).replace(/\/+$/, "") : undefined;
  check(
    !apiUrl || (isOwnAddress(provider, apiUrl) && !/[?#]/.test(apiUrl)),
    `The API's address is not one of ${name}'s. Correct it, or leave it out.`,
  );
  const tokenUrl = given.accountsServer
    ? oauth.tokenUrlFromCallback?.(new URLSearchParams({ "accounts-server": given.accountsServer }))
    : undefined;
  check(!tokenUrl || isOwnAddress(provider, tokenUrl), `The accounts server is not one of ${name}'s.`);
  return { apiUrl: (apiDiffersByAccount(provider) ? apiUrl : undefined) ?? api.url ?? "", tokenUrl };
}

function lifeOf(core: Core, given: Date | number | undefined): Pick<Grant, "expiresAt" | "refreshAt"> {
  if (given === undefined || given === null) return { expiresAt: undefined, refreshAt: core.now() + HOUR };
  const expiresAt = new Date(given).getTime();
  check(Number.isFinite(expiresAt), "expiresAt must be a Date, or epoch milliseconds.");
  return { expiresAt, refreshAt: expiresAt - 5 * MINUTE };
}

function check(condition: unknown, problem: string): void {
  if (!condition) throw new VaultError("invalid_argument", problem);
}
