import { randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { errors, type KoaContextWithOIDC, Provider } from "oidc-provider";
import { authorization, bodyFields, escapeHtml, form, listen, type Received, receive, send } from "../oauth/http.ts";
import { dropSessionCookie, finishInteraction, forget, type OidcStore, strictConfiguration } from "../oauth/oidc.ts";
import { salesforceRefusal } from "../salesforce/index.ts";
import { type Caller, Org, tokenExtras, userinfo } from "../salesforce/rest.ts";
import { consentPage, html, PEOPLE, page, recordPage } from "./pages.ts";

export interface OidcCrmOptions {
  redirectUri: string;
  port?: number;
}

export interface OidcCrm {
  /** Both the login host and the instance, as with a My Domain. */
  readonly url: string;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly org: Org;
  readonly counts: Readonly<{ exchanges: number; refreshes: number; revocations: number }>;
  /** Every token ever issued, and the client secret. */
  readonly issued: readonly string[];
  expireAccessTokens(account?: string): void;
  revokeGrant(account: string): void;
  close(): Promise<void>;
}

const OAUTH = "/services/oauth2";
const GRANT_MODELS = ["Grant", "AccessToken", "RefreshToken", "AuthorizationCode"];

/** Starts the Salesforce-shaped REST API behind oidc-provider, a real authorization server. */
export async function startOidcCrm({ redirectUri, port }: OidcCrmOptions): Promise<OidcCrm> {
  const clientId = "acme-crm-client";
  const clientSecret = randomBytes(24).toString("base64url");
  const store: OidcStore = new Map();
  const org = new Org();
  const counts = { exchanges: 0, refreshes: 0, revocations: 0 };
  const issued = [clientSecret];
  const { url, close } = await listen((request, response) => handle(request, response), port);

  const provider = new Provider(url, {
    ...strictConfiguration(store),
    clients: [
      {
        client_id: clientId,
        client_secret: clientSecret,
        redirect_uris: [redirectUri],
        token_endpoint_auth_method: "client_secret_post",
      },
    ],
    scopes: ["openid", "offline_access", "api", "id", "refresh_token"],
    routes: { authorization: `${OAUTH}/authorize`, token: `${OAUTH}/token` },
    issueRefreshToken: (_, __, code) => code.scopes.has("refresh_token") || code.scopes.has("offline_access"),
    renderError(context, { error, error_description }) {
      context.type = "html";
      context.body = page("That did not work", `<p>${escapeHtml(error_description ?? error)}</p>`);
    },
  });
  provider.use(async (context, next) => {
    await next();
    if (context.path === `${OAUTH}/token`) reshapeTokenReply(context as KoaContextWithOIDC);
  });
  const serveOidc = provider.callback();

  function reshapeTokenReply(context: KoaContextWithOIDC): void {
    const { error, access_token, refresh_token, scope } = context.body as Record<string, string | undefined>;
    const isRefresh = context.oidc?.params?.grant_type === "refresh_token";
    const account = context.oidc?.account?.accountId;
    if (error === "invalid_grant" && isRefresh) context.body = salesforceRefusal("dead_grant").body;
    if (!access_token || !account) return;
    counts[isRefresh ? "refreshes" : "exchanges"]++;
    issued.push(access_token, ...(refresh_token ? [refresh_token] : []));
    context.body = { access_token, refresh_token, scope, ...tokenExtras(account, url, url, Date.now()) };
  }

  async function callerOf(request: Received): Promise<Caller | undefined> {
    const token = await provider.AccessToken.find(authorization(request, "Bearer") ?? "");
    return token && { account: token.accountId, scopes: [...token.scopes] };
  }

  // oidc-provider's own revocation endpoint wants client credentials, and Salesforce's does not.
  function revoke(request: Received) {
    const token = bodyFields(request, ["form"])?.token;
    const grantId = store.get(`RefreshToken:${token}`)?.grantId;
    if (!grantId && !store.delete(`AccessToken:${token}`)) return form(400, { error: "invalid_token" });
    for (const [key, payload] of store)
      if (grantId && [payload.grantId, payload.jti].includes(grantId)) store.delete(key);
    counts.revocations++;
    return { status: 200 };
  }

  async function interact(incoming: IncomingMessage, response: ServerResponse, request: Received): Promise<void> {
    try {
      const { params } = await provider.interactionDetails(incoming, response);
      const scopes = String(params.scope).split(" ");
      if (request.method !== "POST") return send(response, html(200, consentPage(request.path, scopes)));
      const account = bodyFields(request, ["form"])?.account ?? "";
      await finishInteraction(provider, incoming, response, PEOPLE.has(account) ? account : undefined);
    } catch (error) {
      if (!(error instanceof errors.SessionNotFound)) throw error;
      send(response, html(400, page("This sign-in is over", "<p>Press Connect again to start a new one.</p>")));
    }
  }

  async function handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    dropSessionCookie(incoming);
    if (/^\/services\/oauth2\/(authorize|token)\b/.test(incoming.url ?? "")) return serveOidc(incoming, response);
    const request = await receive(incoming);
    const { path } = request;
    if (path.startsWith("/interaction/")) return interact(incoming, response, request);
    if (path === `${OAUTH}/revoke`) return send(response, revoke(request));
    if (path === `${OAUTH}/userinfo`) return send(response, userinfo(await callerOf(request), url));
    if (path.startsWith("/services/")) return send(response, org.answer(request, await callerOf(request)));
    send(response, html(/^\/(003|00Q|lightning\/)/.test(path) ? 200 : 404, recordPage()));
  }

  return {
    url,
    clientId,
    clientSecret,
    org,
    counts,
    issued,
    expireAccessTokens: (account) => forget(store, ["AccessToken"], account),
    revokeGrant: (account) => forget(store, GRANT_MODELS, account),
    close,
  };
}
