// What a listener is given, on any platform.

import { VaultError } from "../../errors.ts";
import { type Owner, ownerOf } from "../../owner.ts";
import { DAY, MINUTE } from "../../time.ts";
import { unknownOptions } from "../../unknown-options.ts";
import { recheckAccess } from "../access/access.ts";
import { type NeedSpec, readNeed } from "../access/needs.ts";
import type { Core } from "../core.ts";
import { type DelegateOptions, type Delegation, delegateTurn } from "../delegations/delegate.ts";
import { declared } from "../registry/providers.ts";
import type { Caller } from "../requests/caller.ts";
import { type Delivery, startTracing } from "../requests/delivery.ts";
import type { Run } from "../requests/run.ts";
import type { Turn } from "../requests/turn.ts";
import { withdrawLeftBehind } from "../requests/withdraw.ts";
import { type Connection, connectionFor } from "./connection.ts";

export interface RequestTools {
  /** Who asked. Undefined where nobody acted. */
  readonly person: Owner | undefined;
  /** This request will not run again, and what it waits for ends. */
  withdraw(): Promise<void>;
}

export interface TurnTools<Id extends string = string> {
  /**
   * The sender's connection. If they have none, it prompts them in private and waits. Calls on the connection do the
   * same if its grant has died or lacks a scope. Throws `needs_connection` if the wait ends first, and
   * `request_resumed` if the request has been left to another run. No error holds the link.
   */
  connect(need: NeedSpec<Id>, options?: { signal?: AbortSignal }): Promise<Connection>;
  /**
   * A token with which an agent anywhere acts as the sender. Connect and Approve appear in this conversation when it
   * needs them. The request counts as having written, so it is not run again.
   */
  delegate(options: DelegateOptions<Id>): Promise<Delegation>;
}

export interface OnDemandOptions<Id extends string = string> {
  /** Those that the listener may ask for. Default: all. */
  providers?: readonly Id[];
  /** How long `connect` waits in place. With 0 it never does. Default: ten minutes, or 0 on a host that freezes. */
  waitMs?: number;
}

export const DEFAULT_WAIT_MS = 10 * MINUTE;

/** Checks what a developer passed, and gives the key that stands for it in a listener's ID. Throws `VaultError`. */
export function onDemandKey(core: Core, options: OnDemandOptions): string {
  for (const warning of unknownOptions("onDemand", options, ["providers", "waitMs"])) core.log.warn({}, warning);
  const { waitMs = 0, providers } = options;
  if (!(Number.isFinite(waitMs) && waitMs >= 0 && waitMs <= DAY)) {
    throw new VaultError("invalid_argument", "onDemand's waitMs must be a number of milliseconds, up to a day.");
  }
  if (providers !== undefined && !Array.isArray(providers)) {
    throw new VaultError("invalid_argument", 'onDemand\'s providers must be a list of IDs, such as ["github"].');
  }
  // A turn can outlast the start of another run, and must then be known behind a job's connection too.
  startTracing();
  return JSON.stringify(["demand", providers?.map((id) => declared(core, id).id) ?? null]);
}

const turns = new WeakMap<Run, Turn>();

/** The listeners of one delivery may share these, so each tool acts for the run that it is called in. */
export function requestTools(
  { run: own, delivery, person }: Caller & { run: Run; delivery: Delivery },
  turn?: Turn,
): RequestTools & Partial<TurnTools> {
  const tools: RequestTools = {
    person: person && ownerOf(person),
    async withdraw() {
      const run = delivery.current().at(-1) ?? delivery.runs[0] ?? own;
      await run.withdraw();
      const { core, subject, incoming } = run;
      await withdrawLeftBehind(core, incoming.person, (asked) => asked.subject === subject);
    },
  };
  if (!turn) return tools;
  turns.set(own, turn);
  const current = (): Turn =>
    [...delivery.current().toReversed(), ...delivery.runs].map((run) => turns.get(run)).find(Boolean) ?? turn;
  return {
    ...tools,
    connect: (need, options) => connect(current(), need, options?.signal),
    delegate: (options) => own.core.work.track(delegateTurn(current(), options)),
  };
}

async function connect(turn: Turn, spec: NeedSpec, signal?: AbortSignal): Promise<Connection> {
  const { caller, providers } = turn;
  const { core } = caller.run;
  const need = readNeed(core, spec);
  if (providers && !providers.includes(need.provider)) {
    throw new VaultError("invalid_argument", `This listener may connect only ${providers.join(", ") || "nothing"}.`);
  }
  const reconnect: Caller["reconnect"] = (wider, own) =>
    turn.obtain(wider, own && signal ? AbortSignal.any([own, signal]) : (own ?? signal), recheckAccess);
  return connectionFor(core, { ...caller, reconnect }, need, await turn.obtain(need, signal));
}
