// A call's hold on an approval: it waits for the answer, takes it just before it sends, and says how that ended.

import { randomUUID } from "node:crypto";
import type { Denial } from "../../errors.ts";
import type { Person } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import { tracedWait } from "../audit/traces.ts";
import type { Core } from "../core.ts";
import type { Stored } from "../records/state-machine.ts";
import type { Wait } from "../signals.ts";
import { type Approval, type ApprovalEvent, approvals, isPending, type Outcome } from "./approval-rules.ts";
import { endApproval, openApproval, report, showApproval } from "./approvals.ts";
import type { Caller } from "./caller.ts";

const MAX_WAIT_MS = 5 * MINUTE;

export class HeldCall {
  readonly #core: Core;
  readonly #id = randomUUID();
  #row: Stored<Approval> | undefined;
  #wait: Wait | undefined;
  #letGo: (() => void) | undefined;
  #finishing: Promise<void> | undefined;
  /** The row was there, and has been deleted, as when its person is erased. */
  isGone = false;

  constructor(core: Core) {
    this.#core = core;
  }

  get digest(): string | undefined {
    return this.#row?.content.digest;
  }

  get proposalId(): string | undefined {
    return this.#row?.content.isProposal ? this.#row.id : undefined;
  }

  get isTaken(): boolean {
    return this.#row?.content.state === "sending";
  }

  /** Resolves once the call is approved, or else with why it is not. */
  async ask(
    caller: Caller,
    person: Person,
    question: Approval,
    signal?: AbortSignal | null,
  ): Promise<Denial | undefined> {
    const core = this.#core;
    const wait = core.signals.startWait(Math.min(caller.approvalWaitMs ?? MAX_WAIT_MS, MAX_WAIT_MS), signal);
    if (!wait) return core.work.stopping ? "shutdown" : "too_many";
    this.#wait = wait;
    try {
      if (!caller.retries) await freeAbandoned(core, person, question.digest);
      const row = await openApproval(core, caller, person, { ...question, caller: this.#id });
      if (typeof row === "string") return row;
      this.#hold(row);
      if (!row.before && !(await showApproval(core, caller, row))) return "nobody_to_ask";
      const outcome = await core.work.wait(tracedWait("approval", question.provider, wait.outcome));
      // An answer that was there already counts for a call that has no time left to wait.
      if (outcome === "woken" || (outcome === "limit" && row.content.state !== "open")) return this.#denial("approved");
      await this.#apply({ type: "left", caller: this.#id });
      return outcome === "shutdown" ? outcome : "expired";
    } finally {
      wait.end("aborted");
    }
  }

  /** For a proposal that has been approved. False if another instance has it. */
  async adopt(row: Stored<Approval>): Promise<boolean> {
    const adopted = await approvals.apply(this.#core, row, { type: "adopted", caller: this.#id });
    if (adopted?.content.caller === this.#id) this.#hold(adopted);
    else if (adopted) await report(this.#core, adopted);
    return this.#row !== undefined;
  }

  /** Uses the approval up. If it gives a denial, the call must not be sent. */
  async take(): Promise<Denial | undefined> {
    await this.#apply({ type: "taken", caller: this.#id });
    return this.#denial("sending");
  }

  /** Only the first outcome counts. Without one, the approval stays good for the same call made again. Never rejects. */
  finish(outcome?: Outcome): Promise<void> {
    const { work, log } = this.#core;
    // One that was never approved has only lost its caller.
    const isLeft = !outcome || this.#row?.content.state === "open";
    const event: ApprovalEvent = isLeft
      ? { type: "left", caller: this.#id }
      : { type: "finished", caller: this.#id, ...outcome };
    this.#finishing ??= work
      .attempt("ending an approval", () => work.persist(log, () => this.#apply(event), "a call's outcome"))
      .finally(this.#letGo);
    return this.#finishing;
  }

  #hold(row: Stored<Approval>): void {
    this.#letGo = this.#core.signals.hold(row.id, () => this.#apply({ type: "seen", caller: this.#id }));
    this.#see(row);
  }

  async #apply(event: ApprovalEvent): Promise<void> {
    if (!this.#row || this.isGone) return;
    const row = await approvals.apply(this.#core, this.#row, event);
    this.#see(row);
    if (row) void report(this.#core, row);
  }

  #see(row: Stored<Approval> | undefined): void {
    this.isGone = !row;
    // An answer to a signal may arrive after a later transition of this call's own.
    if (row && !(this.isTaken && isPending(row.content))) this.#row = row;
    if (row?.content.state !== "open" || row.content.caller !== this.#id) this.#wait?.end("woken");
  }

  #denial(expected: Approval["state"]): Denial | undefined {
    const approval = this.#row?.content;
    if (this.isGone || !approval) return "withdrawn";
    const { state, caller, dismissal = "superseded" } = approval;
    if (state === "denied" || state === "withdrawn" || state === "expired") return state;
    if (caller !== this.#id) return dismissal;
    return state === expected ? undefined : "expired";
  }
}

/** Identical calls that all still wait get a card each, so a card is taken over only once its caller is known gone. */
async function freeAbandoned(core: Core, person: Person, digest: string): Promise<void> {
  const twins = (await approvals.list(core, person)).filter(
    ({ content }) => content.digest === digest && isPending(content) && !content.isProposal,
  );
  if (twins.some(({ content }) => !content.caller)) return;
  const elsewhere = twins.filter(({ id }) => !core.signals.isHeldHere(id));
  await Promise.all(elsewhere.map((twin) => lapseIfAbandoned(core, twin)));
}

/** Gives the approval as it then is, unless its caller has answered. */
export async function lapseIfAbandoned(core: Core, row: Stored<Approval>): Promise<Stored<Approval> | undefined> {
  if (row.content.caller && !(await core.signals.isAbandoned(row))) return undefined;
  return endApproval(core, row, { type: "lapsed" }, { ifUnchanged: true });
}
