// Pauses: which calls nobody may make for now. All of them are one sealed ticket that is nobody's, so that nothing
// which ends a tenant's or a person's tickets lifts one.
//
// The read of a connection, which every call makes, also gives that ticket's tag. So a call knows of every pause
// that was stored before it, however long its process was idle or frozen, and without a database it is not sent.
// What is under way hears through signals.ts, since the ticket stays signalled while anything is paused.

import { isDeepStrictEqual } from "node:util";
import { VaultError } from "../errors.ts";
import type { ConnectionKey } from "../owner.ts";
import { PAUSES } from "../store/tickets.ts";
import type { Audit } from "./audit/audit.ts";
import { openIfIntact, type Storage, sealRow } from "./records/sealing.ts";
import { SIGNALLED } from "./records/state-machine.ts";
import type { Signals } from "./signals.ts";

/** It covers the calls that match all that is given. */
export interface PauseFilter<Id extends string = string> {
  tenantId?: string;
  /** Their own accounts, and what they do with the team's. */
  userId?: string;
  provider?: Id;
  /** Reads go on. Taking a token counts as a write. */
  writesOnly?: boolean;
}

export interface Pause extends PauseFilter {
  /** The operator can lift any pause, and a tenant's admins only their own. */
  by: "operator" | "admin";
  at: number;
}

/** A call, as far as a pause tells one from another. */
export interface PausableCall extends ConnectionKey {
  /** Who acts, which with the team's account is not its owner. */
  personId?: string;
  writes: boolean;
}

interface Watcher {
  call: PausableCall;
  stop(pause: Pause): void;
}

const NEVER = 8.64e15;
/** Every instance holds all tenants' pauses in memory. */
const MAX_BY_ADMINS = 100;
/** What a damaged record stands for: it may have held anything. */
const EVERYTHING: Pause = { by: "operator", at: 0 };

/** The operator's, if there are several. */
export function pauseOver(pauses: Pause[], call: PausableCall): Pause | undefined {
  const covering = pauses.filter(
    ({ tenantId = call.tenantId, userId = call.userId, provider = call.provider, writesOnly }) =>
      tenantId === call.tenantId &&
      (userId === call.userId || userId === call.personId) &&
      provider === call.provider &&
      (call.writes || !writesOnly),
  );
  return covering.find(({ by }) => by === "operator") ?? covering[0];
}

export function whoCanLift({ by }: Pause): string {
  return `${by === "admin" ? "An admin" : "Whoever runs this app"} can lift the pause.`;
}

/** For the person whose connection it is. Undefined if nothing of it is paused. */
export function pauseText(pauses: Pause[], key: ConnectionKey): string | undefined {
  const pause = pauseOver(pauses, { ...key, writes: false }) ?? pauseOver(pauses, { ...key, writes: true });
  return pause && `${pause.writesOnly ? "Writes" : "Calls"} are paused for now. ${whoCanLift(pause)}`;
}

export class Pauses {
  readonly #db: Storage;
  readonly #signals: Signals;
  readonly #audit: Audit;
  readonly #watchers = new Set<Watcher>();
  #known: { tag: Uint8Array; pauses: Pause[] } | undefined;
  #letGo: (() => void) | undefined;

  constructor(db: Storage, signals: Signals, audit: Audit) {
    this.#db = db;
    this.#signals = signals;
    this.#audit = audit;
  }

  /** The pauses when a connection was read with this tag. Undefined until `learn` has been given it. */
  asOf(tag: Uint8Array | undefined): Pause[] | undefined {
    if (!tag) return [];
    return this.#known && Buffer.compare(this.#known.tag, tag) === 0 ? this.#known.pauses : undefined;
  }

  async learn(tag: Uint8Array | undefined): Promise<void> {
    if (tag) this.#known = { tag, pauses: await this.list() };
  }

  /** As they are stored now. With a tenant, those that can touch it. */
  async list({ tenantId }: Pick<PauseFilter, "tenantId"> = {}): Promise<Pause[]> {
    const { pauses } = await this.#read();
    return tenantId ? pauses.filter((pause) => (pause.tenantId ?? tenantId) === tenantId) : pauses;
  }

