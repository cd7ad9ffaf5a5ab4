import type { Agent } from "node:http";
import type { AuthorizationTokenConfig, ModuleOptions } from "simple-oauth2";
import { captureResponse } from "../net/capture-response.ts";
import { silenceDebug } from "../net/debug.ts";
import { readFields } from "../net/fields.ts";
import { type Fields, textAt } from "../net/json.ts";
import { retryAfterMs } from "../net/reply.ts";
import type { Provider } from "../providers/provider.ts";
import { MINUTE } from "../time.ts";
import { type Failure, readRefusal } from "./refusal.ts";

export type TokenRequest =
  | { type: "code"; code: string; redirectUri: string; codeVerifier?: string }
  | { type: "refresh"; refreshToken: string; redirectUri?: string }
  | { type: "client_credentials" };

export type TokenOutcome = { reply: Fields } | { failure: Failure };

/** How long a request that has left stays open. Its reply may be the only copy of the next refresh token. */
export const REPLY_LIMIT_MS = 2 * MINUTE;

/** Sends one token request, once, and says what came of it. `connectMs` applies only until it leaves. Never throws. */
export async function requestToken(
  provider: Provider,
  tokenUrl: string,
  request: TokenRequest,
  connectMs: number,
  mayLeave?: () => boolean,
): Promise<TokenOutcome> {
  const limits = { connectMs, replyMs: Math.max(REPLY_LIMIT_MS, connectMs), mayLeave, reach: provider.oauth.reach };
  // Loaded here, so that a start does not pay for it and the time limits do not count it.
  const library = await import("simple-oauth2").catch(() => undefined);
  if (!library) return { failure: { kind: "operator", code: "simple_oauth2_not_loaded", outcomeUnknown: false } };
  const heard = await captureResponse(tokenUrl, limits, (agent) => post(library, provider, tokenUrl, request, agent));
  if ("code" in heard) {
    const kind = /^(proxy_4|address_not_allowed)/.test(heard.code) ? "operator" : "transient";
    return { failure: { kind, code: heard.code, outcomeUnknown: heard.isSent } };
  }
  const raw = readFields(heard.body, heard.isWhole);
  const body = normalized(provider, raw ?? {});
  const [hasAccess, hasRefresh] = [textAt(body, "access_token"), textAt(body, "refresh_token")];
  const succeeded = heard.status < 300 && !body.error;
  // The refusal of a refresh may echo the token that was sent, but has no reason to hold a pair.
  if (succeeded || request.type === "code" ? hasAccess || hasRefresh : hasAccess && hasRefresh) return { reply: body };

  const sent = [
    provider.client.secret?.reveal(),
    request.type === "code" ? request.code : textAt(request, "refreshToken"),
  ];
  const failure = readRefusal(
    provider,
    { status: heard.status, body, isPage: !raw && /html/.test(heard.headers["content-type"] ?? "") },
    sent,
  );
  const waitMs = retryAfterMs(heard.headers["retry-after"], Date.now());
  // Whoever says when to come back has not ended the grant.
  const kind = failure.kind === "unclassified" && waitMs !== undefined ? "transient" : failure.kind;
  return { failure: { ...failure, kind, retryAfterMs: waitMs } };
}

/** A hook that throws must not cost the tokens. */
function normalized({ oauth }: Provider, raw: Fields): Fields {
  try {
    return { ...(oauth.normalizeReply?.(raw) ?? raw) };
  } catch {
    return raw;
  }
}

async function post(
  { AuthorizationCode, ClientCredentials }: typeof import("simple-oauth2"),
  { client, oauth }: Provider,
  tokenUrl: string,
  request: TokenRequest,
  agent: Agent,
): Promise<unknown> {
  silenceDebug();
  const url = new URL(tokenUrl);
  const { id, secret, auth } = client;
  const config: ModuleOptions = {
    // simple-oauth2 always sends a secret. A public client names its ID twice under one name, which sends it once.
    client: secret ? { id, secret: secret.reveal() } : { id, secret: id, secretParamName: "client_id" },
    auth: { tokenHost: url.origin, tokenPath: url.pathname + url.search },
    http: { headers: { "user-agent": "bolt-vault" } },
    options: {
      authorizationMethod: secret && auth?.startsWith("basic") ? "header" : "body",
      credentialsEncodingMode: auth === "basic_unencoded" ? "loose" : "strict",
      bodyFormat: oauth.tokenBody ?? "form",
      scopeSeparator: oauth.scopeSeparator ?? " ",
    },
  };
  if (request.type === "client_credentials") {
    const scope = oauth.scopes.length > 0 ? { scope: [...oauth.scopes] } : {};
    return new ClientCredentials(config).getToken({ ...oauth.tokenParams, ...scope }, { agent });
  }
  const params = { ...oauth.tokenParams, ...(request.redirectUri && { redirect_uri: request.redirectUri }) };
  if (request.type === "refresh") {
    const current = new AuthorizationCode(config).createToken({ refresh_token: request.refreshToken });
    return current.refresh(params as object, { agent });
  }
  const exchange = {
    ...params,
    code: request.code,
    ...(request.codeVerifier && { code_verifier: request.codeVerifier }),
  };
  return new AuthorizationCode(config).getToken(exchange as AuthorizationTokenConfig, { agent });
}
