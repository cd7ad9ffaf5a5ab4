import { authorization, bodyFields, form, json, type Received, type Reply } from "../oauth/http.ts";
import { type StandIn, type StandInOptions, startStandIn } from "../oauth/server.ts";
import type { Refusal, Site, Vendor } from "../oauth/vendor.ts";
import { Org, tokenExtras, userinfo } from "./rest.ts";

export { ADDRESSES } from "./records.ts";

export interface SalesforceOptions extends StandInOptions {
  /** Whether each refresh spends the refresh token. On by default. */
  rotation?: boolean;
  /** A refresh token unused for this long dies. By default it never does. */
  refreshIdleMs?: number;
  /** Salesforce itself has none. With one, this stands in for a provider that has. */
  reuseWindowMs?: number;
}

export interface Salesforce extends StandIn {
  readonly org: Org;
  setRotation(on: boolean): void;
}

const REFUSALS: Record<Refusal, [error: string, description: string]> = {
  bad_request: ["invalid_request", "malformed request"],
  bad_client: ["invalid_client", "invalid client credentials"],
  bad_grant_type: ["unsupported_grant_type", "grant type not supported"],
  bad_code: ["invalid_grant", "invalid authorization code"],
  dead_grant: ["invalid_grant", "expired access/refresh token"],
  clash: ["invalid_grant", "token request is already being processed"],
};

export function salesforceRefusal(why: Refusal): Reply {
  const [error, error_description] = REFUSALS[why];
  return json(400, { error, error_description });
}

const callerOf = (request: Received, { ledger }: Site) => ledger.authenticate(authorization(request, "Bearer"));

/** A refresh token ends its grant, even a spent one. An access token ends only itself. */
function revoke(request: Received, { ledger }: Site): Reply {
  const token = bodyFields(request, ["form"])?.token;
  if (!token)
    return form(400, { error: "unsupported_token_type", error_description: "this token type is not supported" });
  const grant = ledger.present(token);
  if (grant && !grant.ended) ledger.end(grant, "revoked_by_client");
  else if (ledger.authenticate(token)) ledger.expire(token);
  else return form(400, { error: "invalid_token", error_description: "invalid token" });
  return { status: 200 };
}

/** Starts a scriptable Salesforce: the login host at `url`, and the org's instance at `apiUrl`. */
export async function startSalesforce(options: SalesforceOptions = {}): Promise<Salesforce> {
  const org = new Org();
  const vendor: Vendor = {
    name: "Salesforce",
    authorizePath: "/services/oauth2/authorize",
    scopeSeparator: " ",
    pkce: "required",
    offline: (_, scopes) => scopes.includes("refresh_token") || scopes.includes("offline_access"),
    tokenPath: "/services/oauth2/token",
    clientAuth: "body",
    assertions: { thumbprints: { RS256: null }, maxLifeSeconds: 300 },
    bodyFormats: ["form"],
    accessLifeMs: 2 * 3_600_000,
    rotation: "omitted",
    clashes: true,
    refreshIdleMs: options.refreshIdleMs ?? Infinity,
    reuseWindowMs: options.reuseWindowMs,
    grantsPerAccount: 5,
    runAs: { account: "integration", scopes: ["api"] },
    tokenReply: ({ grant, accessToken, refreshToken }, { url, apiUrl, ledger }) =>
      json(200, {
        access_token: accessToken,
        refresh_token: refreshToken,
        scope: grant.scopes.join(" "),
        ...tokenExtras(grant.account, url, apiUrl, ledger.now()),
      }),
    refusal: salesforceRefusal,
    revoke: { at: "POST /services/oauth2/revoke", answer: revoke },
    userinfo: {
      at: "GET /services/oauth2/userinfo",
      answer: (request, site) => userinfo(callerOf(request, site), site.url),
    },
    separateApi: true,
    api: (request, site, moved) => org.answer(request, moved ? undefined : callerOf(request, site)),
  };
  const setRotation = (on: boolean) => {
    vendor.rotation = on ? "reuse_ends_grant" : "omitted";
  };
  setRotation(options.rotation ?? true);
  return Object.assign(await startStandIn(vendor, options), { org, setRotation });
}
