// Telling when an app has nothing left to do but wait for a person.

import { AsyncLocalStorage } from "node:async_hooks";
import { EventEmitter, once } from "node:events";
import { setImmediate } from "node:timers/promises";
import type { Watcher, Work } from "../core/work.ts";

interface Step {
  parent: Step | undefined;
  /** How many waits are open in it, or in the steps that it began. */
  waits: number;
  /** Until it has waited, an action is nobody's to see to its end but its caller's. */
  isPrivate: boolean;
}

/** The app is still when each step that is under way has a wait somewhere inside it. */
export class Stillness implements Watcher {
  readonly #current = new AsyncLocalStorage<Step>();
  readonly #steps = new Set<Step>();
  readonly #makers = new Map<string, Step | undefined>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #work: Work;

  constructor(work: Work) {
    this.#work = work;
  }

  step<T>(job: () => Promise<T>): Promise<T> {
    return this.#run({ parent: this.#current.getStore(), waits: 0, isPrivate: false }, job);
  }

  async wait<T>(outcome: Promise<T>): Promise<T> {
    const inner = this.#current.getStore();
    const count = (change: number): void => {
      for (let step = inner; step; step = step.parent) {
        step.waits += change;
        step.isPrivate = false;
      }
      this.#changes.emit("change");
    };
    count(1);
    try {
      return await outcome;
    } finally {
      count(-1);
    }
  }

  delegated(token: string): void {
    this.#makers.set(`Bearer ${token}`, this.#current.getStore());
  }

  /** Serves a request that came over the network inside the step that made its delegation, if one did. */
  serve(authorization = "", handle: () => void): void {
    const maker = this.#makers.get(authorization);
    if (maker) this.#current.run(maker, handle);
    else handle();
  }

  /** Begins an action, which must not reject, and resolves once the app is idle or still. */
  async after(action: () => Promise<unknown>): Promise<void> {
    const own: Step = { parent: undefined, waits: 0, isPrivate: true };
    void this.#run(own, action);
    for (;;) {
      const changed = once(this.#changes, "change").then(() => false);
      const steps = [...this.#steps].filter((step) => step === own || !step.isPrivate);
      if (steps.some(({ waits }) => waits === 0)) await changed;
      // Between two steps a listener runs by promises alone, and those have all run by the next turn of the loop.
      else if (await Promise.race([changed, steps.length > 0 ? setImmediate(true) : this.#idle()])) return;
    }
  }

  async #idle(): Promise<true> {
    await this.#work.idle();
    return true;
  }

  async #run<T>(step: Step, job: () => Promise<T>): Promise<T> {
    this.#steps.add(step);
    this.#changes.emit("change");
    try {
      return await this.#current.run(step, job);
    } finally {
      this.#steps.delete(step);
      this.#changes.emit("change");
    }
  }
}
