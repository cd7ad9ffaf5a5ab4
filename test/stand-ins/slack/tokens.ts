import { Refusal, randomHex, type State } from "./state.ts";
import type { Installation } from "./world.ts";

interface BotToken {
  value: string;
  installation: Installation;
  expiresAtMs: number;
  revoked: boolean;
}

const ROTATING_LIFETIME_S = 43_200;
const MAX_LIVE_ROTATING = 2;

/** Bot tokens and their refresh tokens (https://docs.slack.dev/authentication/using-token-rotation). */
export class Tokens {
  readonly #state: State;
  readonly #access = new Map<string, BotToken>();
  readonly #refresh = new Map<string, Installation>();

  constructor(state: State) {
    this.#state = state;
  }

  /** The installation's token that never expires. A reinstall gives the same one again. */
  lasting(installation: Installation): string {
    const existing = this.#live(installation).find(({ expiresAtMs }) => expiresAtMs === Number.POSITIVE_INFINITY);
    return existing?.value ?? this.#issue("xoxb-", installation, Number.POSITIVE_INFINITY);
  }

  rotating(installation: Installation) {
    const access_token = this.#issue("xoxe.xoxb-1-", installation, this.#state.now() + ROTATING_LIFETIME_S * 1000);
    for (const token of this.#live(installation).slice(0, -MAX_LIVE_ROTATING)) token.revoked = true;
    const refresh_token = `xoxe-1-${randomHex()}`;
    this.#refresh.set(refresh_token, installation);
    return { access_token, refresh_token, expires_in: ROTATING_LIFETIME_S };
  }

  /** Slack allows a short grace after the first use, but does not say how long; here there is none. */
  spend(refreshToken: string): Installation {
    const installation = this.#refresh.get(refreshToken);
    this.#refresh.delete(refreshToken);
    if (!installation?.active) throw new Refusal("invalid_refresh_token");
    return installation;
  }

  revoke(installation: Installation): void {
    for (const token of this.#live(installation)) token.revoked = true;
    for (const [value, holder] of this.#refresh) if (holder === installation) this.#refresh.delete(value);
  }

  check(value: string | undefined): Installation {
    if (!value) throw new Refusal("not_authed");
    if (value === this.#state.app.appToken) throw new Refusal("not_allowed_token_type");
    const token = this.#access.get(value);
    if (!token) throw new Refusal("invalid_auth");
    if (!token.installation.active) throw new Refusal("account_inactive");
    if (token.revoked) throw new Refusal("token_revoked");
    if (token.expiresAtMs <= this.#state.now()) throw new Refusal("token_expired");
    return token.installation;
  }

  #issue(prefix: string, installation: Installation, expiresAtMs: number): string {
    const value = prefix + randomHex();
    this.#access.set(value, { value, installation, expiresAtMs, revoked: false });
    return value;
  }

  #live(installation: Installation): BotToken[] {
    return [...this.#access.values()].filter((token) => token.installation === installation && !token.revoked);
  }
}
