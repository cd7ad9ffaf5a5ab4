import type { JsonWebKey } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { type AdapterPayload, type AllClientMetadata, Provider } from "oidc-provider";
import { listen, send } from "./http.ts";
import { dropSessionCookie, finishInteraction, forget, type OidcStore, strictConfiguration } from "./oidc.ts";

export interface IssuerOptions {
  redirectUri: string;
  /** The only way of client authentication that the server offers and accepts. Default: `client_secret_basic`. */
  clientAuth?: "client_secret_basic" | "client_secret_post" | "none";
  /** The client's public key, for `useKey`. */
  clientKey?: JsonWebKey;
}

export interface Issuer {
  readonly url: string;
  readonly clientId: string;
  readonly clientSecret: string;
  /** Every request to the token endpoint, whatever came of it. */
  readonly counts: Readonly<{ tokenRequests: number; refreshes: number }>;
  /** Who consents from now on, without a page. With undefined, consent is refused. */
  signIn(account: string | undefined): void;
  /** How many refresh tokens would still be accepted. */
  liveRefreshTokens(): number;
  /** What a live access token stands for. */
  inspect(token: string): AdapterPayload | undefined;
  expireAccessTokens(): void;
  revokeGrant(account: string): void;
  /** From now on the client must sign assertions with its key, and its secret is refused. */
  useKey(): void;
  /** While down, every request gets a 503. */
  setDown(down: boolean): void;
  close(): Promise<void>;
}

/** Starts oidc-provider with its own paths and replies. Its userinfo endpoint, `/me`, can serve as an API. */
export async function startIssuer(options: IssuerOptions): Promise<Issuer> {
  const { redirectUri, clientAuth = "client_secret_basic", clientKey } = options;
  const clientId = "plain-client";
  // Each of these marks has to be encoded before it goes into a Basic header (RFC 6749 §2.3.1).
  const clientSecret = "a:secret+with%awkward marks/=";
  const store: OidcStore = new Map();
  const counts = { tokenRequests: 0, refreshes: 0 };
  let account: string | undefined = "ada";
  let isDown = false;
  const { url, close } = await listen((request, response) => handle(request, response));

  const strict = strictConfiguration(store);
  function configure(client: AllClientMetadata) {
    const made = new Provider(url, {
      ...strict,
      features: {
        ...strict.features,
        clientCredentials: { enabled: Boolean(client.jwks) },
        resourceIndicators: {
          enabled: true,
          getResourceServerInfo: (_, audience) => ({ audience, scope: "read write" }),
        },
      },
      ttl: { ...strict.ttl, ClientCredentials: 600 },
      clientAuthMethods: [client.token_endpoint_auth_method ?? clientAuth],
      clients: [{ client_id: clientId, redirect_uris: [redirectUri], ...client }],
    });
    made.on("grant.success", ({ oidc }) => {
      if (oidc.params?.grant_type === "refresh_token") counts.refreshes++;
    });
    return [made, made.callback()] as const;
  }
  let [provider, serveOidc] = configure({
    client_secret: clientAuth === "none" ? undefined : clientSecret,
    token_endpoint_auth_method: clientAuth,
  });

  function handle(request: IncomingMessage, response: ServerResponse): Promise<void> | void {
    if (isDown) return send(response, { status: 503, body: "Down for maintenance" });
    if (request.url === "/token") counts.tokenRequests++;
    dropSessionCookie(request);
    if (request.url?.startsWith("/interaction/")) return finishInteraction(provider, request, response, account);
    return serveOidc(request, response);
  }

  return {
    url,
    clientId,
    clientSecret,
    counts,
    signIn(who) {
      account = who;
    },
    liveRefreshTokens: () =>
      [...store.values()].filter((item) => item.kind === "RefreshToken" && !item.consumed).length,
    inspect: (token) => store.get(`AccessToken:${token}`) ?? store.get(`ClientCredentials:${token}`),
    expireAccessTokens: () => forget(store, ["AccessToken", "ClientCredentials"]),
    revokeGrant: (who) => forget(store, ["Grant", "AccessToken", "RefreshToken"], who),
    useKey() {
      [provider, serveOidc] = configure({
        token_endpoint_auth_method: "private_key_jwt",
        jwks: { keys: [{ ...clientKey }] },
        grant_types: ["authorization_code", "refresh_token", "client_credentials"],
      });
    },
    setDown(down) {
      isDown = down;
    },
    close,
  };
}
