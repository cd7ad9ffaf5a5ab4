// One arrival of a payload, which may run several listeners, and which of their runs a call counts against.

import { AsyncLocalStorage } from "node:async_hooks";
import type { VaultError } from "../../errors.ts";
import type { ConnectionKey } from "../../owner.ts";
import { type Run, resumedElsewhere } from "./run.ts";

/** Where code is running: in a delivery, and if that is known, inside these runs, outermost first. */
interface Scope {
  delivery: Delivery;
  runs?: Run[];
}

// A job's connection can be used inside a listener, and only the async context says in which. Before Node 24, keeping
// one slows every promise in the process, so that starts when it is first needed. Until the deliveries that began
// earlier have ended, each is taken to be the one.
const context = new AsyncLocalStorage<Scope>();
const untraced = new Set<Delivery>();
let isTracing = false;

export function startTracing(): void {
  isTracing = true;
}

export class Delivery {
  readonly runs: Run[] = [];
  /** The connections that it tried to use, and found in need of connecting. */
  readonly unusable = new Map<string, { key: ConnectionKey; error: VaultError }>();
  /** Writes that no one listener is known to have made. They count against runs that begin later too. */
  sharedWrites = 0;
  hasEnded = false;
  readonly #waits = { open: 0, since: 0, pastMs: 0 };

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (!isTracing) untraced.add(this);
    try {
      return await (isTracing ? context.run({ delivery: this }, work) : work());
    } finally {
      this.hasEnded = true;
      untraced.delete(this);
    }
  }

  add(run: Run): void {
    if (this.runs.push(run) > 1) startTracing();
    // Whatever fails here is reported again before the run waits or writes.
    for (let count = 0; count < this.sharedWrites; count++) run.noteWrite()?.catch(() => {});
  }

  /** Runs a listener, so that what it does counts against its own run. */
  inside<T>(run: Run, work: () => T): T {
    return isTracing ? context.run({ delivery: this, runs: [...this.current(), run] }, work) : work();
  }

  /** The runs of this delivery that the caller is known to be inside. */
  current(): Run[] {
    const scope = context.getStore();
    return (scope?.delivery === this && scope.runs) || [];
  }

  /** How long it has waited for people so far. Waits that overlap count once. */
  get waitedMs(): number {
    const { open, since, pastMs } = this.#waits;
    return pastMs + (open > 0 ? performance.now() - since : 0);
  }

  /** Counts the time until `answer` settles as a person's, and not the app's. */
  noteWait(answer: Promise<unknown>): void {
    const count = (change: number): void => {
      const open = this.#waits.open + change;
      Object.assign(this.#waits, { pastMs: this.waitedMs, since: performance.now(), open });
    };
    const end = (): void => count(-1);
    count(1);
    for (const run of this.runs) run.onWait?.();
    answer.then(end, end);
  }
}

/** The requests behind one call, whichever connection carries it. */
export class Behind {
  readonly deliveries: Delivery[];
  readonly #scopes: Scope[];
  /** Those in which a run that has been superseded stops the call. */
  readonly #responsible: Scope[];
  #noted: { shared: Delivery[]; runs: Run[] } | undefined;

  /** `own` is the delivery that the connection was given to, if any. */
  constructor(own: Delivery | undefined) {
    if (!own || own.hasEnded) startTracing();
    const traced = context.getStore();
    const given = own && own !== traced?.delivery ? [{ delivery: own }] : [];
    const unknown = traced || (own && !own.hasEnded) ? [] : [...untraced].map((delivery) => ({ delivery }));
    this.#scopes = [...given, ...(traced ? [traced] : unknown)];
    // A job that a listener once started keeps its context for ever, and must not be stopped by it.
    this.#responsible = traced && (traced.delivery === own || !traced.delivery.hasEnded) ? [...given, traced] : given;
    this.deliveries = this.#scopes.map(({ delivery }) => delivery);
  }

  /** Notes a write, once. Gives a promise if that takes a query. Throws `request_resumed` if another run has begun. */
  noteWrite(): Promise<void> | undefined {
    this.#requireClaims();
    if (this.#noted) return undefined;
    const shared = this.#scopes.flatMap(({ delivery, runs }) => (runs ? [] : delivery));
    for (const delivery of shared) delivery.sharedWrites++;
    this.#noted = { shared, runs: this.#scopes.flatMap(runsIn) };
    const storing = this.#noted.runs.flatMap((run) => run.noteWrite() ?? []);
    return storing.length > 0 ? Promise.all(storing).then(() => this.#requireClaims()) : undefined;
  }

  retractWrite(): void {
    for (const delivery of this.#noted?.shared ?? []) delivery.sharedWrites--;
    for (const run of this.#noted?.runs ?? []) run.retractWrite();
    this.#noted = undefined;
  }

  #requireClaims(): undefined {
    if (this.#responsible.flatMap(runsIn).some((run) => run.isSuperseded || run.isHandedOver)) throw resumedElsewhere();
  }
}

function runsIn({ delivery, runs }: Scope): Run[] {
  return runs ?? delivery.runs;
}
