// The invariants. They go by what was sent and what was stored, so they hold in whatever order things happen.
import type { GrantOutcome } from "../../src/oauth/client.ts";
import type { Grant } from "../stand-ins/oauth/ledger.ts";
import type { Salesforce } from "../stand-ins/salesforce/index.ts";
import type { Instance } from "./instance.ts";

interface Refresh {
  from: Instance;
  token: string;
  sentAt: number;
  /** Its reply is awaited, or brought a new token that the instance may still be saving. */
  open: boolean;
  brought?: string;
}

export class Judge {
  readonly violations: string[] = [];
  /** The grant in the store. */
  current: Grant | undefined;
  /** Grants that have left the store. */
  readonly gone = new Set<Grant>();
  /** Grants whose rotation the test kept from reaching the store. */
  readonly cutOff = new Set<Grant>();
  /** How many disconnects and reconnects are running. */
  endings = 0;
  readonly #sf: Salesforce;
  readonly #rotation: boolean;
  readonly #refreshes: Refresh[] = [];
  readonly #everStored = new Set<string>();
  #stored: string | undefined;

  constructor(sf: Salesforce, rotation: boolean) {
    this.#sf = sf;
    this.#rotation = rotation;
  }

  demand(holds: unknown, violation: string): void {
    if (!holds) this.violations.push(violation);
  }

  /** Told of the stored refresh token after every write. */
  sawStored(token: string | undefined): void {
    if (token === this.#stored) return;
    const grant = this.#sf.grantOf(token ?? "");
    if (this.current && grant !== this.current) {
      this.demand(this.endings > 0, "a grant left the store though nobody ended it");
      this.gone.add(this.current);
    }
    if (grant && this.gone.has(grant)) this.violations.push("a disconnected grant returned to the store");
    else this.demand(!this.#everStored.has(token ?? ""), "a spent refresh token returned to the store");
    if (token) this.#everStored.add(token);
    this.#stored = token;
    this.current = grant;
  }

  /** Told as a refresh request leaves. */
  async sawRefresh(from: Instance, token: string, send: () => Promise<GrantOutcome>): Promise<GrantOutcome> {
    const { now, settings, work } = from.core;
    const grant = this.#sf.grantOf(token)!;
    for (const earlier of this.#refreshes.filter((other) => this.#rotation && other.token === token)) {
      if (this.#everStored.has(earlier.brought ?? "")) {
        this.violations.push("a refresh token was sent after its successor had been stored");
      } else if (earlier.open) {
        // A holder that has been silent for longer than a request can take cannot be told from a dead one.
        this.demand(now() - earlier.sentAt >= settings.timeoutMs, "a refresh token was sent twice at once");
        this.cutOff.add(grant);
      }
    }
    const refresh: Refresh = { from, token, sentAt: now(), open: true };
    this.#refreshes.push(refresh);
    const outcome = await send();
    if (outcome.failure?.code === "timeout") this.cutOff.add(grant);
    if (outcome.grant?.refreshToken !== token) refresh.brought = outcome.grant?.refreshToken;
    refresh.open = refresh.brought !== undefined;
    void work.idle().then(() => {
      refresh.open = false;
      if (!refresh.brought || this.#everStored.has(refresh.brought) || this.gone.has(grant)) return;
      this.demand(from.crashed, "an instance had a rotated token in hand, and never stored it");
      this.cutOff.add(grant);
    });
    return outcome;
  }

  /** Told that the vault has asked the owner of the stored grant to reconnect. */
  sawLoss(grant: Grant): void {
    const byProvider = grant.ended === "revoked_by_user" || grant.ended === "too_many_grants";
    this.demand(
      byProvider || (grant.ended === "reuse" && this.cutOff.has(grant)),
      `a grant was lost for no reason (at the provider: ${grant.ended ?? "still alive"})`,
    );
  }
}
