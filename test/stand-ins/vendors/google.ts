import { bodyFields, json } from "../oauth/http.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { DAY_MS, guardedBy, HOUR_MS, tokens } from "./parts.ts";

const guard = guardedBy(json(401, { error: { code: 401, message: "Invalid Credentials", status: "UNAUTHENTICATED" } }));

/** Google answers with the long names of its two short scopes. */
const longName = (scope: string) =>
  scope === "email" || scope === "profile" ? `https://www.googleapis.com/auth/userinfo.${scope}` : scope;

export const google = (): Vendor => ({
  name: "Google",
  authorizePath: "/o/oauth2/v2/auth",
  scopeSeparator: " ",
  pkce: "optional",
  offline: (params) => params.access_type === "offline" && params.prompt === "consent",
  tokenPath: "/token",
  clientAuth: "body",
  bodyFormats: ["form"],
  accessLifeMs: HOUR_MS,
  rotation: "omitted",
  refreshIdleMs: 182 * DAY_MS,
  grantsPerAccount: 100,
  tokenReply: (issue) => json(200, { ...tokens(issue, HOUR_MS), scope: issue.grant.scopes.map(longName).join(" ") }),
  refusal: standardRefusal,
  revoke: {
    at: "POST /revoke",
    // One token takes all of the account's grants with it, newer ones included.
    answer(request, { ledger }) {
      const token = request.query.get("token") ?? bodyFields(request, ["form"])?.token;
      const grant = ledger.present(token) ?? ledger.authenticate(token);
      if (!grant || grant.ended) return json(400, { error: "invalid_token" });
      for (const sibling of ledger.grantsOf(grant.account)) ledger.end(sibling, "revoked_by_client");
      return json(200, {});
    },
  },
  userinfo: guard.whoAmI("GET /v1/userinfo", ({ number, name, email }) => ({ sub: String(number), name, email })),
  separateApi: false,
  api: guard.api(""),
});
