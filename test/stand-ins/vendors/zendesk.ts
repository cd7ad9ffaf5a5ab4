import { json } from "../oauth/http.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { DAY_MS, guardedBy, tokens } from "./parts.ts";

const LIFE_MS = 1_800_000;

const guard = guardedBy(json(401, { error: "invalid_token", error_description: "The access token is expired." }));

export const zendesk = (): Vendor => ({
  name: "Zendesk",
  authorizePath: "/oauth/authorizations/new",
  scopeSeparator: " ",
  pkce: "optional",
  tokenPath: "/oauth/tokens",
  clientAuth: "body",
  bodyFormats: ["form", "json"],
  accessLifeMs: LIFE_MS,
  rotation: "single_use",
  refreshIdleMs: 30 * DAY_MS,
  // The token expires either way, but the reply says so only if the request did.
  tokenReply: (issue) =>
    json(200, {
      ...tokens(issue, issue.fields.expires_in ? LIFE_MS : undefined),
      token_type: "bearer",
      scope: issue.grant.scopes.join(" "),
    }),
  refusal: standardRefusal,
  revoke: guard.route("DELETE /api/v2/oauth/tokens/current", (_, grant, { ledger }) => {
    ledger.end(grant, "revoked_by_client");
    return { status: 204 };
  }),
  userinfo: guard.whoAmI("GET /api/v2/users/me", ({ number, name, email }) => ({ user: { id: number, name, email } })),
  separateApi: false,
  api: guard.api("/api/v2"),
});
