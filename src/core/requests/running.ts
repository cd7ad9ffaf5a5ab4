// What a request has done through the vault so far, whichever connection carried it. That decides whether it may run again.
import { AsyncLocalStorage } from "node:async_hooks";
import { VaultError } from "../../errors.ts";
import type { ConnectionKey } from "../../owner.ts";
import type { Caller } from "../access/access.ts";

/** Takes back a stored replay. False if it has been taken to run. */
export type Withdraw = (forWrite?: boolean) => Promise<boolean>;

interface Replay {
  withdraw: Promise<Withdraw | undefined>;
  taking?: Promise<void>;
}

export class RunningRequest {
  /** The connections that it tried to use, and found in need of connecting. */
  readonly unusable = new Map<string, { connectionKey: ConnectionKey; error: VaultError }>();
  hasEnded = false;
  /** Called whenever it begins to wait for a person. */
  onWait: (() => void) | undefined;
  #writes = 0;
  readonly #replays = new Map<string, Replay>();
  /** The keys whose replays have been taken to run. */
  readonly #begun = new Set<string>();
  #isCalledOff = false;
  readonly #waits = { open: 0, since: 0, pastMs: 0 };

  get mayReplay(): boolean {
    return this.#writes === 0 && !this.#isCalledOff;
  }

  /** How long it has waited for people so far. Waits that overlap count once. */
  get waitedMs(): number {
    const { open, since, pastMs } = this.#waits;
    return pastMs + (open > 0 ? performance.now() - since : 0);
  }

  /** Counts the time until `answer` settles as a person's, and not the app's. */
  noteWait(answer: Promise<unknown>): void {
    const count = (change: number): void =>
      void Object.assign(this.#waits, {
        pastMs: this.waitedMs,
        since: performance.now(),
        open: this.#waits.open + change,
      });
    const end = (): void => count(-1);
    count(1);
    this.onWait?.();
    answer.then(end, end);
  }

  noteUnusable(connectionKey: ConnectionKey, error: VaultError): void {
    this.unusable.set(JSON.stringify([connectionKey.tenantId, connectionKey.userId, connectionKey.provider]), {
      connectionKey,
      error,
    });
  }

  /** Stores a replay by `store`, once for each key. False if a write forbids that. A later write withdraws it. */
  async keepForReplay(key: string, store: () => Promise<Withdraw>): Promise<boolean> {
    if (!this.mayReplay || this.#begun.has(key)) return false;
    const stored = this.#replays.get(key)?.withdraw ?? store();
    if (!this.#replays.has(key))
      this.#replays.set(key, { withdraw: stored.catch(() => void this.#replays.delete(key)) });
    await stored;
    return this.mayReplay;
  }

  /** Takes back the replay under one key. False if it has begun already. After a failure it can be tried again. */
  async takeBack(key: string, forWrite = false): Promise<boolean> {
    const replay = this.#replays.get(key);
    if (replay) {
      const take = async (): Promise<void> => {
        if ((await (await replay.withdraw)?.(forWrite)) === false) this.#begun.add(key);
        this.#replays.delete(key);
      };
      replay.taking ??= take().finally(() => (replay.taking = undefined));
      await replay.taking;
    }
    return !this.#begun.has(key);
  }

  /**
   * Resolves once the request cannot be replayed: with false if a replay has begun already. A writer that knows the
   * `key` of its own replay is not stopped by another listener's.
   */
  async noteWrite(key?: string): Promise<boolean> {
    this.#writes++;
    for (const stored of [...this.#replays.keys()]) {
      this.#isCalledOff = true;
      await this.takeBack(stored, true);
    }
    return key === undefined ? this.#begun.size === 0 : !this.#begun.has(key);
  }

  /** For a write that turned out not to have left, or that was turned down for its token. */
  retractWrite(): void {
    this.#writes--;
  }
}

// A job's connection can be used inside a listener, and only the async context says in which. Before Node 24, keeping
// one slows every promise in the process, so that starts with the first such connection. Until the requests that
// began earlier have ended, each is taken to be the one.
const context = new AsyncLocalStorage<RunningRequest | undefined>();
const untraced = new Set<RunningRequest>();
let isTracing = false;

export function startTracing(): void {
  isTracing = true;
}

export async function runAs<T>(request: RunningRequest, work: () => Promise<T>): Promise<T> {
  if (!isTracing) untraced.add(request);
  try {
    return await (isTracing ? context.run(request, work) : work());
  } finally {
    request.hasEnded = true;
    untraced.delete(request);
  }
}

/** Starts work that belongs to no request, whichever one is running. */
export function runApart<T>(work: () => T): T {
  return isTracing ? context.run(undefined, work) : work();
}

/** The requests that a call counts against. `own` is the one that its connection was given to, if any. */
export function requestsBehind(own: RunningRequest | undefined): RunningRequest[] {
  if (!own || own.hasEnded) startTracing();
  const traced = context.getStore();
  const around = traced ? [traced] : own && !own.hasEnded ? [] : untraced;
  return own ? [...new Set([own, ...around])] : [...around];
}

/** Notes a write that is about to be sent. Throws `request_resumed` if a replay is there to send it instead. */
export async function noteWrite(requests: RunningRequest[], { request: own, replayKey }: Caller): Promise<void> {
  const traced = context.getStore();
  const mayGoOn = await Promise.all(
    // A job that a listener once started keeps its context for ever, and must not be stopped by it.
    requests.map(
      async (one) =>
        (await one.noteWrite(one === own ? replayKey : undefined)) || (one !== own && (one !== traced || one.hasEnded)),
    ),
  );
  if (mayGoOn.includes(false)) throw resumedElsewhere();
}

export function resumedElsewhere(): VaultError {
  return new VaultError("request_resumed", "This request has been run again since, so nothing more was sent for it.");
}
