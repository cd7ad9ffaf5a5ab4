import { json } from "../oauth/http.ts";
import { personOf } from "../oauth/people.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { guardedBy, revocation, tokens } from "./parts.ts";

const failure = (status: number, code: string) => json(status, { object: "error", status, code, message: code });

const guard = guardedBy(failure(401, "unauthorized"));
const missingVersion = failure(400, "missing_version");
const api = guard.api("/v1");

function ownerOf(account: string) {
  const { number, name, email } = personOf(account);
  return { type: "user", user: { object: "user", id: `user-${number}`, name, type: "person", person: { email } } };
}

/** With `refreshTokens: false`, the token reply has a null refresh token. */
export const notion = ({ refreshTokens = true } = {}): Vendor => ({
  name: "Notion",
  authorizePath: "/v1/oauth/authorize",
  authorizeParams: { owner: "user" },
  scopeSeparator: " ",
  fixedScopes: [],
  pkce: "unknown",
  offline: () => refreshTokens,
  tokenPath: "/v1/oauth/token",
  clientAuth: "basic",
  bodyFormats: ["json"],
  accessLifeMs: Infinity,
  rotation: "single_use",
  tokenReply: (issue) =>
    json(200, {
      ...tokens(issue),
      token_type: "bearer",
      refresh_token: issue.refreshToken ?? null,
      bot_id: `bot-${issue.grant.id}`,
      workspace_id: "workspace-1",
      workspace_name: "Acme",
      owner: ownerOf(issue.grant.account),
    }),
  refusal: standardRefusal,
  revoke: revocation("POST /v1/oauth/revoke", {
    clientAuth: "basic",
    format: "json",
    takes: "access_token",
    done: json(200, {}),
  }),
  userinfo: guard.route("GET /v1/users/me", (request, { id, account }) =>
    request.headers["notion-version"]
      ? json(200, { object: "user", id: `bot-${id}`, name: "The integration", bot: { owner: ownerOf(account) } })
      : missingVersion,
  ),
  separateApi: false,
  api: (request, site, moved) => (request.headers["notion-version"] ? api(request, site, moved) : missingVersion),
});
