// What a provider's "no" means, at its token endpoint or in a callback.

import { type Fields, textAt } from "../net/json.ts";
import { keyAdvice } from "../providers/client-key.ts";
import type { FailureKind, Provider, Refusal } from "../providers/provider.ts";

export interface Failure {
  kind: Exclude<FailureKind, "clash">;
  /** A short word for logs and the audit, such as `invalid_client` or `http_503`. */
  code: string;
  /** The provider may have spent the refresh token although no new one reached us. */
  outcomeUnknown?: boolean;
  retryAfterMs?: number;
  /** What to change, in our own words. */
  advice?: string;
}

const OPERATOR_ERRORS = [
  "invalid_client",
  "invalid_client_id",
  "unauthorized_client",
  "unsupported_grant_type",
  "unsupported_response_type",
  "invalid_scope",
  "invalid_target",
  "invalid_request",
  "redirect_uri_mismatch",
];
const OUTAGES =
  /^((internal_)?server_error|temporarily_unavailable|slow_down|(internal|fatal)_error|service_unavailable|rate_?limit.*|too_many_requests)$/i;
/** Where providers put their code, when it is not the string `error` of RFC 6749 §5.2. */
const CODE_PATHS = [["error"], ["errors", 0], []].flatMap((at) =>
  ["errorType", "error_code", "errorCode", "code", "type", "status"].map((name) => [...at, name]),
);

/** Decides on the body, since providers refuse with 200, 400, 401 and 403 alike. No 5xx ever ends a grant. */
export function readRefusal(
  { oauth, client }: Provider,
  { status, body, isPage }: { status: number; body: Fields; isPage: boolean },
  secrets: (string | undefined)[],
): Failure {
  const http = `http_${status}`;
  // A gateway's 502 or 504 does not tell whether the server behind it acted.
  if (status >= 500) return { kind: "transient", code: http, outcomeUnknown: status === 502 || status === 504 };
  if (status === 408 || status === 429) return { kind: "transient", code: http };

  const error = textAt(body, "error") ?? "";
  const refusal = { status, error, description: textAt(body, "error_description") ?? "", body };
  const codes = [error, textAt(body, "errors", 0), ...CODE_PATHS.map((path) => textAt(body, ...path))];
  const named = codes.find((text) => isPlainCode(text, secrets));
  const numbered = codes.find((text) => /^[1-9]\d{0,6}$/.test(text ?? "") && text !== String(status));
  // RFC 7521 §4.2.1 asks for invalid_client, yet some answer a bad assertion with invalid_grant. That ends no grant.
  const blamesKey = client.key && /assertion|audience|certificate/i.test(refusal.description);
  const kind = blamesKey ? "operator" : (oauth.classify?.(refusal) ?? standardKind(refusal, named, isPage));
  if (kind === "clash") return { kind: "transient", code: "refresh_clash", outcomeUnknown: true };
  const seemsSuccess = status < 300 && !body.error;
  return {
    kind,
    code: named ?? numbered ?? (seemsSuccess ? "unreadable_reply" : http),
    outcomeUnknown: seemsSuccess && kind !== "dead",
    ...(client.key && (blamesKey || named === "invalid_client") && { advice: keyAdvice(client.key) }),
  };
}

/** RFC 6749 §5.2. What is not known to be fatal keeps the grant. */
function standardKind(
  { error, status, description, body }: Refusal,
  named: string | undefined,
  isPage: boolean,
): FailureKind {
  if (error === "invalid_grant") return "dead";
  // Some providers blame the request or the client for a refresh token that has ended.
  const blamesToken =
    /refresh.?token/i.test(description) && /expired|revoked|invalid|not (valid|found)/i.test(description);
  if (OPERATOR_ERRORS.includes(named ?? error)) return blamesToken ? "unclassified" : "operator";
  if (named) return OUTAGES.test(named) ? "transient" : "unclassified";
  if (Object.keys(body).length > 0) return "unclassified";
  if (status === 401) return "operator";
  // A web page or a redirect comes from something that stands before the token endpoint.
  return status >= 400 && (status === 400 || !isPage) ? "unclassified" : "transient";
}

/** The `error` of a callback (RFC 6749 §4.1.2.1), other than the person's own refusal. */
export function readCallbackError({ oauth }: Provider, error: string | null): Failure {
  if (!error) return { kind: "transient", code: "no_code" };
  // Whoever makes a callback's address chooses this text, and the page shows it. One word cannot be a message.
  if (!/^[\w-]+$/.test(error) || !isPlainCode(error, [])) return { kind: "unclassified", code: "unreadable_error" };
  const advice =
    oauth.callbackAdvice && Object.hasOwn(oauth.callbackAdvice, error) ? oauth.callbackAdvice[error] : undefined;
  if (advice || OPERATOR_ERRORS.includes(error)) return { kind: "operator", code: error, advice };
  return { kind: OUTAGES.test(error) ? "transient" : "unclassified", code: error };
}

/** The provider chose this text and could have echoed a token into it, so only a plain word is kept. */
function isPlainCode(text: string | undefined, secrets: (string | undefined)[]): boolean {
  if (!text || !/^[a-z][a-z_ .-]{0,47}\d{0,7}$/i.test(text.replace(/oauth2/i, "oauth"))) return false;
  return !secrets.some((secret) => secret && text.includes(secret));
}
