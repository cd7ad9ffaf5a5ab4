// How one process reaches another that holds a request or an approval: it marks the row as signalled, and the holder
// answers by writing it. A row that stays unanswered has no holder any more, so no clocks are compared. One query
// serves all of an instance's rows.

import { AsyncResource } from "node:async_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import type { Storage } from "./records/sealing.ts";
import { isSameVersion, type Stored } from "./records/state-machine.ts";
import type { Work } from "./work.ts";

export type WaitOutcome = "woken" | "limit" | "aborted" | "shutdown";

export interface Wait {
  outcome: Promise<WaitOutcome>;
  /** Does nothing once the wait has ended. */
  end(outcome: WaitOutcome): void;
}

type Holder = () => Promise<unknown>;
type Recover = (row: { id: string; kind: string }) => Promise<unknown>;

const MAX_WAITS = 5000;
const LOOK_EVERY_MS = 500;
/** Five seconds, not counting any in which the database is away. */
const SILENT_LOOKS = 10;
const MAX_RECOVERIES = 50;

export class Signals {
  readonly #db: Storage;
  readonly #work: Work;
  readonly #holders = new Map<string, Set<Holder>>();
  /** Each with its deadline. */
  readonly #waits = new Map<Wait, number>();
  readonly #recovering = new Set<string>();
  /** What the timer starts belongs to no request, whichever one started the timer. */
  readonly #startTimer = AsyncResource.bind(() => setInterval(() => this.#tick(), LOOK_EVERY_MS));
  #recover: Recover | undefined;
  #timer: NodeJS.Timeout | undefined;
  #ticks = 0;
  #isLooking = false;

  constructor(db: Storage, work: Work) {
    this.#db = db;
    this.#work = work;
  }

  /** Until the returned function is called, `answer` is run whenever the row is signalled, and must write it. */
  hold(id: string, answer: Holder): () => void {
    const holders = this.#holders.get(id) ?? new Set();
    this.#holders.set(id, holders.add(answer));
    this.#start();
    return () => void (holders.delete(answer) && holders.size === 0 && this.#holders.delete(id));
  }

  isHeldHere(id: string): boolean {
    return this.#holders.has(id);
  }

  /** From now on, signalled rows that nothing here holds go to `recover`. */
  listen(recover: Recover): void {
    this.#recover = recover;
    this.#start();
  }

  /** Undefined if this instance has too many waits, or is stopping. */
  startWait(waitMs: number, signal?: AbortSignal | null): Wait | undefined {
    if (this.#waits.size >= MAX_WAITS || this.#work.stopping) return undefined;
    const endsAt = this.#db.now() + waitMs;
    let end: Wait["end"] = () => {};
    const outcome = new Promise<WaitOutcome>((resolve) => {
      end = (result) => {
        this.#waits.delete(wait);
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
        resolve(result === "woken" && this.#db.now() >= endsAt ? "limit" : result);
      };
    });
    const wait = { outcome, end };
    const abort = (): void => end("aborted");
    const timer = setTimeout(end, waitMs, "limit");
    this.#waits.set(wait, endsAt);
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    this.#start();
    return wait;
  }

  /** Spares a holder in this process the wait for the next look. Never rejects. */
  async wake(id: string): Promise<void> {
    for (const answer of [...(this.#holders.get(id) ?? [])]) await this.#work.attempt("answering a signal", answer);
  }

  /** Signals a row, unless it has changed since it was read, and says whether its holder is gone. */
  async isAbandoned({ id, sealed }: Stored<unknown>): Promise<boolean> {
    const { tickets } = this.#db.store;
    if (!(await tickets.signal({ id, sealed }))) return false;
    await this.wake(id);
    for (let looks = 0; !this.#work.stopping && isSameVersion(await tickets.byId(id), { sealed }); looks++) {
      if (looks === SILENT_LOOKS) return !this.isHeldHere(id);
      await sleep(LOOK_EVERY_MS);
    }
    return false;
  }

  #start(): void {
    this.#timer ??= this.#startTimer().unref();
  }

  #tick(): void {
    const { stopping, stopped } = this.#work;
    const now = this.#db.now();
    for (const [wait, endsAt] of this.#waits) if (stopping || endsAt <= now) wait.end(stopping ? "shutdown" : "limit");
    const isHolding = this.#holders.size > 0;
    if (stopped || (!isHolding && this.#waits.size === 0 && (stopping || !this.#recover))) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    } else if (!this.#isLooking && (isHolding || this.#ticks++ % 2 === 1)) {
      this.#isLooking = true;
      // A database that is away is reported by everything else, and the next look tries again.
      void this.#work.track(this.#look().catch(() => {})).then(() => (this.#isLooking = false));
    }
  }

  async #look(): Promise<void> {
    const rows = await this.#db.store.signalledTickets();
    const recover = this.#work.stopping ? undefined : this.#recover;
    for (const row of rows) {
      if (!recover || this.isHeldHere(row.id) || this.#recovering.has(row.id)) continue;
      if (this.#recovering.size === MAX_RECOVERIES) break;
      this.#recovering.add(row.id);
      void this.#work.attempt("recovering", () => recover(row)).then(() => this.#recovering.delete(row.id));
    }
    await Promise.all(rows.map(({ id }) => this.wake(id)));
  }
}
