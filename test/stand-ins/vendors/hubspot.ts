import { z } from "zod";
import { bodyFields, json, jsonBody } from "../oauth/http.ts";
import { personOf } from "../oauth/people.ts";
import { isClient } from "../oauth/token-endpoint.ts";
import { standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { findRecords, guardedBy, type Resource, revocation, tokens } from "./parts.ts";

const LIFE_MS = 1_800_000;
const HUB_ID = 4242;

const failure = (status: number, category: string, message: string) =>
  json(status, { status: "error", category, message, correlationId: "00000000-0000-4000-8000-000000000000" });

const filter = z.object({ propertyName: z.literal("email"), operator: z.literal("EQ"), value: z.string() });
const searchRequest = z.object({
  filterGroups: z.tuple([z.object({ filters: z.tuple([filter]) })]),
  properties: z.array(z.string()).default(["firstname", "lastname", "email"]),
  limit: z.number().max(200).default(10),
});

/** With `userLevel: false` this is a default app, whose tokens see every contact whoever consented. */
export function hubspot({ userLevel = true } = {}): Vendor {
  const search: Resource = (request, { account, scopes }) => {
    if (!scopes.includes("crm.objects.contacts.read")) return failure(403, "MISSING_SCOPES", "Missing scopes.");
    const { data } = searchRequest.safeParse(jsonBody(request));
    if (!data || !request.headers["content-type"]?.startsWith("application/json")) {
      return failure(400, "VALIDATION_ERROR", "Invalid input JSON");
    }
    const email = data.filterGroups[0].filters[0].value;
    const viewers = userLevel ? [account] : ["ada", "bob"];
    const found = [...new Set(viewers.flatMap((viewer) => findRecords(viewer, "Contact", email)))];
    const results = found.slice(0, data.limit).map(({ number, name, title, company, phone, email }) => {
      const [firstname, ...rest] = name.split(" ");
      const lastname = rest.join(" ") || null;
      const all: Record<string, unknown> = { firstname, lastname, email, jobtitle: title, company, phone };
      return {
        id: String(number),
        properties: Object.fromEntries(data.properties.map((property) => [property, all[property] ?? null])),
        archived: false,
        url: `https://app.hubspot.com/contacts/${HUB_ID}/record/0-1/${number}`,
      };
    });
    return json(200, { total: found.length, results });
  };

  return {
    name: "HubSpot",
    authorizePath: "/oauth/authorize",
    scopeSeparator: " ",
    pkce: "optional",
    tokenPath: "/oauth/2026-03/token",
    clientAuth: "body",
    bodyFormats: ["form"],
    accessLifeMs: LIFE_MS,
    rotation: "repeated",
    tokenReply: (issue) =>
      json(200, { ...tokens(issue, LIFE_MS), token_type: "bearer", hub_id: HUB_ID, scopes: issue.grant.scopes }),
    // The standard `error` that comes beside this status is not published, so a client must do without it.
    refusal: (why) =>
      why === "dead_grant"
        ? json(400, { status: "BAD_REFRESH_TOKEN", message: "missing or unknown refresh token" })
        : standardRefusal(why),
    revoke: revocation("POST /oauth/2026-03/token/revoke", {
      clientAuth: "body",
      format: "form",
      done: { status: 204 },
    }),
    userinfo: {
      at: "POST /oauth/2026-03/token/introspect",
      answer(request, site) {
        const fields = bodyFields(request, ["form"]);
        if (!fields || !isClient(request, fields, site, "body")) return standardRefusal("bad_client");
        const grant = site.ledger.authenticate(fields.token);
        if (!grant) return json(200, { active: false });
        const { number, email } = personOf(grant.account);
        return json(200, {
          active: true,
          token: fields.token,
          token_use: "access_token",
          user_id: number,
          user: email,
          hub_id: HUB_ID,
          hub_domain: "acme.example",
          scopes: grant.scopes,
          signed_access_token: { hubId: HUB_ID, userId: number, isUserLevel: userLevel },
        });
      },
    },
    separateApi: false,
    api: guardedBy(failure(401, "EXPIRED_AUTHENTICATION", "The OAuth token used to make this call expired.")).api("", {
      "POST /crm/objects/2026-03/contacts/search": search,
    }),
  };
}
