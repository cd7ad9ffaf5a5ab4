import { isLoopback, onHosts, secureUrl } from "../net/address.ts";
import { type Fields, textAt } from "../net/json.ts";
import { type Account, actsAsApp, type Provider, type Tokens } from "../providers/provider.ts";
import { HOUR, MINUTE, SECOND } from "../time.ts";
import { accountServer, type GrantOrigin, originOf } from "./origin.ts";
import type { Failure } from "./refusal.ts";

/** Everything secret or security-relevant about a connection. It is stored only sealed. */
export interface Grant extends Tokens {
  /** When the access token stops working, if the provider said. */
  expiresAt?: number;
  /** When to refresh ahead of that. */
  refreshAt: number;
  requestedScopes: string[];
  grantedScopes: string[];
  account?: Omit<Account, "apiUrl">;
  /** The server at which `account.id` is unique, where the provider's ID does not tell. It never changes. */
  accountServer?: string;
  /** What the callback said of the account. It came through the browser, so the vault decides nothing by it. */
  callbackDetails?: Record<string, string>;
  /** Undefined in a grant of release 1.0, until its next refresh. */
  origin?: GrantOrigin;
  /** It was imported, and its account is not known yet. `reply` is the latest refresh's, which may name the account. */
  unidentified?: { reply?: Fields; retryAt?: number };
  /** Hashes of the tokens that were imported for this connection, latest first. */
  importMarks?: string[];
}

/** With no `expires_in`, a token's life is unknown rather than endless. */
const UNKNOWN_LIFE_REFRESH_MS = HOUR;
const REFRESH_AHEAD_MS = 5 * MINUTE;

/** A grant before its first token. */
export function blankGrant(provider: Provider, scopes: readonly string[]): Grant {
  return {
    accessToken: "",
    apiUrl: provider.api.url ?? "",
    expiresAt: 0,
    refreshAt: 0,
    requestedScopes: [...scopes],
    grantedScopes: [...scopes],
    origin: originOf(provider),
    accountServer: accountServer(provider),
  };
}

/** The account as a caller sees it. Where only the callback says anything of it, that is also its ID and name. */
export function accountOf({ account, callbackDetails }: Grant): Grant["account"] {
  if (!callbackDetails) return account;
  const id = Object.values(callbackDetails).join(":");
  return { id, name: id, ...account, details: { ...callbackDetails, ...account?.details } };
}

/**
 * Folds a token reply into a grant, field by field. A reply that is unusable gives a failure, yet its refresh token is
 * still taken: the old one may be spent.
 */
export function applyReply(
  provider: Provider,
  before: Grant,
  reply: Fields,
  sentAt: number,
): { grant: Grant; failure?: Failure } {
  const refreshToken = typeof reply.refresh_token === "string" && reply.refresh_token ? reply.refresh_token : undefined;
  const grant = { ...before, refreshToken: refreshToken ?? before.refreshToken };

  const accessToken = textAt(reply, "access_token");
  // A token with control characters would make `Headers` throw an error that quotes it.
  if (!accessToken || !/^[\x20-\x7e]+$/.test(accessToken)) {
    return { grant, failure: { kind: "transient", code: "unreadable_reply" } };
  }
  // A first token is kept even where it cannot be used, so that it can be revoked.
  grant.accessToken ||= actsAsApp(provider.oauth) ? "" : accessToken;
  if ((textAt(reply, "token_type") ?? "bearer").toLowerCase() !== "bearer") {
    return { grant, failure: { kind: "operator", code: "unknown_token_type" } };
  }
  const namedApiUrl = provider.api.urlFromReply?.(reply)?.replace(/\/+$/, "");
  if (namedApiUrl && !isOwnAddress(provider, namedApiUrl)) {
    return { grant, failure: { kind: "operator", code: "api_host_not_allowed" } };
  }

  const lifeMs = Number(textAt(reply, "expires_in")) * SECOND;
  const known = Number.isFinite(lifeMs) && lifeMs >= 0;
  return {
    grant: {
      ...grant,
      accessToken,
      apiUrl: namedApiUrl ?? before.apiUrl,
      expiresAt: known ? sentAt + lifeMs : undefined,
      refreshAt: sentAt + (known ? lifeMs - Math.min(REFRESH_AHEAD_MS, lifeMs / 4) : UNKNOWN_LIFE_REFRESH_MS),
      grantedScopes: scopesIn(reply.scope) ?? before.grantedScopes,
      ...(before.unidentified && { unidentified: { reply: withoutTokens(reply) } }),
    },
  };
}

function withoutTokens(reply: Fields): Fields {
  return Object.fromEntries(Object.entries(reply).filter(([name]) => !name.endsWith("token")));
}

function scopesIn(scope: unknown): string[] | undefined {
  const list =
    typeof scope === "string"
      ? scope.split(/[\s,]+/)
      : Array.isArray(scope)
        ? scope.filter((one) => typeof one !== "object").map(String)
        : [];
  return list.some(Boolean) ? list.filter(Boolean) : undefined;
}

export function hasExpired(grant: Grant, now: number): boolean {
  return grant.expiresAt !== undefined && now >= grant.expiresAt;
}

/** Those of `wanted` that the provider did not grant. */
export function missingScopes(provider: Provider, grant: Grant, wanted: readonly string[]): string[] {
  const granted = grant.grantedScopes;
  return wanted.filter((scope) => !granted.includes(scope) && !provider.oauth.impliesScope?.(granted, scope));
}

/** Whether a token or the client secret may be sent to an address that a reply, a callback or a hook named. */
export function isOwnAddress(provider: Provider, address: string): boolean {
  const url = secureUrl(address);
  if (!url) return false;
  const { issuer, tokenUrl, userinfoUrl, revokeUrl, hosts } = provider.oauth;
  const configured = [tokenUrl, issuer, provider.api.url, userinfoUrl, revokeUrl].flatMap(
    (known) => secureUrl(known ?? "") ?? [],
  );
  if (configured[0] && isLoopback(configured[0])) return isLoopback(url);
  return onHosts(url, hosts) || configured.some((known) => known.origin === url.origin);
}
