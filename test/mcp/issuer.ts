// An authorization server: the official SDK's router, over a ledger that rotates refresh tokens and ends a grant when
// one is used twice. It approves every consent at once, as whoever `account` names.
import { randomUUID } from "node:crypto";
import {
  InvalidClientMetadataError,
  InvalidGrantError,
  InvalidTargetError,
  InvalidTokenError,
} from "@modelcontextprotocol/sdk/server/auth/errors.js";
import type { AuthorizationParams, OAuthServerProvider } from "@modelcontextprotocol/sdk/server/auth/provider.js";
import { createOAuthMetadata, mcpAuthRouter } from "@modelcontextprotocol/sdk/server/auth/router.js";
import type { OAuthClientInformationFull, OAuthTokens } from "@modelcontextprotocol/sdk/shared/auth.js";
import express from "express";
import { listen } from "../stand-ins/oauth/http.ts";

interface Grant {
  clientId: string;
  account: string;
  scopes: string[];
  resource: string;
  refreshToken?: string;
  isEnded?: boolean;
}

export type Issuer = Awaited<ReturnType<typeof startIssuer>>;

export async function startIssuer() {
  const app = express();
  const { url, close } = await listen((request, response) => void app(request, response));
  const codes = new Map<string, AuthorizationParams>();
  const byAccessToken = new Map<string, Grant>();
  const byRefreshToken = new Map<string, Grant>();
  const state = {
    url,
    close,
    issuer: `${url}/`,
    account: "ada",
    /** Over the SDK's own metadata. */
    metadata: {} as Record<string, unknown>,
    /** The `iss` of each callback, if any. */
    iss: undefined as string | undefined,
    mayRegister: (_client: OAuthClientInformationFull): boolean => true,
    /** The error for a token request that names its client only in a header, as the Python SDK has one. */
    withoutClientId: undefined as string | undefined,
    refusesAllTokens: false,
    withheldScopes: [] as string[],
    /** Where a client whose ID is an address has its document. */
    locate: (clientId: string): string | undefined => (clientId.startsWith(url) ? clientId : undefined),
    clients: new Map<string, OAuthClientInformationFull>(),
    grants: [] as Grant[],
    consents: [] as (AuthorizationParams & { clientId: string })[],
    /** The path and the body of everything that it was sent. */
    requests: [] as { path: string; body: () => string }[],
    issued: [] as string[],
    registrations: 0,
    refreshes: 0,
    expireAccessTokens: () => byAccessToken.clear(),
  };

  function tokensFor(grant: Grant, resource: URL | undefined): OAuthTokens {
    if (resource?.href !== grant.resource) throw new InvalidTargetError("Name the resource of this grant.");
    const [access_token, refresh_token] = [randomUUID(), randomUUID()];
    grant.refreshToken = refresh_token;
    byAccessToken.set(access_token, grant);
    byRefreshToken.set(refresh_token, grant);
    state.issued.push(access_token, refresh_token);
    return { access_token, refresh_token, token_type: "Bearer", expires_in: 3600, scope: grant.scopes.join(" ") };
  }

  const provider: OAuthServerProvider = {
    clientsStore: {
      async getClient(clientId) {
        const address = state.locate(clientId);
        if (!address) return state.clients.get(clientId);
        const document = (await (await fetch(address)).json()) as OAuthClientInformationFull;
        return document.client_id === clientId && document.client_name ? document : undefined;
      },
      registerClient(given) {
        const client = given as OAuthClientInformationFull;
        if (!state.mayRegister(client)) throw new InvalidClientMetadataError("Not like that.");
        state.registrations++;
        state.clients.set(client.client_id, client);
        if (client.client_secret) state.issued.push(client.client_secret);
        return client;
      },
    },
    async authorize(client, params, response) {
      if (!params.resource) throw new InvalidTargetError("Name a resource.");
      const code = randomUUID();
      codes.set(code, params);
      state.consents.push({ ...params, clientId: client.client_id });
      const query = new URLSearchParams({ code, state: params.state ?? "", ...(state.iss && { iss: state.iss }) });
      response.redirect(`${params.redirectUri}${params.redirectUri.includes("?") ? "&" : "?"}${query}`);
    },
    challengeForAuthorizationCode: async (_client, code) => codes.get(code)?.codeChallenge ?? "",
    async exchangeAuthorizationCode(client, code, _verifier, redirectUri, resource) {
      const params = codes.get(code);
      if (!params || !codes.delete(code) || params.redirectUri !== redirectUri)
        throw new InvalidGrantError("No such code.");
      const scopes = (params.scopes ?? []).filter((scope) => !state.withheldScopes.includes(scope));
      const grant = { clientId: client.client_id, account: state.account, scopes, resource: String(params.resource) };
      state.grants.push(grant);
      return tokensFor(grant, resource);
    },
    async exchangeRefreshToken(client, refreshToken, _scopes, resource) {
      const grant = byRefreshToken.get(refreshToken);
      if (grant?.clientId !== client.client_id) throw new InvalidGrantError("No such refresh token.");
      state.refreshes++;
      if (grant.refreshToken !== refreshToken) grant.isEnded = true;
      if (grant.isEnded) throw new InvalidGrantError("This grant has ended.");
      return tokensFor(grant, resource);
    },
    async verifyAccessToken(token) {
      const grant = byAccessToken.get(token);
      if (!grant || grant.isEnded || state.refusesAllTokens) throw new InvalidTokenError("No such token.");
      const { clientId, scopes, account, resource } = grant;
      const expiresAt = Date.now() / 1000 + 3600;
      return { token, clientId, scopes, expiresAt, resource: new URL(resource), extra: { account } };
    },
    async revokeToken(client, { token }) {
      const grant = byRefreshToken.get(token) ?? byAccessToken.get(token);
      if (grant?.clientId === client.client_id) grant.isEnded = true;
    },
  };

  const unlimited = { rateLimit: false } as const;
  const options = { provider, issuerUrl: new URL(url) };
  app.use((request, _response, next) => {
    state.requests.push({ path: request.path, body: () => JSON.stringify(request.body ?? {}) });
    next();
  });
  app.post("/token", (request, response, next) => {
    if (state.withoutClientId && request.headers.authorization)
      response.status(401).json({ error: state.withoutClientId });
    else next();
  });
  app.get("/.well-known/oauth-authorization-server", (_request, response) => {
    response.json({ ...createOAuthMetadata(options), ...state.metadata });
  });
  app.use(
    mcpAuthRouter({
      ...options,
      authorizationOptions: unlimited,
      tokenOptions: unlimited,
      revocationOptions: unlimited,
      clientRegistrationOptions: unlimited,
    }),
  );
  return Object.assign(state, { verifier: provider });
}
