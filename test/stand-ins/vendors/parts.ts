import { authorization, bodyFields, json, type Received, type Reply } from "../oauth/http.ts";
import type { Grant } from "../oauth/ledger.ts";
import { type Person, personOf } from "../oauth/people.ts";
import { isClient } from "../oauth/token-endpoint.ts";
import { echo, type Issue, type Route, type Site, standardRefusal, type Vendor } from "../oauth/vendor.ts";
import { type CrmRecord, recordsVisibleTo } from "../salesforce/records.ts";

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

/** The fields that every token reply shares. */
export function tokens({ accessToken, refreshToken }: Issue, lifeMs?: number) {
  const expires_in = lifeMs && lifeMs / 1000;
  return { access_token: accessToken, refresh_token: refreshToken, token_type: "Bearer", expires_in };
}

export type Resource = (request: Received, grant: Grant, site: Site) => Reply;

/** How an API checks an access token: the scheme it expects, and its reply to a token that does not work. */
export function guardedBy(rejection: Reply, scheme = "Bearer") {
  const guard = (resource: Resource) => (request: Received, site: Site) => {
    const grant = site.ledger.authenticate(authorization(request, scheme));
    return grant ? resource(request, grant, site) : rejection;
  };
  return {
    /** Serves the resources, keyed by method and path, and an echo at `<basePath>/echo`. */
    api: (basePath: string, resources: Record<string, Resource> = {}): Vendor["api"] =>
      guard((request, grant, site) => {
        if (request.path === `${basePath}/echo`) return echo(request, grant.account);
        const resource = resources[`${request.method} ${request.path}`];
        return resource?.(request, grant, site) ?? json(404, { message: "Not Found" });
      }),
    route: (at: string, resource: Resource): Route => ({ at, answer: guard(resource) }),
    whoAmI: (at: string, shape: (person: Person) => unknown): Route => ({
      at,
      answer: guard((_, grant) => json(200, shape(personOf(grant.account)))),
    }),
  };
}

interface Revocation {
  clientAuth: Vendor["clientAuth"];
  format: "form" | "json";
  done: Reply;
  /** The kind of token that ends a grant. Any other is accepted, and ends nothing but itself. */
  takes?: "refresh_token" | "access_token";
}

/** Revocation in the manner of RFC 7009: client credentials, a `token` field, and success even for an unknown token. */
export function revocation(at: string, { clientAuth, format, done, takes = "refresh_token" }: Revocation): Route {
  return {
    at,
    answer(request, site) {
      const fields = bodyFields(request, [format]);
      if (!fields?.token) return standardRefusal("bad_request");
      if (!isClient(request, fields, site, clientAuth)) return standardRefusal("bad_client");
      const grant =
        takes === "access_token" ? site.ledger.authenticate(fields.token) : site.ledger.present(fields.token);
      if (grant) site.ledger.end(grant, "revoked_by_client");
      else site.ledger.expire(fields.token);
      return done;
    },
  };
}

/** The records with that address that the account may see, from the same data as the Salesforce stand-in. */
export function findRecords(account: string, type: CrmRecord["type"], email: string | null): CrmRecord[] {
  return recordsVisibleTo(account).filter((record) => record.type === type && record.email === email?.toLowerCase());
}
