import { json } from "../oauth/http.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { guardedBy, HOUR_MS, revocation, tokens } from "./parts.ts";

const guard = guardedBy(json(401, { error: "invalid_token", error_description: "Token is expired." }));

/** `root` is the path that a self-managed instance is served under. */
export const gitlab = ({ root = "" } = {}): Vendor => ({
  name: "GitLab",
  authorizePath: `${root}/oauth/authorize`,
  scopeSeparator: " ",
  pkce: "optional",
  tokenPath: `${root}/oauth/token`,
  clientAuth: "either",
  bodyFormats: ["form"],
  accessLifeMs: 2 * HOUR_MS,
  rotation: "single_use",
  tokenReply: (issue, { ledger }) =>
    json(200, {
      ...tokens(issue, 2 * HOUR_MS),
      scope: issue.grant.scopes.join(" "),
      created_at: Math.floor(ledger.now() / 1000),
    }),
  refusal: standardRefusal,
  revoke: revocation(`POST ${root}/oauth/revoke`, { clientAuth: "either", format: "form", done: json(200, {}) }),
  userinfo: guard.whoAmI(`GET ${root}/api/v4/user`, ({ number, name, email }) => ({
    id: number,
    username: email.split("@")[0],
    name,
    email,
  })),
  separateApi: false,
  api: guard.api(`${root}/api/v4`),
});
