// A request that waits in place for its sender to connect. While it waits it is also stored, so that a replay can take
// over if the wait ends first. Whoever takes the stored copy goes on: the turn, or the replay, and never both.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { loggable, VaultError } from "../../errors.ts";
import { type Owner, type Person, TEAM } from "../../owner.ts";
import { DAY } from "../../time.ts";
import { type Caller, checkAccess, type NeedsConsent, recheckAccess } from "../access/access.ts";
import type { Need } from "../access/needs.ts";
import { type Connection, connectionFor } from "../calls/connection.ts";
import { widened } from "../consent/step-up.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { type Ticket, Tickets } from "../records/tickets.ts";
import { providerName } from "../registry/providers.ts";
import { type Address, deliver, startWaiting } from "./inbox.ts";
import { mending } from "./mending.ts";
import { type RunningRequest, resumedElsewhere, type Withdraw } from "./running.ts";

/** What a turn needs from its chat system. */
export interface Stage {
  caller: Caller & { request: RunningRequest };
  /** The key under which the request is stored. */
  key: string;
  waitMs: number;
  /** Gives a private prompt, ready to be shown, or undefined if a connection has turned up. Throws if nobody can be asked. */
  prepare(unconnected: NeedsConsent): Promise<Prompting | undefined>;
  store(providers: string[], turn: string): Promise<Withdraw>;
  /** Tells the person that the request will not carry on by itself after all. */
  giveUp(): Promise<void>;
}

export interface Prompting {
  person: Person;
  show(willGoOn: boolean): Promise<void>;
}

interface Flight {
  done: Promise<void>;
  callers: number;
  abort: AbortController;
}

const MAX_WAITS_PER_PERSON = 5;
/** A connection can lack one thing after another, but not for ever. */
const MAX_ROUNDS = 3;

/** Says where a turn waits, for whichever instance gets the confirmation. */
const waits = new Tickets<{ provider: string; turn: string; address: Address }>("turn", { lifeMs: DAY });

/** Wakes a person's turns that wait for a provider, and gives those that go on in place. */
export async function wakeTurns(core: Core, person: Owner, provider: string): Promise<string[]> {
  const wake = async ({ id, content }: Ticket<{ turn: string; address: Address }>): Promise<string[]> => {
    let goesOn = false;
    // After a failure the replay is let loose. Should the turn hear the word after all, the stored copy decides.
    await core.work.attempt("waking a turn", async () => {
      goesOn = await deliver(core, content.address, "connected");
      if (!goesOn) await core.store.tickets.consume(id);
    });
    return goesOn ? [content.turn] : [];
  };
  const waiting = (await waits.list(core, person)).filter(({ content }) => content.provider === provider);
  return (await Promise.all(waiting.map(wake))).flat();
}

export class Turn {
  /** The providers that the person has been asked for, and has not connected. */
  readonly open = new Set<string>();
  readonly #id = randomUUID();
  readonly #core: Core;
  readonly #stage: Stage;
  readonly #flights = new Map<string, Flight>();
  #storing: Promise<unknown> = Promise.resolve();
  #isSuperseded = false;
  /** The stored copy may not match what is open, since the last attempt to make it so failed. */
  #isStale = false;

  constructor(core: Core, stage: Stage) {
    this.#core = core;
    this.#stage = stage;
  }

  /** A connection that mends itself in the same way, should its grant die or need more scopes. */
  async connect(need: Need, signal?: AbortSignal): Promise<Connection> {
    const opened = await this.#obtain(need, signal, checkAccess);
    const connection = connectionFor(this.#core, this.#stage.caller, need, opened);
    return mending(connection, (error, own) =>
      this.#obtain(
        widened(need, error),
        own && signal ? AbortSignal.any([own, signal]) : (own ?? signal),
        recheckAccess,
      ),
    );
  }

