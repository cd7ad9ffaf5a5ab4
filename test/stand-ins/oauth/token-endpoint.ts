import { isAssertedClient } from "./assertion.ts";
import type { Consent } from "./consent.ts";
import { authorization, bodyFields, type Fields, type Received, type Reply } from "./http.ts";
import type { Grant } from "./ledger.ts";
import type { Refusal, Site, Vendor } from "./vendor.ts";

export interface Counts {
  /** Codes turned into tokens. */
  exchanges: number;
  /** Refreshes that succeeded. */
  refreshes: number;
  /** Refreshes that were refused, for whatever reason. */
  refusedRefreshes: number;
  /** Spent refresh tokens sent again. */
  reuses: number;
  /** Refreshes that overlapped another with the same token. */
  clashes: number;
  clientCredentials: number;
  /** Revocation requests that were answered with success. */
  revocations: number;
}

type Outcome = Refusal | { grant: Grant; refreshToken: string | undefined };

/** Whether the request carries the client's credentials in the given style, and in no other. */
export function isClient(request: Received, fields: Fields, site: Site, style: Vendor["clientAuth"]): boolean {
  const basic = authorization(request, "Basic");
  if (basic === undefined) {
    return style !== "basic" && fields.client_id === site.clientId && fields.client_secret === site.clientSecret;
  }
  // The vendors that take Basic compare the bytes as they come, without the form-decoding of RFC 6749 §2.3.1.
  const matches = Buffer.from(basic, "base64").toString() === `${site.clientId}:${site.clientSecret}`;
  return style !== "body" && matches && fields.client_secret === undefined;
}

export class TokenEndpoint {
  readonly counts: Counts = {
    exchanges: 0,
    refreshes: 0,
    refusedRefreshes: 0,
    reuses: 0,
    clashes: 0,
    clientCredentials: 0,
    revocations: 0,
  };
  /** For each refresh token, whether the last request that it succeeded in is still open. */
  readonly #lastUse = new WeakMap<Grant, { token: string; isOpen: () => boolean }>();
  readonly #lastSpent = new WeakMap<Grant, { token: string; at: number }>();
  readonly #assertionIds = new Set<string>();
  readonly #vendor: Vendor;
  readonly #site: Site;
  readonly #consent: Consent;

  constructor(vendor: Vendor, site: Site, consent: Consent) {
    this.#vendor = vendor;
    this.#site = site;
    this.#consent = consent;
  }

  /** `isOpen` tells, at any later time, whether this request is still waiting for its reply. */
  answer(request: Received, isOpen: () => boolean): Reply {
    const vendor = this.#vendor;
    const fields = bodyFields(request, vendor.bodyFormats);
    if (!fields || request.method !== "POST" || request.query.size > 0) return vendor.refusal("bad_request", request);
    const isKnown =
      "client_assertion" in fields
        ? isAssertedClient(request, fields, this.#site, vendor, this.#assertionIds)
        : isClient(request, fields, this.#site, vendor.clientAuth);
    const outcome = isKnown ? this.#act(fields, isOpen) : "bad_client";
    if (typeof outcome === "string") {
      if (fields.grant_type === "refresh_token") this.counts.refusedRefreshes++;
      return vendor.refusal(outcome, request);
    }
    this.#site.ledger.issueAccessToken(outcome.grant, vendor.accessLifeMs);
    return vendor.tokenReply({ ...outcome, accessToken: outcome.grant.accessToken, fields, request }, this.#site);
  }

  #act(fields: Fields, isOpen: () => boolean): Outcome {
    const { runAs } = this.#vendor;
    if (fields.grant_type === "authorization_code") return this.#exchange(fields);
    if (fields.grant_type === "refresh_token") return this.#refresh(fields.refresh_token ?? "", isOpen);
    if (fields.grant_type !== "client_credentials" || !runAs) return "bad_grant_type";
    this.counts.clientCredentials++;
    return { grant: this.#site.ledger.open(runAs.account, runAs.scopes), refreshToken: undefined };
  }

  #exchange(fields: Fields): Outcome {
    const { ledger } = this.#site;
    const approval = this.#consent.redeem(fields);
    if (!approval) return "bad_code";
    const grant = ledger.open(approval.account, approval.scopes);
    if (approval.offline) ledger.issueRefreshToken(grant);
    const live = ledger.grantsOf(grant.account).filter(({ ended }) => !ended);
    if (live[0] && live.length > (this.#vendor.grantsPerAccount ?? Infinity)) ledger.end(live[0], "too_many_grants");
    this.counts.exchanges++;
    return { grant, refreshToken: grant.refreshToken };
  }

  #refresh(token: string, isOpen: () => boolean): Outcome {
    const { ledger } = this.#site;
    const { rotation, clashes, reuseWindowMs = 0, refreshIdleMs = Infinity } = this.#vendor;
    const grant = ledger.present(token);
    if (!grant) return "dead_grant";
    const lastUse = this.#lastUse.get(grant);
    const spent = this.#lastSpent.get(grant);
    const isForgiven = spent?.token === token && ledger.now() - spent.at < reuseWindowMs;
    if (!isForgiven && clashes && lastUse?.token === token && lastUse.isOpen()) {
      this.counts.clashes++;
      return "clash";
    }
    if (token !== grant.refreshToken && rotation !== "added" && !isForgiven) {
      this.counts.reuses++;
      if (rotation === "reuse_ends_grant") ledger.end(grant, "reuse");
      return "dead_grant";
    }
    if (ledger.now() - grant.renewedAt >= refreshIdleMs) ledger.end(grant, "idle");
    if (grant.ended) return "dead_grant";

    if (!isForgiven) this.#lastSpent.set(grant, { token, at: ledger.now() });
    this.#lastUse.set(grant, { token, isOpen });
    this.counts.refreshes++;
    grant.refreshes++;
    grant.renewedAt = ledger.now();
    if (rotation === "single_use") ledger.expireAll(grant);
    if (rotation !== "omitted" && rotation !== "repeated") ledger.issueRefreshToken(grant);
    return { grant, refreshToken: rotation === "omitted" ? undefined : grant.refreshToken };
  }
}
