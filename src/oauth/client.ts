import { codeChallenge, randomToken } from "../crypto/tokens.ts";
import { hasCode, VaultError } from "../errors.ts";
import type { Fields } from "../net/json.ts";
import { actsAsApp, type Provider } from "../providers/provider.ts";
import { discover } from "./discovery.ts";
import { applyReply, blankGrant, type Grant, isOwnAddress } from "./grant.ts";
import { codeExchange, renewal } from "./grant-types.ts";
import { offlineParams } from "./offline.ts";
import { cameFrom, type GrantOrigin, originOf } from "./origin.ts";
import type { Failure } from "./refusal.ts";
import { canRevoke, checkToken, identify, revoke, type Verdict } from "./requests.ts";
import { requestToken } from "./token-endpoint.ts";

/** One trip through the provider's consent page. */
export interface Authorization {
  codeVerifier: string;
  scopes: string[];
  origin?: GrantOrigin;
}

/** With both set, tokens were issued but cannot be used: the caller must still store or revoke them. */
export type GrantOutcome = { grant: Grant; failure?: undefined } | { grant?: Grant; failure: Failure };

export interface ClientSettings {
  redirectUri: string;
  timeoutMs: number;
  now: () => number;
}

const OTHER_ORIGIN: Failure = { kind: "transient", code: "settings_changed" };

/**
 * The OAuth 2 protocol against one provider. It stores nothing, retries nothing and locks nothing. It sends no code or
 * token that came from another server or client.
 */
export class OAuthClient {
  readonly provider: Provider;
  readonly settings: ClientSettings;
  #discovered: Promise<Provider> | undefined;

  constructor(provider: Provider, settings: ClientSettings) {
    this.provider = provider;
    this.settings = settings;
  }

