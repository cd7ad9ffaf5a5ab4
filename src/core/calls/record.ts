// The audit's record of one call. A write is stored as `call` before it is sent, and `call_ended` follows with its
// status: an event never changes, so that whoever follows the audit misses nothing. A read is one `call`, afterwards.

import { randomUUID } from "node:crypto";
import { fieldsOf } from "../../log.ts";
import type { CallDetails, Particulars, Subject } from "../audit/audit.ts";
import type { Core } from "../core.ts";
import type { Outcome } from "../requests/approval-rules.ts";
import type { Caller } from "../requests/caller.ts";
import { apiBase } from "./address.ts";
import { literalPath, pathBelow } from "./path.ts";
import { TAKING_A_TOKEN } from "./prepare.ts";
import { askedPerson, type Judged } from "./question.ts";

const MAX_TEXT_CHARS = 500;

export class CallRecord {
  readonly #core: Core;
  readonly #caller: Caller;
  #begun: { grantId: string; subject: Subject; event: Particulars } | undefined;
  /** Why it may be sent, as last found. */
  basis: Pick<CallDetails, "policy" | "approval" | "proposalId"> = {};

  constructor(core: Core, caller: Caller) {
    this.#core = core;
    this.#caller = caller;
  }

  /** Gives a promise if the call must wait for its record, and must not be sent if that rejects. Retries share one. */
  begin(judged: Judged): Promise<void> | undefined {
    const { audit, settings, now } = this.#core;
    const { call, opened } = judged;
    const isWanted = settings.auditCalls === "all" || (settings.auditCalls === "writes" && call.writes);
    if (!isWanted || this.#begun?.grantId === opened.row.id) return undefined;
    this.end({ state: "outcome_unknown" });
    const { actor, log } = this.#caller;
    const details = { id: randomUUID(), ...this.describe(judged) };
    const event = { actor, log, at: now(), detail: call.writes ? "write" : "read", call: details };
    this.#begun = { grantId: opened.row.id, subject: opened.row, event };
    return call.writes ? audit.recordDurably("call", opened.row, event) : undefined;
  }

  end({ state, httpStatus }: Outcome): void {
    if (!this.#begun) return;
    const { subject, event } = this.#begun;
    this.#begun = undefined;
    const call = { ...event.call, outcome: state, status: httpStatus };
    this.#core.audit.record(event.detail === "write" ? "call_ended" : "call", subject, { ...event, call });
  }

  /** Undefined unless the operator has asked for calls to be recorded. */
  describe({ provider, opened, call, url }: Judged): CallDetails | undefined {
    if (!this.#core.settings.auditCalls) return undefined;
    const caller = this.#caller;
    const { requestId } = fieldsOf(caller.log);
    return {
      method: call.method,
      // Its value comes from a query, a header or a body, so nothing but a method's name is kept.
      override: call.otherMethods.find((method) => /^(GET|POST|PUT|PATCH|MERGE|DELETE)$/.test(method)),
      path: call === TAKING_A_TOKEN ? undefined : cut(pathBelow(apiBase(provider, opened.grant), url, literalPath)),
      tool: cut(call.tool),
      account: cut(opened.grant.account?.id),
      delegationId: caller.delegationId,
      channelId: caller.conversation?.channelId,
      threadId: caller.conversation?.threadId,
      requestId: typeof requestId === "string" ? requestId : undefined,
      ...this.basis,
      approvedBy: this.basis.approval && askedPerson(caller, opened).userId,
    };
  }
}

function cut(text: string | undefined): string | undefined {
  return text && text.length > MAX_TEXT_CHARS ? `${text.slice(0, MAX_TEXT_CHARS)}…` : text;
}
