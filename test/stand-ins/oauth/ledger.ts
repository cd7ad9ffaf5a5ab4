import { randomBytes } from "node:crypto";

export type EndReason = "reuse" | "revoked_by_client" | "revoked_by_user" | "idle" | "too_many_grants";

/** One consent, and every token that descends from it. */
export interface Grant {
  readonly id: number;
  readonly account: string;
  readonly scopes: readonly string[];
  /** Undefined while the grant lives. */
  ended: EndReason | undefined;
  /** The newest of each. */
  accessToken: string;
  refreshToken: string | undefined;
  refreshes: number;
  /** The exchange or the latest refresh, by the stand-in's clock. */
  renewedAt: number;
  /** The latest rotation. `presented` says whether its new refresh token has come back, to refresh or to revoke. */
  lastRotation: { at: number; presented: boolean } | undefined;
}

/** Everything an authorization server remembers about its grants and tokens. */
export class Ledger {
  readonly grants: Grant[] = [];
  /** Every code and token ever issued. */
  readonly issued: string[] = [];
  readonly now: () => number;
  readonly #byAccount = new Map<string, Grant[]>();
  readonly #accessTokens = new Map<string, { grant: Grant; expiresAt: number }>();
  readonly #refreshTokens = new Map<string, Grant>();
  readonly #accessTokensOf = new Map<Grant, string[]>();

  constructor(now: () => number) {
    this.now = now;
  }

  secret(prefix: string): string {
    const secret = prefix + randomBytes(24).toString("base64url");
    this.issued.push(secret);
    return secret;
  }

  open(account: string, scopes: readonly string[]): Grant {
    const grant: Grant = {
      id: this.grants.length + 1,
      account,
      scopes,
      ended: undefined,
      accessToken: "",
      refreshToken: undefined,
      refreshes: 0,
      renewedAt: this.now(),
      lastRotation: undefined,
    };
    this.grants.push(grant);
    this.#byAccount.set(account, [...this.grantsOf(account), grant]);
    this.#accessTokensOf.set(grant, []);
    return grant;
  }

  /** Oldest first, ended ones included. Without an account, everyone's. */
  grantsOf(account?: string): readonly Grant[] {
    return account === undefined ? this.grants : (this.#byAccount.get(account) ?? []);
  }

  end(grant: Grant, reason: EndReason): void {
    grant.ended ??= reason;
  }

  issueAccessToken(grant: Grant, lifeMs: number): void {
    grant.accessToken = this.secret("at-");
    this.#accessTokens.set(grant.accessToken, { grant, expiresAt: this.now() + lifeMs });
    this.#accessTokensOf.get(grant)?.push(grant.accessToken);
  }

  issueRefreshToken(grant: Grant): void {
    if (grant.refreshToken) grant.lastRotation = { at: this.now(), presented: false };
    grant.refreshToken = this.secret("rt-");
    this.#refreshTokens.set(grant.refreshToken, grant);
  }

  /** The grant behind an access token that still works. */
  authenticate(token: string | undefined): Grant | undefined {
    const found = this.#accessTokens.get(token ?? "");
    return found && !found.grant.ended && this.now() < found.expiresAt ? found.grant : undefined;
  }

  /** The grant of a refresh token that a client has sent, whether or not either still works. */
  present(refreshToken: string | undefined): Grant | undefined {
    const grant = this.#refreshTokens.get(refreshToken ?? "");
    if (grant?.lastRotation && grant.refreshToken === refreshToken) grant.lastRotation.presented = true;
    return grant;
  }

  /** The grant that any token came from, dead or alive. */
  grantOf(token: string): Grant | undefined {
    return this.#refreshTokens.get(token) ?? this.#accessTokens.get(token)?.grant;
  }

  expire(accessToken: string): void {
    const found = this.#accessTokens.get(accessToken);
    if (found) found.expiresAt = Number.NEGATIVE_INFINITY;
  }

  expireAll(grant: Grant): void {
    for (const token of this.#accessTokensOf.get(grant)?.splice(0) ?? []) this.expire(token);
  }
}