  #obtain(need: Need, signal: AbortSignal | undefined, check: typeof checkAccess): Promise<OpenedConnection> {
    return this.#core.work.step(() => this.#askUntilReady(need, signal, check));
  }

  async #askUntilReady(
    need: Need,
    signal: AbortSignal | undefined,
    check: typeof checkAccess,
  ): Promise<OpenedConnection> {
    for (let round = 0; ; round++) {
      signal?.throwIfAborted();
      const access = await check(this.#core, this.#stage.caller, need);
      if (access.status === "ready") {
        // The person may have connected after a wait had ended, and so have set off the replay.
        if (!need.team && !this.#flights.has(need.provider)) await this.#goOn(need.provider);
        return access.opened;
      }
      if (access.status === "forbidden" || round === MAX_ROUNDS) throw access.error;
      await this.#join(access, signal);
    }
  }

  /** Parallel callers share one prompt and one wait, which ends early only when the last of them has left. */
  async #join(unconnected: NeedsConsent, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    const key = unconnected.need.team ? `${TEAM}/${unconnected.need.provider}` : unconnected.need.provider;
    const { work } = this.#core;
    const abort = new AbortController();
    const flight = this.#flights.get(key) ?? {
      done: work.track(work.step(() => this.#wait(unconnected, abort.signal)).finally(() => this.#flights.delete(key))),
      callers: 0,
      abort,
    };
    this.#flights.set(key, flight);
    flight.callers++;
    const left = new AbortController();
    const aborted = signal ? [once(signal, "abort", { signal: left.signal })] : [];
    try {
      await work.wait(Promise.race([flight.done, ...aborted]));
      signal?.throwIfAborted();
    } finally {
      left.abort();
      if (--flight.callers === 0) flight.abort.abort();
    }
  }

  async #wait(unconnected: NeedsConsent, signal: AbortSignal): Promise<void> {
    const core = this.#core;
    const { caller, waitMs } = this.#stage;
    const { provider } = unconnected.need;
    const prompting = await this.#stage.prepare(unconnected);
    if (!prompting) return;
    const { person } = prompting;
    const mayWait = waitMs > 0 && (await waits.list(core, person)).length < MAX_WAITS_PER_PERSON;
    const waiter = mayWait ? startWaiting(core, waitMs, signal) : undefined;
    let mark: string | undefined;
    try {
      mark = waiter && (await waits.issue(core, person, { provider, turn: this.#id, address: waiter.address }, waitMs));
      this.open.add(provider);
      await this.#restore();
      // A confirmation that came before the mark was stored has woken nobody.
      const isConnected = async (): Promise<boolean> =>
        (await recheckAccess(core, caller, unconnected.need)).status === "ready";
      if (await isConnected()) return await this.#goOn(provider);
      await this.#show(prompting, unconnected, waiter !== undefined || caller.request.mayReplay);
      if (waiter) caller.request.noteWait(waiter.outcome);
      const outcome = waiter && (await core.work.wait(waiter.outcome));
      // The word may have been lost while the database was away.
      if (outcome === "connected" || (outcome === "limit" && (await isConnected()))) return await this.#goOn(provider);
    } finally {
      waiter?.cancel();
      await core.work.attempt("ending a wait", () => waits.take(core, mark), caller.log);
    }
    // A write that was under way as the wait began kept the copy from being stored, and may not have left after all.
    await this.#storing;
    if (this.#isSuperseded) throw resumedElsewhere();
    const resumes = await this.#keep();
    if (waiter && !resumes)
      await core.work.attempt("telling of a dropped request", () => this.#stage.giveUp(), caller.log);
    const next = resumes ? "Once they do, this request runs again by itself." : "Once they do, they must ask again.";
    const message = `The person was asked in private to connect ${providerName(core, provider)}, and has not yet. ${next}`;
    throw new VaultError("needs_connection", message, { provider, reason: unconnected.error.reason ?? "expired" });
  }

  /** The chat system's own error can quote the message, link and all, and a model may be handed what is thrown here. */
  async #show(
    prompting: Prompting,
    { need: { provider }, error: { reason } }: NeedsConsent,
    willGoOn: boolean,
  ): Promise<void> {
    try {
      await prompting.show(willGoOn);
    } catch (error) {
      this.#stage.caller.log.warn({ provider, ...loggable(error) }, "a prompt was not delivered");
      await this.#goOn(provider);
      const message = `The person must connect ${providerName(this.#core, provider)}, but the prompt did not reach them. They can ask again in a moment.`;
      throw new VaultError("needs_connection", message, { provider, reason: reason ?? "expired" });
    }
  }

  /** Throws `request_resumed` if a replay has gone on in this turn's place. */
  async #goOn(provider: string): Promise<void> {
    if (this.open.delete(provider) || this.#isStale) await this.#restore();
    else await this.#storing;
    if (this.#isSuperseded) throw resumedElsewhere();
  }

  /** Stores a copy unless there is one. False if a write forbids that. */
  #keep(): Promise<boolean> {
    const { caller, key, store, giveUp } = this.#stage;
    return caller.request.keepForReplay(key, async () => {
      const withdraw = await store([...this.open], this.#id);
      return async (forWrite) => {
        const isOurs = await withdraw();
        if (isOurs && forWrite && this.#flights.size === 0)
          void this.#core.work.attempt("telling of a dropped request", giveUp, caller.log);
        return isOurs;
      };
    });
  }

  /** Makes the stored copy wait for just what is open. One at a time, since each takes back the one before. */
  async #restore(): Promise<void> {
    const { caller, key } = this.#stage;
    const restoring = this.#storing.then(async () => {
      this.#isStale = true;
      this.#isSuperseded ||= !(await caller.request.takeBack(key));
      if (!this.#isSuperseded && this.open.size > 0) await this.#keep();
      this.#isStale = false;
    });
    this.#storing = restoring.catch(() => {});
    await restoring;
    if (this.#isSuperseded) throw resumedElsewhere();
  }
}
