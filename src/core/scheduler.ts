// Works off the rows that upkeep finds due. Each queue runs apart from the others, its tenants take turns, and it backs
// away from a tenant or a provider that keeps failing.

import pLimit, { type LimitFunction } from "p-limit";
import { loggable } from "../errors.ts";
import { HOUR, MINUTE } from "../time.ts";
import type { Core } from "./core.ts";
import { Tickets } from "./records/tickets.ts";

/** One kind of work, at one provider or platform. */
export interface Queue<Row extends { tenantId: string }> {
  /** Tells the queues apart, also in the log. */
  name: string;
  atOnce: number;
  /** Less than `atOnce`, so that a tenant whose server is silent leaves room for the others. */
  atOncePerTenant: number;
  /** One batch, shared evenly among the tenants that have work due. */
  due(exceptTenants: string[]): Promise<Row[]>;
  attempt(row: Row): Promise<Setback | undefined>;
}

/** A failure that the next row is likely to meet too. */
export interface Setback {
  /** With `provider`, other tenants' rows may meet it as well. */
  reach: "tenant" | "provider";
  /** Set where even one more attempt would be too many for now. */
  waitMs?: number;
}

/** How many setbacks in a row start a back-off. For a provider, they must be those of as many tenants. */
const PATIENCE = 3;
/** Stands for all the tenants of a queue. No tenant's ID starts so. */
const EVERYONE = "@all";

interface Backoff {
  setbacks: number;
  until: number;
}

/** Stored, so that other instances keep to them, and so does a function that starts afresh for each pass. */
const stored = new Tickets<Backoff>("backoff", { lifeMs: 2 * HOUR });
const NOBODY = { tenantId: "", userId: "" };

const lanes = new WeakMap<Core, Map<string, Lane>>();

/**
 * Attempts one batch, and resolves when the queue is idle. It may be called while an earlier batch is under way: the
 * tenants that are not in that one then start at once. With `afterTenant` it first lets that one finish, so that the
 * new batch includes it. Rejects only if the batch cannot be read.
 */
export function runQueue<Row extends { tenantId: string }>(
  core: Core,
  queue: Queue<Row>,
  afterTenant?: string,
): Promise<void> {
  const byName = lanes.get(core) ?? new Map<string, Lane>();
  const lane = byName.get(queue.name) ?? new Lane(core, queue.name, queue.atOnce);
  lanes.set(core, byName.set(queue.name, lane));
  return lane.run(queue, afterTenant);
}

/** What this instance knows of a queue from one pass to the next. */
class Lane {
  readonly #core: Core;
  readonly #name: string;
  readonly #limit: LimitFunction;
  readonly #running = new Map<string, Promise<unknown>>();
  readonly #backoffs = new Map<string, Backoff>();
  /** The tenants that have blamed the provider since anything last went well. */
  readonly #witnesses = new Set<string>();

  constructor(core: Core, name: string, atOnce: number) {
    this.#core = core;
    this.#name = name;
    this.#limit = pLimit(atOnce);
  }

  async run<Row extends { tenantId: string }>(queue: Queue<Row>, afterTenant?: string): Promise<void> {
    if (afterTenant) await this.#running.get(afterTenant);
    const waiting = [...this.#backoffs.keys()].filter((tenantId) => this.#mustWait(tenantId));
    const rows = this.#mustWait(EVERYONE) ? [] : await queue.due([...this.#running.keys(), ...waiting]);
    const tenants = new Set(rows.map(({ tenantId }) => tenantId));
    for (const who of rows.length > 0 ? [EVERYONE, ...tenants] : []) {
      const backoff = (await stored.read(this.#core, this.#secret(who)))?.content;
      if (backoff) this.#backoffs.set(who, backoff);
    }
    // Those that have failed go last, or they would stop the provider again before the others had a turn.
    const setbacksOf = (tenantId: string): number => this.#backoffs.get(tenantId)?.setbacks ?? 0;
    for (const tenantId of [...tenants].sort((a, b) => setbacksOf(a) - setbacksOf(b))) {
      if (this.#running.has(tenantId)) continue;
      const own = rows.filter((row) => row.tenantId === tenantId);
      const atOnce = this.#backoffs.get(tenantId)?.until ? 1 : queue.atOncePerTenant;
      // A tenant's next row joins the end of the line, which is what makes the turns.
      const turns = pLimit(atOnce).map(own, (row) => this.#limit(() => this.#attempt(queue, row)));
      this.#running.set(
        tenantId,
        turns.finally(() => this.#running.delete(tenantId)),
      );
    }
    await Promise.all(this.#running.values());
  }

  async #attempt<Row extends { tenantId: string }>(queue: Queue<Row>, row: Row): Promise<void> {
    const { log, work } = this.#core;
    const { tenantId } = row;
    if (work.stopping || this.#mustWait(tenantId) || this.#mustWait(EVERYONE)) return;
    const setback = await queue.attempt(row).catch((error: unknown): Setback => {
      log.error({ ...loggable(error), tenantId }, `upkeep (${this.#name}) failed`);
      return { reach: "tenant" };
    });
    await work.attempt(`upkeep (${this.#name})`, () => this.#note(tenantId, setback));
  }

  async #note(tenantId: string, setback: Setback | undefined): Promise<void> {
    if (!setback) {
      this.#witnesses.clear();
      await Promise.all([this.#forgive(tenantId), this.#forgive(EVERYONE)]);
      return;
    }
    const isWidespread = setback.reach === "provider" && this.#witnesses.add(tenantId).size >= PATIENCE;
    await Promise.all([
      this.#blame(tenantId, 1, setback.waitMs),
      isWidespread && this.#blame(EVERYONE, PATIENCE, setback.waitMs),
    ]);
  }

  async #blame(who: string, atLeast: number, askedMs = 0): Promise<void> {
    const core = this.#core;
    const before = this.#backoffs.get(who) ?? { setbacks: 0, until: 0 };
    // Attempts that were under way together count as one.
    const setbacks = this.#mustWait(who) ? before.setbacks : Math.max(before.setbacks + 1, atLeast);
    const ownMs = setbacks < PATIENCE ? 0 : MINUTE * 2 ** (setbacks - PATIENCE);
    const waitMs = Math.min(Math.max(ownMs, askedMs), askedMs > 0 ? HOUR : 15 * MINUTE);
    const backoff = { setbacks, until: Math.max(before.until, waitMs && core.now() + waitMs) };
    this.#backoffs.set(who, backoff);
    if (backoff.until === before.until) return;

    core.log.warn({ tenantId: who, waitMs }, `upkeep (${this.#name}) is backing off`);
    const row = stored.row(core, NOBODY, backoff, this.#secret(who));
    await core.store.atomically(async ({ tickets }) => {
      await tickets.consume(row.id);
      await tickets.add(row);
      return true;
    });
  }

  /** An attempt that was already under way does not lift a wait that has only just been asked for. */
  async #forgive(who: string): Promise<void> {
    const backoff = this.#backoffs.get(who);
    if (!backoff || this.#mustWait(who)) return;
    this.#backoffs.delete(who);
    if (backoff.until > 0) await stored.take(this.#core, this.#secret(who));
  }

  #mustWait(who: string): boolean {
    return (this.#backoffs.get(who)?.until ?? 0) > this.#core.now();
  }

  #secret(who: string): string {
    return JSON.stringify([this.#name, who]);
  }
}
