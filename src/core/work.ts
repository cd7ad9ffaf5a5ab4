import { AsyncLocalStorage } from "node:async_hooks";
import { hasCode, loggable } from "../errors.ts";
import type { Logger } from "../log.ts";
import { REPLY_LIMIT_MS } from "../oauth/token-endpoint.ts";
import { retry, SECOND, within } from "../time.ts";

const RETRY_MS = 250;
/** A little longer than a token request stays open. */
const PROTECTED_MS = REPLY_LIMIT_MS + 15 * SECOND;

/** Learns which work is under way, and which of it only waits for a person. The testing kit is one. */
export interface Watcher {
  step<T>(job: () => Promise<T>): Promise<T>;
  wait<T>(outcome: Promise<T>): Promise<T>;
  /** The step under way may now wait for whatever is asked with this token. */
  delegated(token: string): void;
}

/** The work under way in this process, so that a shutdown can wait for it. */
export class Work {
  readonly #running = new Set<Promise<unknown>>();
  readonly #protected = new Set<Promise<unknown>>();
  readonly #followed = new AsyncLocalStorage<Set<Promise<unknown>>>();
  readonly #onStopping = new Set<() => void>();
  readonly #log: Logger;
  /** A shutdown has begun: long jobs should stop at their next step. */
  stopping = false;
  /** A request to a provider that began now might outlast the shutdown. */
  tooLate = false;
  /** Nobody waits for callers any more. */
  stopped = false;
  /** The database is closing, so even a token in hand cannot be stored. */
  closed = false;
  readonly watcher: Watcher | undefined;

  constructor(log: Logger, watch?: (work: Work) => Watcher) {
    this.#log = log;
    this.watcher = watch?.(this);
  }

  /** Gives back the same promise. */
  track<T>(promise: Promise<T>): Promise<T> {
    const followed = this.#followed.getStore();
    if (followed) keepWhileRunning(followed, promise);
    keepWhileRunning(this.#running, promise);
    return promise;
  }

  /** Runs a job that may come to `wait`, in sight of the watcher. */
  step<T>(job: () => Promise<T>): Promise<T> {
    return this.watcher ? this.watcher.step(job) : job();
  }

  /** Says that the steps around the caller can do nothing until `outcome` settles. */
  wait<T>(outcome: Promise<T>): Promise<T> {
    return this.watcher ? this.watcher.wait(outcome) : outcome;
  }

  /** Runs and tracks `job`. `idle` resolves once it has ended, and so has all that was tracked on its account. */
  follow<T>(job: () => Promise<T>): { result: Promise<T>; idle: Promise<void> } {
    const own = new Set<Promise<unknown>>();
    const result = this.#followed.run(own, () => this.track(job()));
    return { result, idle: settle(own) };
  }

  /** Tracks a token request and the storing of its reply. A shutdown waits for these, whatever the settings say. */
  protect<T>(promise: Promise<T>): Promise<T> {
    keepWhileRunning(this.#protected, promise);
    return this.track(promise);
  }

  /** Repeats a write for as long as the database is away. It may have applied although it failed. */
  persist<T>(log: Logger, write: () => Promise<T>, what = "a provider's reply"): Promise<T> {
    return retry(RETRY_MS, write, (error, waitedMs) => {
      if (!hasCode(error, "store_unavailable") || this.closed) return false;
      if (waitedMs === 0) log.warn(loggable(error), `holding ${what} until the database is back`);
      return true;
    });
  }

  /** Tracks a job whose failure only the log should hear of. Never rejects. */
  attempt(what: string, job: () => Promise<unknown>, log = this.#log): Promise<void> {
    const run = async (): Promise<void> => {
      try {
        await this.step(job);
      } catch (error) {
        log.error(loggable(error), `${what} failed`);
      }
    };
    return this.track(run());
  }

  /** Until the returned function is called, `end` is run as soon as a shutdown has begun. */
  onStopping(end: () => void): () => void {
    if (this.stopping) end();
    else this.#onStopping.add(end);
    return () => void this.#onStopping.delete(end);
  }

  /** Ends what would otherwise go on for ever, such as event streams and waits for people. */
  beginStopping(): void {
    this.stopping = true;
    for (const end of this.#onStopping) end();
    this.#onStopping.clear();
  }

  /** Waits up to `limitMs`, of which the last `requestMs` are kept for requests that have already begun. Then waits for what is protected. */
  async drain(limitMs: number, requestMs: number): Promise<void> {
    this.beginStopping();
    await within(limitMs - requestMs, this.idle());
    this.tooLate = true;
    await within(requestMs, this.idle());
    this.stopped = true;
    if (this.#protected.size > 0) {
      this.#log.warn(
        { requests: this.#protected.size },
        "waiting up to two minutes for token replies: ending now can lose grants",
      );
      await within(PROTECTED_MS, settle(this.#protected));
    }
    this.closed = true;
    if (this.#running.size > 0) this.#log.error({ tasks: this.#running.size }, "stopping with work unfinished");
  }

  /** Resolves once nothing is running, including what the running work starts. */
  idle(): Promise<void> {
    return settle(this.#running);
  }
}

function keepWhileRunning(promises: Set<Promise<unknown>>, promise: Promise<unknown>): void {
  const forget = (): boolean => promises.delete(promise);
  promises.add(promise);
  promise.then(forget, forget);
}

async function settle(promises: Set<Promise<unknown>>): Promise<void> {
  while (promises.size > 0) await Promise.allSettled(promises);
}
