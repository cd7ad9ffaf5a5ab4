// One life of a vault instance: the real code on a real database, with a tap on its way to the store and the provider.

import { Audit } from "../../src/core/audit/audit.ts";
import type { Core } from "../../src/core/core.ts";
import { Work } from "../../src/core/work.ts";
import { VaultError } from "../../src/errors.ts";
import type { GrantOutcome, OAuthClient } from "../../src/oauth/client.ts";
import type { Grant } from "../../src/oauth/grant.ts";
import type { Store } from "../../src/store/store.ts";

export interface Taps {
  /** Runs one call to the store. `changes` says that it may change a connection. */
  query<Result>(call: () => Promise<Result>, changes: boolean): Promise<Result>;
  /** Resolves when a step releases it. */
  hold(): Promise<unknown>;
  /** `send` calls `onLeave` if and when the request goes out. */
  refresh(from: Instance, grant: Grant, send: (onLeave: () => void) => Promise<GrantOutcome>): Promise<GrantOutcome>;
}

type Call = (...args: unknown[]) => Promise<unknown>;

export class Instance {
  readonly core: Core;
  /** A lock lets reads through. */
  database: "up" | "away" | "locked" | "losesAnAnswer" = "up";
  /** Until this resolves it sends, hears and stores nothing, as under SIGSTOP or with a busy event loop. */
  paused: Promise<unknown> | undefined;
  nextConnectHangs = false;
  crashed = false;
  /** Which write from now is held. */
  stall = 0;
  readonly #taps: Taps;

  /** Takes the keys and the database connection of `opened`, and nothing that a process would keep in memory. */
  constructor(opened: Core, taps: Taps) {
    this.#taps = taps;
    // A lapsed holder is left one look, in real time.
    const store = { ...this.#tap(opened.store), recoveryMs: 0 } as Store;
    const clients = [...opened.clients].map(([id, client]): [string, OAuthClient] => {
      const renew = (grant: Grant, mayLeave = () => true) =>
        taps.refresh(this, grant, (onLeave) => this.#renew(client, grant, mayLeave, onLeave));
      const get = (_: OAuthClient, name: keyof OAuthClient) => {
        const member = name === "renew" ? renew : client[name];
        return typeof member === "function" ? member.bind(client) : member;
      };
      return [id, new Proxy(client, { get })];
    });
    this.core = {
      ...opened,
      store,
      clients: new Map(clients),
      audit: new Audit(store, opened.log, opened.now),
      work: new Work(opened.log),
    };
  }

  /** Nothing that it holds in memory reaches the store any more. */
  crash(): void {
    this.crashed = true;
    Object.assign(this.core.work, { stopping: true, tooLate: true, stopped: true, closed: true });
  }

  async #renew(client: OAuthClient, grant: Grant, mayLeave: () => boolean, onLeave: () => void) {
    if (this.nextConnectHangs) {
      this.nextConnectHangs = false;
      await this.#taps.hold();
    }
    await this.paused;
    const outcome = await client.renew(grant, () => {
      if (this.crashed || !mayLeave()) return false;
      onLeave();
      return true;
    });
    await this.paused;
    return outcome;
  }

  #tap(part: object, prefix = ""): object {
    const members = Object.entries(part).map(([name, member]: [string, Call | object]) => {
      if (typeof member !== "function") return [name, this.#tap(member, `${name}.`)];
      const changes = /^(atomically|connections\.(add|update|remove))$/.test(prefix + name);
      return [name, (...args: unknown[]) => this.#query(() => member(...args), changes)];
    });
    return Object.fromEntries(members);
  }

  async #query(call: () => Promise<unknown>, changes: boolean): Promise<unknown> {
    const unavailable = new VaultError("store_unavailable", "The database is not answering.");
    if (changes && --this.stall === 0) await this.#taps.hold();
    await this.paused;
    if (this.crashed || this.database === "away" || (changes && this.database === "locked")) throw unavailable;
    const result = await this.#taps.query(call, changes);
    await this.paused;
    if (!changes || this.database !== "losesAnAnswer") return result;
    this.database = "up";
    throw unavailable;
  }
}
