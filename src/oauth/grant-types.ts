// Each way of asking for a token, as the call to simple-oauth2 that makes it.

import type { Agent } from "node:http";
import type { ModuleOptions } from "simple-oauth2";
import { actsAsApp, type OAuthFlow, type Provider, type Tokens } from "../providers/provider.ts";

export interface TokenRequest {
  /** The code or token that it sends, which a refusal may echo. */
  redeems?: string;
  isExchange?: boolean;
  /** `params` are those that every request to this endpoint carries. */
  send(
    library: typeof import("simple-oauth2"),
    config: ModuleOptions,
    params: Record<string, string>,
    http: { agent: Agent },
  ): Promise<unknown>;
}

/** RFC 6749 §4.1.3. */
export function codeExchange(code: string, redirectUri: string, codeVerifier: string | undefined): TokenRequest {
  const own = { code, redirect_uri: redirectUri, ...(codeVerifier && { code_verifier: codeVerifier }) };
  return {
    redeems: code,
    isExchange: true,
    send: ({ AuthorizationCode }, config, params, http) =>
      new AuthorizationCode(config).getToken({ ...params, ...own }, http),
  };
}

/** The request that gets a grant its next access token. */
export function renewal(provider: Provider, { refreshToken = "" }: Tokens, redirectUri: string): TokenRequest {
  if (actsAsApp(provider.oauth)) return clientCredentials(provider.oauth);
  return refresh(refreshToken, provider.oauth.redirectUriOnRefresh ? { redirect_uri: redirectUri } : {});
}

/** RFC 6749 §6. */
function refresh(refreshToken: string, own: object): TokenRequest {
  return {
    redeems: refreshToken,
    send: ({ AuthorizationCode }, config, params, http) =>
      new AuthorizationCode(config).createToken({ refresh_token: refreshToken }).refresh({ ...params, ...own }, http),
  };
}

/** RFC 6749 §4.4. With no scopes of its own it asks for those that an MCP server wants. */
function clientCredentials({ scopes, newerScopes = [] }: OAuthFlow): TokenRequest {
  const scope = scopes.length > 0 ? [...scopes] : newerScopes.filter((one) => one !== "offline_access");
  const own = scope.length > 0 ? { scope } : {};
  return {
    send: ({ ClientCredentials }, config, params, http) =>
      new ClientCredentials(config).getToken({ ...params, ...own }, http),
  };
}
