// A listener that learns as it runs which connections it needs, and waits in place while its sender connects.

import { once } from "node:events";
import { loggable, VaultError } from "../../errors.ts";
import { TEAM } from "../../owner.ts";
import { checkAccess, type NeedsConsent, recheckAccess } from "../access/access.ts";
import type { Need } from "../access/needs.ts";
import { tracedWait } from "../audit/traces.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { providerName } from "../registry/providers.ts";
import type { Caller } from "./caller.ts";
import { connectNotice, showPrompt } from "./prompt.ts";
import { type Run, resumedElsewhere } from "./run.ts";

/** Parallel callers share one prompt and one wait, which ends early only when the last of them has left. */
interface SharedWait {
  done: Promise<void>;
  callers: number;
  abort: AbortController;
}

/** A connection can lack one thing after another, but not for ever. */
const MAX_PROMPTS = 3;

export class Turn {
  /** The providers that the person has been asked for, and has not connected. */
  readonly asked = new Set<string>();
  readonly caller: Caller & { run: Run };
  /** Those that it may ask for, if not all. */
  readonly providers: readonly string[] | undefined;
  readonly #core: Core;
  readonly #waitMs: number;
  readonly #shared = new Map<string, SharedWait>();

  constructor(core: Core, caller: Caller & { run: Run }, waitMs: number, providers?: readonly string[]) {
    this.providers = providers;
    this.#core = core;
    this.caller = caller;
    this.#waitMs = waitMs;
  }

  /** Resolves once the connection is there. `check` is `recheckAccess` for one that a call has just found wanting. */
  obtain(need: Need, signal?: AbortSignal | null, check = checkAccess): Promise<OpenedConnection> {
    return this.#core.work.step(async () => {
      for (let prompts = 0; ; prompts++) {
        signal?.throwIfAborted();
        const access = await check(this.#core, this.caller, need);
        if (access.status === "ready") {
          // The person may have connected after a wait had ended, and so have set off another run.
          if (!need.team && !this.#shared.has(need.provider)) await this.#goOn(need.provider);
          return access.opened;
        }
        if (access.status === "forbidden" || prompts === MAX_PROMPTS) throw access.error;
        await this.#join(access, signal);
      }
    });
  }

  async #join(unconnected: NeedsConsent, signal?: AbortSignal | null): Promise<void> {
    signal?.throwIfAborted();
    const { team, provider } = unconnected.need;
    const key = team ? `${TEAM}/${provider}` : provider;
    const { work } = this.#core;
    const abort = new AbortController();
    const shared = this.#shared.get(key) ?? {
      done: work.track(work.step(() => this.#ask(unconnected, abort.signal)).finally(() => this.#shared.delete(key))),
      callers: 0,
      abort,
    };
    this.#shared.set(key, shared);
    shared.callers++;
    const left = new AbortController();
    const aborted = signal ? [once(signal, "abort", { signal: left.signal })] : [];
    try {
      await work.wait(Promise.race([shared.done, ...aborted]));
      signal?.throwIfAborted();
    } finally {
      left.abort();
      if (--shared.callers === 0) shared.abort.abort();
    }
  }

  async #ask({ need, reason, consent, error }: NeedsConsent, signal: AbortSignal): Promise<void> {
    const [core, caller, { provider }] = [this.#core, this.caller, need];
    const { run, person } = caller;
    // Only an admin can mend the team's account, and that is not worth waiting for.
    if (need.team || !person) throw error;
    await caller.beforeAsking?.().catch(() => Promise.reject(error));
    const isConnected = async (): Promise<boolean> => (await recheckAccess(core, caller, need)).status === "ready";
    const service = providerName(core, provider);
    const unconnected = (message: string): VaultError =>
      new VaultError("needs_connection", message, { provider, reason: error.reason ?? "expired" });
    const requireWanted = (): void => {
      if (run.isSuperseded || run.isHandedOver) throw resumedElsewhere();
      if (!run.isWithdrawnBySender) return;
      this.asked.add(provider);
      throw unconnected(`The person has withdrawn this request, and has not connected ${service}. Do not ask again.`);
    };

    requireWanted();
    if ((await core.platform(person).catchUp?.(person, reason === "suspended")) && (await isConnected())) return;
    const notice = await connectNotice(core, person, [consent], reason, caller.conversation?.channelId);
    const wait = this.#waitMs > 0 ? core.signals.startWait(this.#waitMs, signal) : undefined;
    try {
      const held = (await run.waitFor([provider], wait)) ? wait : undefined;
      requireWanted();
      // A confirmation that came before the request was stored has not found it.
      if (await isConnected()) return await this.#goOn(provider);
      await showPrompt(core, caller, { ...notice, isOnDemand: true }, held && this.#waitMs).catch(
        async (failure: unknown) => {
          // The platform's own error can quote the message, link and all, and a model may be handed what is thrown here.
          caller.log.warn({ provider, ...loggable(failure) }, "a prompt was not delivered");
          await this.#goOn(provider);
          throw unconnected(
            `The person must connect ${service}, but the prompt did not reach them. They can ask again in a moment.`,
          );
        },
      );
      this.asked.add(provider);
      if (held) caller.delivery?.noteWait(held.outcome);
      const outcome = held && (await core.work.wait(tracedWait("connection", provider, held.outcome)));
      requireWanted();
      // A signal may have been lost while the database was away.
      const isWoken = outcome === "woken" && !run.isWithdrawn;
      if (isWoken || (outcome === "limit" && (await isConnected()))) return await this.#goOn(provider);
    } finally {
      wait?.end("aborted");
      if (!this.asked.has(provider)) await run.stopWaiting([provider]);
      else if (run.isWaiting) await run.release(provider);
    }
    run.isHandedOver = core.work.stopping && wait !== undefined && run.isWaiting && run.mayRunAgain;
    requireWanted();
    const next = run.isWaiting ? "this request runs again by itself" : "they must ask again";
    throw unconnected(`The person was asked in private to connect ${service}, and has not yet. Once they do, ${next}.`);
  }

  #goOn(provider: string): Promise<void> {
    this.asked.delete(provider);
    return this.caller.run.goOn(provider);
  }
}
