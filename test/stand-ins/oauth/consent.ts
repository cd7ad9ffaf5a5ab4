import { createHash } from "node:crypto";
import { escapeHtml, type Fields, type Received, type Reply, singleFields } from "./http.ts";
import type { Site, Vendor } from "./vendor.ts";

const CODE_LIFE_MS = 15 * 60_000;

export interface Approval {
  account: string;
  scopes: readonly string[];
  offline: boolean;
  redirectUri: string;
  challenge: string | undefined;
  expiresAt: number;
}

export interface ConsentOptions {
  /** The accounts that get a button on the authorize page. `approve` takes any name. */
  accounts?: readonly string[];
  /** The registered callback URLs. By default, any loopback or HTTPS address counts as registered. */
  redirectUris?: readonly string[];
}

class BadAuthorizeRequest extends Error {}

/** The authorize endpoint, and the codes it hands out. */
export class Consent {
  /** When set, a consent grants only those of the requested scopes that are listed here. */
  grantable: readonly string[] | undefined;
  readonly #codes = new Map<string, Approval>();
  readonly #vendor: Vendor;
  readonly #site: Site;
  readonly #options: ConsentOptions;

  constructor(vendor: Vendor, site: Site, options: ConsentOptions) {
    this.#vendor = vendor;
    this.#site = site;
    this.#options = options;
  }

  /** Returns the callback URL. Throws on an authorize URL that the vendor would refuse. */
  approve(authorizeUrl: string | URL, account: string): string {
    const { params, redirectUri } = this.#check(authorizeUrl);
    const asked = this.#vendor.fixedScopes ?? params.scope?.split(this.#vendor.scopeSeparator) ?? [];
    const scopes = asked.filter((scope) => this.grantable?.includes(scope) ?? true);
    const code = this.#site.ledger.secret("code-");
    this.#codes.set(code, {
      account,
      scopes,
      offline: this.#vendor.offline?.(params, scopes) ?? true,
      redirectUri,
      challenge: params.code_challenge,
      expiresAt: this.#site.ledger.now() + CODE_LIFE_MS,
    });
    return callback(redirectUri, { code, state: params.state, ...this.#vendor.callbackParams?.(this.#site) });
  }

  deny(authorizeUrl: string | URL): string {
    const { params, redirectUri } = this.#check(authorizeUrl);
    const refusal = { error: "access_denied", error_description: "end-user denied authorization" };
    return callback(redirectUri, { ...refusal, state: params.state });
  }

  /** Spends the code, whether or not the rest of the token request fits it. */
  redeem({ code = "", redirect_uri, code_verifier }: Fields): Approval | undefined {
    const approval = this.#codes.get(code);
    this.#codes.delete(code);
    if (!approval || approval.expiresAt <= this.#site.ledger.now()) return undefined;
    if (code_verifier !== undefined && !/^[\w.~-]{43,128}$/.test(code_verifier)) return undefined;
    const challenge = code_verifier && createHash("sha256").update(code_verifier).digest("base64url");
    return approval.redirectUri === redirect_uri && approval.challenge === challenge ? approval : undefined;
  }

  answer(request: Received): Reply {
    const url = this.#site.url + request.rawPath;
    try {
      this.#check(url);
    } catch (error) {
      if (!(error instanceof BadAuthorizeRequest)) throw error;
      return { status: 400, headers: { "content-type": "text/plain" }, body: error.message };
    }
    if (request.method !== "POST") return this.#page(request);
    const account = new URLSearchParams(request.body).get("account");
    return { status: 302, headers: { location: account ? this.approve(url, account) : this.deny(url) } };
  }

  #page(request: Received): Reply {
    const buttons = (this.#options.accounts ?? ["ada", "bob"])
      .map(escapeHtml)
      .map((account) => `<button type="submit" name="account" value="${account}">${account}</button>`);
    const body = `<!doctype html>
<html lang="en"><meta charset="utf-8"><title>${this.#vendor.name} stand-in</title>
<h1>Allow access as</h1>
<form method="post" action="${request.rawPath.replaceAll("&", "&amp;").replaceAll('"', "%22")}">
${buttons.join("\n")}
<button type="submit" name="deny" value="1">Deny</button>
</form></html>`;
    return { status: 200, headers: { "content-type": "text/html; charset=utf-8" }, body };
  }

  #check(authorizeUrl: string | URL): { params: Fields; redirectUri: string } {
    const url = new URL(authorizeUrl);
    const { authorizePath, authorizeParams, pkce, fixedScopes, scopeSeparator } = this.#vendor;
    demand(url.origin + url.pathname === this.#site.url + authorizePath, `${url.pathname} is not the authorize URL`);
    const params = singleFields(url.searchParams);
    demand(params, "a parameter is repeated");
    const expected = { response_type: "code", client_id: this.#site.clientId, ...authorizeParams };
    for (const [name, value] of Object.entries(expected)) demand(params[name] === value, `${name} must be ${value}`);
    demand(params.client_secret === undefined, "the client secret is in the URL");

    const redirectUri = params.redirect_uri ?? "";
    const plausible = /^(https:\/\/|http:\/\/(127\.0\.0\.1|localhost|\[::1\])[:/])[^#]+$/.test(redirectUri);
    demand(this.#options.redirectUris?.includes(redirectUri) ?? plausible, "redirect_uri_mismatch");

    if (fixedScopes) demand(params.scope === undefined, "scope is not taken here");
    else demand(params.scope !== "" && !params.scope?.includes(scopeSeparator === " " ? "," : " "), "invalid_scope");

    if (pkce === "unknown") demand(params.code_challenge === undefined, "code_challenge is not taken here");
    else if (pkce === "required" || params.code_challenge !== undefined) {
      demand(/^[\w-]{43}$/.test(params.code_challenge ?? ""), "missing required code challenge");
      demand(params.code_challenge_method === "S256", "code_challenge_method must be S256");
    }
    return { params, redirectUri };
  }
}

function demand(condition: unknown, problem: string): asserts condition {
  if (!condition) throw new BadAuthorizeRequest(`Bad authorize request: ${problem}`);
}

function callback(redirectUri: string, params: Fields): string {
  const url = new URL(redirectUri);
  for (const [name, value] of Object.entries(params)) if (value !== undefined) url.searchParams.set(name, value);
  return url.href;
}
