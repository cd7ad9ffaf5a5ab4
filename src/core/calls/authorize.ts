// The second step of a call: checking the credential, the connection, any pause, the policy and any approval. A check
// is stale after a wait, so every wait leads back to the top, and so does every retry.

import { type Denial, hasCode, type VaultError } from "../../errors.ts";
import { type ConnectionKey, type Person, TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import { SECOND, within } from "../../time.ts";
import { checkAccess, openedOrThrow } from "../access/access.ts";
import { connectionKeyFor, type Need } from "../access/needs.ts";
import type { Core } from "../core.ts";
import { type PausableCall, type Pause, pauseOver, whoCanLift } from "../pauses.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { requireOrigin } from "../refresh/connection-state.ts";
import { identifyImported } from "../refresh/identify.ts";
import { freshGrant } from "../refresh/refresh.ts";
import { allowances } from "../requests/allowances.ts";
import type { Approval, Outcome } from "../requests/approval-rules.ts";
import type { Caller } from "../requests/caller.ts";
import { Behind } from "../requests/delivery.ts";
import { HeldCall } from "../requests/held-call.ts";
import { addressFor } from "./address.ts";
import { denial } from "./denials.ts";
import { consult, type Ruling } from "./policy.ts";
import { forbidsRerun, type PreparedCall, TAKING_A_TOKEN } from "./prepare.ts";
import { askedPerson, type Judged, questionAbout } from "./question.ts";
import { CallRecord } from "./record.ts";

/** One use of a connection, with what its maker has to say about it. */
export interface Use {
  core: Core;
  caller: Caller;
  need: Need;
  signal?: AbortSignal | null;
  cancelKey?: string;
  /** What was read in this turn of the event loop, which saves the first read. */
  justRead?: OpenedConnection;
  /** A proposal's approval, without which it is not sent. */
  approved?: HeldCall;
}

/** The person has been told, or gave the answer, which was audited then. */
const UNAUDITED: Denial[] = ["denied", "withdrawn"];

/** A read that is older, as after the process was frozen, is made once more. */
const FRESH_MS = SECOND;

/** The state of one call, from its first check to its end. */
export class Authorization {
  readonly use: Use;
  readonly key: ConnectionKey;
  readonly #behind: Behind;
  readonly #record: CallRecord;
  #held: HeldCall | undefined;
  /** The provider may have acted on the call, or a person has been asked about it, so its request must not run again. */
  #isBinding = false;
  #mayHaveArrived = false;

  constructor(use: Use) {
    this.use = use;
    this.key = connectionKeyFor(use.caller, use.need);
    this.#behind = new Behind(use.caller.delivery);
    this.#record = new CallRecord(use.core, use.caller);
    this.#held = use.approved;
  }

  /** With `call`, throws if that is paused. */
  async read(call?: PreparedCall): Promise<OpenedConnection> {
    const { core, caller, need } = this.use;
    for (let isRepeat = false; ; isRepeat = true) {
      const { justRead } = this.use;
      this.use.justRead = undefined;
      if (caller.verify) await caller.verify();
      const opened = justRead ?? openedOrThrow(await checkAccess(core, caller, need));
      const pauses = core.pauses.asOf(opened.row.pauseTag);
      if (!pauses) await core.pauses.learn(opened.row.pauseTag);
      else if (isRepeat || Date.now() - (opened.readAt ?? 0) < FRESH_MS) {
        const pause = call && pauseOver(pauses, this.pausable(call));
        if (pause) throw this.#denyPaused(pause);
        return opened;
      }
    }
  }

  pausable({ writes }: PreparedCall): PausableCall {
    const { person, userId } = this.use.caller;
    return { personId: person?.userId ?? userId, writes, ...this.key };
  }

  /** Renews the token if it is due, and finds out whose an imported grant is. */
  async renew(opened: OpenedConnection): Promise<OpenedConnection> {
    const { core, caller } = this.use;
    const fresh = core.now() >= opened.grant.refreshAt ? await freshGrant(core, opened, caller.log) : opened;
    return fresh.grant.unidentified ? identifyImported(core, fresh) : fresh;
  }

  /** Gives the token and the address with which the call may be sent at once. Throws `VaultError`, or the signal's reason. */
  async authorize(provider: Provider, call: PreparedCall): Promise<Judged> {
    const { core, signal } = this.use;
    let renewed: string | undefined;
    // The policy's answer and an allowance stand only until the next wait but their own.
    let cleared: string | undefined;
    for (;;) {
      signal?.throwIfAborted();
      const opened = await this.read(call);
      signal?.throwIfAborted();
      const { row, grant } = opened;
      // A tenant's settings were fetched apart from this read, and may have changed in between.
      if (provider.tenantId !== undefined) requireOrigin(provider, opened);
      const isDue = renewed !== row.id && (core.now() >= grant.refreshAt || grant.unidentified !== undefined);
      // An imported grant may learn where its API is only from its first refresh.
      if (grant.apiUrl || !isDue) {
        const url = call === TAKING_A_TOKEN ? new URL("token:") : addressFor(provider, grant, call.target);
        const judged = { provider, opened, call, url };
        if ((core.settings.policy || this.#held) && cleared !== row.id + url.href) {
          const waited = await this.#judge(judged);
          cleared = waited === "for_person" ? undefined : row.id + url.href;
          if (waited) continue;
        }
        if (!isDue) {
          const noting = forbidsRerun(call) ? this.#behind.noteWrite() : undefined;
          const storing = noting ?? this.#record.begin(judged) ?? this.#take();
          if (!storing) return judged;
          await storing;
          continue;
        }
      }
      await this.renew(opened);
      [renewed, cleared] = [row.id, undefined];
    }
  }

  /** Throws if the policy denies the call. Gives the question to put to its person, who is now as good as asked. */
  async propose(provider: Provider, call: PreparedCall, summary?: string): Promise<[Person, Approval]> {
    const { core, caller } = this.use;
    const read = await this.read(call);
    const opened = read.grant.apiUrl ? read : await this.renew(read);
    const judged = { provider, opened, call, url: addressFor(provider, opened.grant, call.target) };
    const ruling = await this.#requireUndenied(judged, this.#consult(judged));
    await this.#requireWanted(call);
    const question = questionAbout(core, caller, judged, { decision: "ask", summary: ruling.summary ?? summary });
    return [await this.#beginAsking(opened), question];
  }

  /** The provider may have acted on it, so it counts even if the call then fails. */
  noteArrival(call: PreparedCall): void {
    this.#mayHaveArrived = true;
    this.#isBinding ||= forbidsRerun(call);
  }

  /** Never rejects. */
  succeeded(httpStatus?: number): Promise<void> | undefined {
    return this.#finish({ state: "sent", httpStatus });
  }

  /** Never rejects. */
  failed(error: unknown): Promise<void> | undefined {
    if (!this.#isBinding) this.#behind.retractWrite();
    if (hasCode(error, "needs_connection")) {
      const name = JSON.stringify(this.key);
      for (const { unusable } of this.#behind.deliveries) unusable.set(name, { key: this.key, error });
    }
    // An approval outlives a caller that has only given up.
    const hasLeft = this.use.signal?.aborted && !this.#held?.isTaken;
    return this.#finish(hasLeft ? undefined : this.#unsentOutcome());
  }

  /** Gives the card a moment to say how the call ended, before the app's own answer. */
  #finish(outcome: Outcome | undefined): Promise<void> | undefined {
    this.#record.end(outcome ?? this.#unsentOutcome());
    return this.#held && within(SECOND, this.#held.finish(outcome));
  }

  #unsentOutcome(): Outcome {
    return { state: this.#mayHaveArrived ? "outcome_unknown" : "failed" };
  }

  /** Throws unless the call is allowed or approved. Says what it has waited for, if anything. */
  async #judge(judged: Judged): Promise<"for_answer" | "for_person" | undefined> {
    const { core, caller, cancelKey, approved } = this.use;
    const given = this.#consult(judged);
    const waited = given instanceof Promise ? "for_answer" : undefined;
    const ruling = await this.#requireUndenied(judged, given);
    if (ruling.decision === "allow" && !this.#held) return waited;
    if (caller.run?.isWithdrawnBySender) throw this.#deny("withdrawn");

    const question = { ...questionAbout(core, caller, judged, ruling), cancelKey };
    if (this.#held?.digest === question.digest) {
      Object.assign(this.#record.basis, { approval: "card", proposalId: this.#held.proposalId });
      return waited;
    }
    if (this.#held) {
      // The person approved it for the account and the address that they were shown.
      if (approved || !this.#held.isTaken) throw this.#deny("reconnected");
      void this.#held.finish(this.#unsentOutcome());
      this.#held = undefined;
    }
    if (question.scope && (await allowances.read(core, question.scope))) {
      this.#record.basis.approval = "allowance";
      return "for_answer";
    }

    const person = await this.#beginAsking(judged.opened);
    this.#held = new HeldCall(core);
    // A pause sends the caller away, and leaves the card good for the same call made afterwards.
    const paused = new AbortController();
    const stopWatching = core.pauses.watch(this.pausable(judged.call), (pause) => paused.abort(pause));
    const signal = AbortSignal.any([paused.signal, ...(this.use.signal ? [this.use.signal] : [])]);
    const asking = this.#held.ask(caller, person, question, signal).finally(stopWatching);
    for (const delivery of this.#behind.deliveries) delivery.noteWait(asking);
    const refusal = await asking;
    this.use.signal?.throwIfAborted();
    if (paused.signal.aborted) throw this.#denyPaused(paused.signal.reason);
    if (refusal) throw this.#deny(refusal, judged);
    return "for_person";
  }

  #consult({ opened, call, url }: Judged): Ruling | Promise<Ruling> {
    const { core, caller } = this.use;
    const { policy } = core.settings;
    return policy ? consult(core, policy, caller, opened, call, url) : { decision: "allow" };
  }

  async #requireUndenied(judged: Judged, given: Ruling | Promise<Ruling>): Promise<Ruling> {
    const ruling = await given;
    // Nobody is asked or named for a call that has ended meanwhile. One that is allowed goes back to the top anyway.
    if (given instanceof Promise && ruling.decision !== "allow") await this.#requireWanted(judged.call);
    this.#record.basis = { policy: this.use.core.settings.policy && ruling.decision };
    if (ruling.decision === "failed") throw this.#deny("policy_failed", judged);
    if (ruling.decision === "deny") throw this.#deny("policy", judged, ruling.reason);
    return ruling;
  }

  async #requireWanted(call: PreparedCall): Promise<void> {
    await this.read(call);
    this.use.signal?.throwIfAborted();
  }

  async #beginAsking(opened: OpenedConnection): Promise<Person> {
    const { caller } = this.use;
    const person = askedPerson(caller, opened);
    if (person.userId === TEAM) throw this.#deny("nobody_to_ask");
    if (caller.run?.isWithdrawnBySender) throw this.#deny("withdrawn");
    await caller.beforeAsking?.();
    // Whatever the answer, another run would put the question again.
    this.#isBinding = true;
    await this.#behind.noteWrite();
    return person;
  }

  /** Uses the approval up, if there is one that has not been. */
  #take(): Promise<void> | undefined {
    if (!this.#held || this.#held.isTaken) return undefined;
    return this.#held.take().then((refusal) => refusal && Promise.reject(this.#deny(refusal)));
  }

  #denyPaused(pause: Pause): VaultError {
    return this.#deny("paused", undefined, whoCanLift(pause));
  }

  #deny(why: Denial, judged?: Judged, reason?: string): VaultError {
    const { core, caller } = this.use;
    // A person who was erased while the call waited must not be named again.
    if (!UNAUDITED.includes(why) && !this.#held?.isGone) {
      const detail = why === "expired" ? "limit" : why;
      const call = judged && this.#record.describe(judged);
      core.audit.record("call_denied", this.key, { actor: caller.actor, detail, call, log: caller.log });
    }
    return denial(core, this.key.provider, why, reason);
  }
}