  /** The provider with its addresses. Discovery waits for first use, so an issuer's outage cannot stop a start. */
  async resolved(): Promise<Provider> {
    const { issuer, tokenUrl } = this.provider.oauth;
    if (tokenUrl || !issuer) return this.provider;
    this.#discovered ??= discover(this.provider, issuer, this.settings.timeoutMs).catch((error: unknown) => {
      this.#discovered = undefined;
      throw error;
    });
    return this.#discovered;
  }

  async authorizeUrl(state: string, { codeVerifier, scopes }: Authorization): Promise<string> {
    const provider = await this.resolved();
    if (!provider.oauth.authorizeUrl) {
      throw new VaultError("provider_misconfigured", `${provider.name} has no authorize URL. Add one to its settings.`);
    }
    const url = new URL(provider.oauth.authorizeUrl);
    const params = {
      ...offlineParams(provider, url, scopes),
      ...provider.oauth.authorizeParams,
      response_type: "code",
      client_id: provider.client.id,
      redirect_uri: this.settings.redirectUri,
      state,
      // Some OpenID servers demand one. Nothing checks it, since the ID token is thrown away.
      ...(scopes.includes("openid") && { nonce: randomToken() }),
      ...(scopes.length > 0 && { scope: scopes.join(provider.oauth.scopeSeparator ?? " ") }),
      ...(provider.oauth.pkce !== false && {
        code_challenge: codeChallenge(codeVerifier),
        code_challenge_method: "S256",
      }),
    };
    for (const [name, value] of Object.entries(params)) url.searchParams.set(name, value);
    return url.href;
  }

  /** Whether a callback, successful or not, can have come from this provider (RFC 9207 §2.4). */
  async issued(query: URLSearchParams): Promise<boolean> {
    const { issuer, issuerAlias, requiresIss } = (await this.resolved()).oauth;
    const iss = query.get("iss");
    if (iss === null) return !requiresIss;
    // An Entra issuer that serves many tenants calls itself by a template.
    const names = [iss, iss.replace(/\/[\da-f-]{36}\//, "/{tenantid}/")];
    return issuer === undefined || iss === issuer || names.some((name) => name === issuerAlias);
  }

  /** Redeems a callback's code and finds out whose account it is. */
  async exchange(query: URLSearchParams, { codeVerifier, scopes, origin }: Authorization): Promise<GrantOutcome> {
    if (!cameFrom(this.provider, { origin })) return { failure: OTHER_ORIGIN };
    const provider = await this.resolved();
    const { redirectUri, timeoutMs, now } = this.settings;
    const chosenUrl = provider.oauth.tokenUrlFromCallback?.(query);
    if (chosenUrl && !isOwnAddress(provider, chosenUrl)) {
      return { failure: { kind: "dead", code: "token_host_not_allowed" } };
    }
    const sentAt = now();
    const code = query.get("code") ?? "";
    const outcome = await requestToken(
      provider,
      chosenUrl ?? provider.oauth.tokenUrl ?? "",
      codeExchange(code, redirectUri, provider.oauth.pkce === false ? undefined : codeVerifier),
      timeoutMs,
    );
    if ("failure" in outcome) return outcome;

    const blank = {
      ...blankGrant(this.provider, scopes),
      tokenUrl: chosenUrl,
      callbackDetails: keptOf(provider, query),
    };
    const { grant, failure } = applyReply(provider, blank, outcome.reply, sentAt);
    if (failure) return { grant: grant.refreshToken || grant.accessToken ? grant : undefined, failure };
    return this.identify(grant, outcome.reply);
  }

  /** Adds the outside account to a grant. Never throws. */
  async identify(grant: Grant, reply: Fields = {}): Promise<GrantOutcome & { grant: Grant }> {
    if (!cameFrom(this.provider, grant)) return { grant, failure: OTHER_ORIGIN };
    try {
      const provider = await this.resolved();
      const found = await identify(provider, grant, reply, this.settings.timeoutMs);
      const apiUrl = found?.apiUrl ?? grant.apiUrl;
      const account = found && { id: found.id, name: found.name.slice(0, 200), details: found.details };
      if (found?.apiUrl ? isOwnAddress(provider, apiUrl) : apiUrl) return { grant: { ...grant, apiUrl, account } };
      return { grant: { ...grant, account }, failure: { kind: "operator", code: "api_host_not_allowed" } };
    } catch (error) {
      if (!hasCode(error, "provider_misconfigured"))
        return { grant, failure: { kind: "transient", code: "identify_failed" } };
      return { grant, failure: { kind: "operator", code: "grant_refused", advice: error.message } };
    }
  }

  canRenew(grant: Grant): boolean {
    return grant.refreshToken !== undefined || actsAsApp(this.provider.oauth);
  }

  async checkToken(grant: Grant): Promise<Verdict> {
    const provider = await this.resolved().catch(() => undefined);
    return provider && cameFrom(this.provider, grant)
      ? checkToken(provider, grant, this.settings.timeoutMs)
      : "unknown";
  }

  /** Gets the grant a new access token. `mayLeave` has the last word, once connected. Never throws. */
  async renew(before: Grant, mayLeave?: () => boolean): Promise<GrantOutcome> {
    if (!cameFrom(this.provider, before)) return { failure: OTHER_ORIGIN };
    const provider = await this.resolved().catch(() => undefined);
    if (!provider) return { failure: { kind: "transient", code: "discovery_failed" } };
    if (!this.canRenew(before)) return { failure: { kind: "dead", code: "no_refresh_token" } };
    const { redirectUri, timeoutMs, now } = this.settings;
    const sentAt = now();
    const outcome = await requestToken(
      provider,
      before.tokenUrl ?? provider.oauth.tokenUrl ?? "",
      renewal(provider, before, redirectUri),
      timeoutMs,
      mayLeave,
    );
    if ("reply" in outcome)
      return applyReply(provider, { ...before, origin: originOf(this.provider) }, outcome.reply, sentAt);
    // Nobody can reconnect a client's own grant, so its refusal is the operator's to mend.
    const ownGrantRefused = actsAsApp(provider.oauth) && outcome.failure.kind !== "transient";
    return ownGrantRefused ? { failure: { ...outcome.failure, kind: "operator" } } : outcome;
  }

  async canRevoke(): Promise<boolean> {
    return canRevoke(await this.resolved());
  }

  /** Gives undefined once the grant is gone, or else a short word for why to try again. */
  async revoke(grant: Grant): Promise<string | undefined> {
    if (!cameFrom(this.provider, grant)) return OTHER_ORIGIN.code;
    return revoke(await this.resolved(), grant, this.settings.timeoutMs);
  }
}

function keptOf({ oauth }: Provider, query: URLSearchParams): Record<string, string> | undefined {
  const kept = (oauth.callbackParams ?? []).flatMap((name) => {
    const value = query.get(name);
    return value ? [[name, value.slice(0, 500)] as const] : [];
  });
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}
