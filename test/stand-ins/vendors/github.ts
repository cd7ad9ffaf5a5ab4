import { bodyFields, form, json, type Received } from "../oauth/http.ts";
import { isClient } from "../oauth/token-endpoint.ts";
import type { Refusal, Vendor } from "../oauth/vendor.ts";
import { DAY_MS, guardedBy, HOUR_MS, tokens } from "./parts.ts";

const guard = guardedBy(json(401, { message: "Bad credentials" }));

const ERRORS: Partial<Record<Refusal, string>> = {
  bad_client: "incorrect_client_credentials",
  bad_code: "bad_verification_code",
  dead_grant: "bad_refresh_token",
};

/** Always status 200, and a form unless JSON was asked for. */
function reply(request: Received, fields: Record<string, string | number | undefined>) {
  if (request.headers.accept?.includes("application/json")) return json(200, fields);
  return form(200, Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, String(value ?? "")])));
}

/**
 * `expiring`: an OAuth app with expiring tokens. `lasting`: one whose tokens never expire and have no refresh token.
 * `github_app`: expiring tokens, and no scopes in the reply whatever was asked.
 */
export function github({ kind = "expiring" }: { kind?: "expiring" | "lasting" | "github_app" } = {}): Vendor {
  const lifeMs = kind === "lasting" ? undefined : 8 * HOUR_MS;
  return {
    name: "GitHub",
    authorizePath: "/login/oauth/authorize",
    scopeSeparator: " ",
    pkce: "optional",
    offline: () => kind !== "lasting",
    tokenPath: "/login/oauth/access_token",
    clientAuth: "body",
    bodyFormats: ["form", "json"],
    accessLifeMs: lifeMs ?? Infinity,
    rotation: "single_use",
    refreshIdleMs: 182 * DAY_MS,
    grantsPerAccount: 10,
    tokenReply: (issue) =>
      reply(issue.request, {
        ...tokens(issue, lifeMs),
        token_type: "bearer",
        refresh_token_expires_in: lifeMs && (182 * DAY_MS) / 1000,
        scope: kind === "github_app" ? "" : issue.grant.scopes.join(","),
      }),
    refusal: (why, request) => reply(request, { error: ERRORS[why] ?? "unsupported_grant_type" }),
    revoke: {
      at: "DELETE /applications/{client_id}/token",
      answer(request, site) {
        const fields = bodyFields(request, ["json"]);
        if (!fields?.access_token) return json(422, { message: "Validation Failed" });
        const grant = isClient(request, fields, site, "basic") && site.ledger.authenticate(fields.access_token);
        if (!grant) return json(404, { message: "Not Found" });
        site.ledger.end(grant, "revoked_by_client");
        return { status: 204 };
      },
    },
    userinfo: guard.whoAmI("GET /user", ({ number, name, email }) => ({
      id: number,
      login: email.split("@")[0],
      name,
      email: null,
    })),
    separateApi: false,
    api: guard.api(""),
  };
}
