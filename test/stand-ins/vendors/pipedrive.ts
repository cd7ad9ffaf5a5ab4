import { json } from "../oauth/http.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { DAY_MS, findRecords, guardedBy, HOUR_MS, type Resource, revocation, tokens } from "./parts.ts";

const guard = guardedBy(json(401, { success: false, error: "Invalid token: access token is invalid", errorCode: 401 }));

const search: Resource = ({ query }, { account }) => {
  if (query.get("fields") !== "email" || query.get("exact_match") !== "true") {
    return json(400, { success: false, error: "The stand-in searches only for an exact address" });
  }
  const found = findRecords(account, "Contact", query.get("term")).slice(0, Number(query.get("limit") ?? 100));
  const items = found.map(({ number, name, email, phone, company }) => ({
    result_score: 1,
    item: {
      id: number,
      type: "person",
      name,
      emails: [email],
      phones: phone ? [phone] : [],
      organization: company && { id: 1, name: company },
      owner: { id: 1 },
    },
  }));
  return json(200, { success: true, data: { items }, additional_data: { next_cursor: null } });
};

export const pipedrive = (): Vendor => ({
  name: "Pipedrive",
  authorizePath: "/oauth/authorize",
  scopeSeparator: ",",
  fixedScopes: ["base", "contacts:read"],
  pkce: "unknown",
  tokenPath: "/oauth/token",
  clientAuth: "basic",
  bodyFormats: ["form"],
  accessLifeMs: HOUR_MS,
  rotation: "repeated",
  refreshIdleMs: 60 * DAY_MS,
  tokenReply: (issue, { apiUrl }) =>
    json(200, { ...tokens(issue, HOUR_MS), scope: issue.grant.scopes.join(","), api_domain: apiUrl }),
  refusal: (why) =>
    why === "dead_grant"
      ? json(400, { success: false, error: "invalid_grant", message: "Invalid grant: refresh token is invalid" })
      : standardRefusal(why),
  revoke: revocation("POST /oauth/revoke", { clientAuth: "basic", format: "form", done: json(200, {}) }),
  userinfo: guard.whoAmI("GET /api/v1/users/me", ({ number, name, email }) => ({
    success: true,
    data: { id: number, name, email, company_id: 77, company_name: "Acme", company_domain: "acme" },
  })),
  separateApi: true,
  api: guard.api("/api/v2", { "GET /api/v2/persons/search": search }),
});
