// An approval is one question to one person about one prepared call. It pays for one send.

import type { Denial } from "../../errors.ts";
import { DAY, HOUR, MINUTE } from "../../time.ts";
import type { ApprovalState, Card, Conversation } from "../notices.ts";
import type { MessageRef } from "../platform.ts";
import { StateMachine } from "../records/state-machine.ts";

export interface Approval {
  state: ApprovalState;
  /** Of the person, the grant, the conversation and the call. */
  digest: string;
  /** The call that waits for it, or that sends it. No other may. */
  caller?: string;
  /** When it lapses, while it is open or approved. */
  until: number;
  /** The connection's owner, who is the person asked or else their team. */
  ownerId: string;
  provider: string;
  writes: boolean;
  teamId: string;
  card: Card;
  /** What an allowance would cover, if one is offered. */
  scope?: string;
  /** Its answer gave that allowance. */
  gaveAllowance?: boolean;
  /** By which its caller can cancel it, from any instance. */
  cancelKey?: string;
  /** Of the request that it came from. */
  subject?: string;
  delegationId?: string;
  conversation?: Conversation;
  message?: MessageRef;
  isProposal: boolean;
  /** A proposal's call, until it has ended. */
  call?: object;
  httpStatus?: number;
  /** Why its last caller was sent away. */
  dismissal?: Denial;
}

export type Outcome = { state: "sent" | "failed" | "outcome_unknown"; httpStatus?: number };

/** What a call is cancelled or withdrawn by. */
type Origin = Pick<Approval, "cancelKey" | "delegationId" | "subject" | "conversation">;

export type ApprovalEvent =
  | { type: "shown"; message: MessageRef }
  | { type: "answered"; answer: "approved" | "denied"; message?: MessageRef; allows?: boolean }
  /** The same call is made again. With `supersedes`, it takes over even from a caller that still waits. */
  | { type: "adopted"; caller: string; supersedes?: boolean; from?: Origin }
  /** Its caller answers a signal, which only shows that it is there. */
  | { type: "seen"; caller: string }
  | { type: "left"; caller: string }
  | { type: "cancelled"; cancelKey: string }
  | { type: "taken"; caller: string }
  | ({ type: "finished"; caller: string } & Outcome)
  /** Its caller is gone, or its time has come. */
  | { type: "lapsed" }
  | { type: "withdrawn" }
  /** From a backup, since which it may have been sent. */
  | { type: "restored" }
  /** It makes room for a newer card. */
  | { type: "displaced" };

export const CARD_LIFE_MS = HOUR;
const APPROVE_LIFE_MS = 10 * MINUTE;

export function isPending({ state }: Approval): boolean {
  return state === "open" || state === "approved";
}

export function nextApproval(approval: Approval, event: ApprovalEvent, now: number): Approval | undefined {
  const { state, caller } = approval;
  if (event.type === "restored") {
    const mayBeSent = state === "sending" || (isPending(approval) && approval.isProposal) || state === "approved";
    return mayBeSent ? ended(approval, "outcome_unknown") : state === "open" ? ended(approval, "expired") : undefined;
  }
  if (isPending(approval) && now >= approval.until) return ended(approval, "expired");
  const isOwn = "caller" in event && event.caller === caller;
  switch (event.type) {
    case "shown":
      return { ...approval, message: approval.message ?? event.message };
    case "answered": {
      const answered = { ...approval, until: now + APPROVE_LIFE_MS, message: event.message ?? approval.message };
      if (event.answer === "denied") return isPending(approval) ? ended(answered, "denied") : undefined;
      return state === "open" ? { ...answered, state: "approved", gaveAllowance: event.allows } : undefined;
    }
    case "adopted": {
      // A denial that nobody heard is the answer to the retry that follows it.
      const isUnheard = state === "denied" && !caller && event.supersedes;
      const isFree = isPending(approval) && (!caller || event.supersedes);
      if (!isFree && !isUnheard) return undefined;
      return { ...approval, ...event.from, caller: event.caller, dismissal: "superseded" };
    }
    case "seen":
      return isOwn ? approval : undefined;
    case "left":
      return isOwn && isPending(approval) ? { ...approval, caller: undefined } : undefined;
    case "cancelled":
      if (!isPending(approval) || !caller || event.cancelKey !== approval.cancelKey) return undefined;
      return { ...approval, caller: undefined, dismissal: "cancelled" };
    case "taken":
      return isOwn && state === "approved" ? { ...approval, state: "sending" } : undefined;
    case "finished": {
      // A sender that was taken for dead knows better.
      const isUnsettled = state === "approved" || state === "sending" || state === "outcome_unknown";
      return isOwn && isUnsettled ? { ...ended(approval, event.state), httpStatus: event.httpStatus } : undefined;
    }
    case "lapsed":
      if (state === "sending") return ended(approval, "outcome_unknown");
      return isPending(approval) ? { ...approval, caller: undefined, dismissal: "expired" } : approval;
    case "withdrawn":
      return isPending(approval) ? ended(approval, "withdrawn") : undefined;
    case "displaced":
      return state === "open" && !caller ? ended(approval, "expired") : undefined;
  }
}

function ended(approval: Approval, state: ApprovalState): Approval {
  return { ...approval, state, call: undefined };
}

export const approvals = new StateMachine<Approval, ApprovalEvent>("call", {
  next: nextApproval,
  schedule(approval, now) {
    const { state, caller, until, isProposal } = approval;
    const expiresAt = Math.max(now, until) + (isProposal ? 30 * DAY : DAY);
    if (state === "sending" || (state === "approved" && isProposal)) return { dueAt: now + MINUTE, expiresAt };
    if (isPending(approval)) return { dueAt: caller ? Math.min(until, now + 5 * MINUTE) : until, expiresAt };
    return { dueAt: state === "denied" && !caller && now < until ? until : null, expiresAt };
  },
});
