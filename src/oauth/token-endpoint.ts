import type { ModuleOptions } from "simple-oauth2";
import { captureResponse } from "../net/capture-response.ts";
import { silenceDebug } from "../net/debug.ts";
import { readFields } from "../net/fields.ts";
import { type Fields, textAt } from "../net/json.ts";
import { retryAfterMs } from "../net/reply.ts";
import type { Provider } from "../providers/provider.ts";
import { MINUTE } from "../time.ts";
import { authenticate, type ClientAuth } from "./client-auth.ts";
import type { TokenRequest } from "./grant-types.ts";
import { type Failure, readRefusal } from "./refusal.ts";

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
  const heard = await captureResponse(tokenUrl, limits, async (agent) => {
    const auth = await authenticate(provider, tokenUrl);
    silenceDebug();
    const params = { ...provider.oauth.tokenParams, ...auth.params };
    return request.send(library, configOf(provider, tokenUrl, auth), params, { agent });
  });
  if ("code" in heard) {
    const kind = /^(proxy_4|address_not_allowed)/.test(heard.code) ? "operator" : "transient";
    return { failure: { kind, code: heard.code, outcomeUnknown: heard.isSent } };
  }
  const raw = readFields(heard.body, heard.isWhole);
  const body = normalized(provider, raw ?? {});
  const [hasAccess, hasRefresh] = [textAt(body, "access_token"), textAt(body, "refresh_token")];
  const succeeded = heard.status < 300 && !body.error;
  // The refusal of a refresh may echo the token that was sent, but has no reason to hold a pair.
  if (succeeded || request.isExchange ? hasAccess || hasRefresh : hasAccess && hasRefresh) return { reply: body };

  const sent = [provider.client.secret?.reveal(), request.redeems];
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

function configOf({ client, oauth }: Provider, tokenUrl: string, { basic }: ClientAuth): ModuleOptions {
  const url = new URL(tokenUrl);
  const { id } = client;
  return {
    // simple-oauth2 always sends a secret. Without Basic it is given the ID twice under one name, which sends it once.
    client: basic ? { id: basic.id, secret: basic.secret.reveal() } : { id, secret: id, secretParamName: "client_id" },
    auth: { tokenHost: url.origin, tokenPath: url.pathname + url.search },
    http: { headers: { "user-agent": "bolt-vault" } },
    options: {
      authorizationMethod: basic ? "header" : "body",
      credentialsEncodingMode: "loose",
      bodyFormat: oauth.tokenBody ?? "form",
      scopeSeparator: oauth.scopeSeparator ?? " ",
    },
  };
}