  /** Safe to repeat. Throws `rate_limited` for a tenant whose admins have too many. */
  async add(filter: PauseFilter, by: Pause["by"], actor: string): Promise<void> {
    const isNew = await this.rewrite((pauses) => {
      const own = pauses.filter((pause) => pause.by === by && pause.tenantId === filter.tenantId);
      if (own.some((pause) => isSameAim(pause, filter) && !pause.writesOnly === !filter.writesOnly)) return pauses;
      // There is always room to stop the whole tenant.
      if (by === "admin" && filter.userId && own.length >= MAX_BY_ADMINS) {
        throw new VaultError("rate_limited", "There are too many pauses. Lift some, or pause everyone.");
      }
      return [...pauses, { ...filter, by, at: this.#db.now() }];
    });
    if (isNew) await this.#record("paused", filter, actor);
  }

  /** Lifts the pauses of just that tenant, person and provider, and no wider or narrower one. False if there was none. */
  async lift(filter: PauseFilter, by: Pause["by"], actor: string): Promise<boolean> {
    const isMeant = (pause: Pause): boolean =>
      isSameAim(pause, filter) && (pause.writesOnly || !filter.writesOnly) && (by === "operator" || pause.by === by);
    const isLifted = await this.rewrite((pauses) => pauses.filter((pause) => !isMeant(pause)));
    if (isLifted) await this.#record("unpaused", filter, actor);
    return isLifted;
  }

  /** Applies `change` to the pauses as they are when it is stored, and says whether that changed them. */
  async rewrite(change: (pauses: Pause[]) => Pause[]): Promise<boolean> {
    const { row, pauses } = await this.#read();
    const content = change(pauses);
    if (isDeepStrictEqual(content, pauses)) return false;
    const { store, now } = this.#db;
    const record = sealRow(this.#db, "ticket", PAUSES, { content, expiresAt: NEVER });
    const data = { ...record, dueAt: content.length > 0 ? SIGNALLED : null };
    const isStored = await (row
      ? store.tickets.update(row, data)
      : store.tickets.addIfAbsent({ ...PAUSES, ...data, createdAt: now(), expiresAt: NEVER }));
    if (!isStored) return this.rewrite(change);
    await this.#signals.wake(PAUSES.id);
    return true;
  }

  /** For a wait or a stream: calls `stop` once a pause covers it, unless the returned function has been called. */
  watch(call: PausableCall, stop: Watcher["stop"]): () => void {
    const watcher = { call, stop };
    this.#watchers.add(watcher);
    this.#letGo ??= this.#signals.hold(PAUSES.id, () => this.#stopCovered());
    return () => this.#forget(watcher);
  }

  async #stopCovered(): Promise<void> {
    const pauses = await this.list();
    for (const watcher of this.#watchers) {
      const pause = pauseOver(pauses, watcher.call);
      if (!pause) continue;
      this.#forget(watcher);
      watcher.stop(pause);
    }
  }

  #forget(watcher: Watcher): void {
    if (!this.#watchers.delete(watcher) || this.#watchers.size > 0) return;
    this.#letGo?.();
    this.#letGo = undefined;
  }

  async #read() {
    const row = await this.#db.store.tickets.byId(PAUSES.id);
    const pauses = row ? (openIfIntact<{ content: Pause[] }>(this.#db, "ticket", row)?.content ?? [EVERYTHING]) : [];
    return { row, pauses };
  }

  #record(action: "paused" | "unpaused", { tenantId = "", writesOnly, ...rest }: PauseFilter, actor: string) {
    this.#audit.record(action, { tenantId, ...rest }, { actor, detail: writesOnly ? "writes" : "all" });
    return this.#audit.settled();
  }
}

function isSameAim(a: PauseFilter, b: PauseFilter): boolean {
  return a.tenantId === b.tenantId && a.userId === b.userId && a.provider === b.provider;
}
