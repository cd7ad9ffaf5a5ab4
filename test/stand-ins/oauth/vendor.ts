import type { AssertionRules } from "./assertion.ts";
import type { BodyFormat, Fields, Received, Reply } from "./http.ts";
import type { Grant, Ledger } from "./ledger.ts";

/** Why the token endpoint says no. Each vendor words these in its own way. */
export type Refusal = "bad_request" | "bad_client" | "bad_grant_type" | "bad_code" | "dead_grant" | "clash";

/** What a refresh does with the refresh token. */
export type Rotation =
  /** It stays valid, and the reply leaves it out. */
  | "omitted"
  /** It stays valid, and the reply repeats it. */
  | "repeated"
  /** The reply has a new one, and the old one stays valid. */
  | "added"
  /** The reply has a new one; the old one is refused, and so are the older access tokens. */
  | "single_use"
  /** The reply has a new one; sending the old one again ends the grant. */
  | "reuse_ends_grant";

/** The running stand-in, as a vendor's description sees it. */
export interface Site {
  url: string;
  apiUrl: string;
  clientId: string;
  clientSecret: string;
  /** In PEM, once one has been uploaded for the app. */
  certificate?: string;
  ledger: Ledger;
}

export interface Issue {
  grant: Grant;
  accessToken: string;
  /** Undefined when this reply carries none. */
  refreshToken: string | undefined;
  /** The fields of the token request. */
  fields: Fields;
  request: Received;
}

export interface Route {
  /** A method and a path, such as `POST /oauth/revoke`. */
  at: string;
  answer(request: Received, site: Site): Reply;
}

/** How one vendor's authorization server and API behave on the wire. */
export interface Vendor {
  name: string;
  authorizePath: string;
  /** Parameters that the authorize URL must have, beyond the standard ones. */
  authorizeParams?: Record<string, string>;
  scopeSeparator: " " | ",";
  /** For a vendor that sets scopes on the app, or has none: what every grant gets. */
  fixedScopes?: readonly string[];
  /** `unknown`: the vendor may not take a challenge, so the stand-in refuses one. */
  pkce: "required" | "optional" | "unknown";
  /** Whether this authorize request earns a refresh token. By default, every one does. */
  offline?(params: Fields, scopes: readonly string[]): boolean;
  callbackParams?(site: Site): Record<string, string>;

  tokenPath: string;
  clientAuth: "body" | "basic" | "either";
  /** Set where the vendor takes a signed assertion in place of the secret. */
  assertions?: AssertionRules;
  bodyFormats: readonly BodyFormat[];
  accessLifeMs: number;
  rotation: Rotation;
  /** Whether a refresh token is refused with `clash` while an earlier request with it is unanswered. */
  clashes?: boolean;
  /** For this long after a rotation, the token that it spent gets a new one, which replaces the one given before. */
  reuseWindowMs?: number;
  refreshIdleMs?: number;
  /** One more ends the oldest. */
  grantsPerAccount?: number;
  /** The account that the client-credentials grant acts as, where there is that grant. */
  runAs?: { account: string; scopes: readonly string[] };
  tokenReply(issue: Issue, site: Site): Reply;
  refusal(why: Refusal, request: Received): Reply;

  revoke?: Route;
  userinfo?: Route;
  /** Whether the API is on a server of its own, as opposed to the authorization server. */
  separateApi: boolean;
  /** Answers every other request to the API's server. `moved` is true on one that the API has left. */
  api(request: Received, site: Site, moved: boolean): Reply;
}

const STANDARD_ERRORS: Record<Refusal, string> = {
  bad_request: "invalid_request",
  bad_client: "invalid_client",
  bad_grant_type: "unsupported_grant_type",
  bad_code: "invalid_grant",
  dead_grant: "invalid_grant",
  clash: "invalid_grant",
};

/** RFC 6749 §5.2. */
export function standardRefusal(why: Refusal): Reply {
  return { status: why === "bad_client" ? 401 : 400, body: { error: STANDARD_ERRORS[why] } };
}

/** The reply of an echo path: who the API took the caller for, and what it received. */
export function echo(request: Received, account: string): Reply {
  const { method, rawPath, headers, body } = request;
  return { status: 200, body: { account, method, path: rawPath, headers, body } };
}
