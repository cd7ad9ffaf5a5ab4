import { json } from "../oauth/http.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { DAY_MS, guardedBy, tokens } from "./parts.ts";

const LIFE_MS = 75 * 60_000;

const guard = guardedBy(json(401, { error: { code: "InvalidAuthenticationToken", message: "The token is expired." } }));

export const microsoft = ({ tenant = "organizations" } = {}): Vendor => ({
  name: "Microsoft",
  authorizePath: `/${tenant}/oauth2/v2.0/authorize`,
  scopeSeparator: " ",
  pkce: "optional",
  offline: (_, scopes) => scopes.includes("offline_access"),
  tokenPath: `/${tenant}/oauth2/v2.0/token`,
  clientAuth: "either",
  assertions: { thumbprints: { PS256: "x5t#S256", RS256: "x5t" }, maxLifeSeconds: 600, needsNotBefore: true },
  runAs: { account: "machine", scopes: [] },
  bodyFormats: ["form"],
  accessLifeMs: LIFE_MS,
  rotation: "added",
  refreshIdleMs: 90 * DAY_MS,
  // The reply lists the access token's scopes, and `offline_access` is not one of those.
  tokenReply: (issue) =>
    json(200, {
      ...tokens(issue, LIFE_MS),
      scope: issue.grant.scopes.filter((scope) => scope !== "offline_access").join(" "),
    }),
  refusal: (why) =>
    why === "dead_grant"
      ? json(400, {
          error: "invalid_grant",
          error_description: "AADSTS50173: The grant has expired.",
          error_codes: [50173],
        })
      : standardRefusal(why),
  userinfo: guard.whoAmI("GET /v1.0/me", ({ number, name, email }) => ({
    id: String(number),
    displayName: name,
    mail: null,
    userPrincipalName: email,
  })),
  separateApi: false,
  api: guard.api("/v1.0"),
});
