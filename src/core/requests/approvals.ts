// Putting a question to a person, taking their answer, and keeping its card true.

import { randomUUID } from "node:crypto";
import { loggable } from "../../errors.ts";
import { type Owner, type Person, sameOwner } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { ApprovalNotice } from "../notices.ts";
import type { MessageRef } from "../platform.ts";
import type { Stored } from "../records/state-machine.ts";
import { allow } from "./allowances.ts";
import { type Approval, type ApprovalEvent, approvals, isPending } from "./approval-rules.ts";
import { type Caller, notify } from "./caller.ts";

/** For each person: so many cards for calls, and so many proposals. */
const MAX_OPEN = 20;

export function noticeOf({ id, content }: Stored<Approval>): ApprovalNotice {
  const { card, state, isProposal, caller, scope, until, httpStatus, gaveAllowance } = content;
  const [hasCaller, offersAllowance] = [caller !== undefined, scope !== undefined];
  return {
    type: "approval",
    id,
    card,
    state,
    isProposal,
    hasCaller,
    offersAllowance,
    gaveAllowance,
    until,
    httpStatus,
  };
}

/** Takes over the same call's approval if that is free, and else asks anew. */
export async function openApproval(
  core: Core,
  caller: Caller,
  person: Person,
  approval: Approval,
): Promise<Stored<Approval> | "too_many"> {
  const { digest, isProposal, cancelKey, delegationId, subject, conversation } = approval;
  const from = { cancelKey, delegationId, subject, conversation };
  let displaced: Stored<Approval> | undefined;
  const row = await approvals.inTurn(core, person, async (db) => {
    const others = (await approvals.list(db, person)).filter(({ content }) => content.isProposal === isProposal);
    const twins = others.filter(({ content }) => content.digest === digest && db.now() < content.until);
    // One that has its answer comes first.
    for (const twin of twins.sort((a, b) => Number(a.content.state === "open") - Number(b.content.state === "open"))) {
      if (!approval.caller) break;
      const supersedes = caller.retries && twin.content.delegationId === delegationId;
      const event = { type: "adopted", caller: approval.caller, supersedes, from } as const;
      const adopted = await approvals.apply(db, twin, event);
      if (adopted?.content.caller === approval.caller) return adopted;
    }
    const open = others.filter(({ content }) => content.state === "open" && db.now() < content.until);
    if (open.length >= MAX_OPEN) {
      const oldest = isProposal ? undefined : open.find(({ content }) => !content.caller);
      displaced = await approvals.apply(db, oldest, { type: "displaced" }, { ifUnchanged: true });
      if (!displaced) return undefined;
    }
    return approvals.add(db, approvals.idOf(randomUUID()), person, approval);
  });
  if (displaced) void report(core, displaced);
  if (!row) return "too_many";
  if (row.before) await core.signals.wake(row.id);
  return row;
}

/** Shows a new approval's card. False, with the approval withdrawn, if it did not reach the person. */
export async function showApproval(core: Core, caller: Caller, row: Stored<Approval>): Promise<boolean> {
  let message: MessageRef | undefined;
  try {
    message = await notify(core, caller, personOf(row), noticeOf(row));
  } catch (error) {
    caller.log.warn({ provider: row.content.provider, ...loggable(error) }, "a request for approval was not delivered");
    await approvals.apply(core, row, { type: "withdrawn" });
    return false;
  }
  void core.platform(row.owner).approvalsChanged?.(personOf(row));
  // The write leaves any signal standing, since the answer may have come already.
  if (message) await approvals.apply(core, row, { type: "shown", message }, { signal: true });
  return true;
}

export type Answer = "approved" | "denied" | "allowed";

/**
 * Takes an answer from the person who was asked, and gives the approval as it then stands. A second answer changes
 * nothing, and gives the same. `message` is the card that was pressed.
 */
export async function recordAnswer(
  core: Core,
  person: Owner,
  id: string,
  answer: Answer,
  message?: MessageRef,
): Promise<Stored<Approval> | "gone" | "not_yours"> {
  const asked = await approvals.get(core, id);
  if (asked && !sameOwner(asked.owner, person)) {
    core.audit.record("refused", person, { detail: "not_their_approval" });
    return "not_yours";
  }
  const allows = answer === "allowed" && asked?.content.scope !== undefined;
  const event = { type: "answered", answer: answer === "denied" ? answer : "approved", message, allows } as const;
  const row = await approvals.apply(core, asked, event, { signal: true });
  if (!row) return "gone";
  const { state, card, scope, caller, isProposal } = row.content;
  if (!row.before || state !== event.answer) return row;
  const detail = state === "denied" || caller || isProposal ? card.method : "no_caller";
  core.audit.record(`call_${event.answer}`, connectionOf(row), { actor: person.userId, detail });
  if (answer === "allowed" && scope) {
    await allow(core, row);
    const others = await approvals.list(core, person);
    const covered = others.filter(
      ({ content }) => content.state === "open" && content.scope === scope && content.caller,
    );
    for (const other of covered) {
      await recordAnswer(core, person, other.id, "approved");
      await core.signals.wake(other.id);
    }
  }
  return row;
}

/** Applies an event that someone other than its caller brings, and tells of the end that it makes. */
export async function endApproval(
  core: Core,
  read: Stored<Approval>,
  event: ApprovalEvent,
  { ifUnchanged = false } = {},
): Promise<Stored<Approval> | undefined> {
  const signal = !ifUnchanged && read.content.caller !== undefined;
  const row = await approvals.apply(core, read, event, { ifUnchanged, signal });
  if (row?.before) await Promise.all([core.signals.wake(row.id), report(core, row)]);
  return row;
}

/** After an event: if it ended the approval, audits that and redraws the card. Never rejects. */
export async function report(core: Core, row: Stored<Approval>): Promise<void> {
  const { state, isProposal, httpStatus } = row.content;
  if (!row.before || row.before.state === state || isPending(row.content) || state === "sending") return;
  const call = { ...(isProposal && { proposalId: row.id }), status: httpStatus };
  core.audit.record(isProposal ? "proposal_ended" : "approval_ended", connectionOf(row), { detail: state, call });
  void core.platform(row.owner).approvalsChanged?.(personOf(row));
  await core.work.attempt("updating a card", async () => {
    // Someone who is away has no answer of the app's to tell them how it went.
    const mustHear = isProposal || state === "outcome_unknown";
    if ((await redraw(core, row)) || !mustHear) return;
    await core.platform(row.owner).notify(personOf(row), noticeOf(row));
  });
}

/** Another instance may be drawing too, so whoever finds that it drew an old state draws again. */
export async function redraw(core: Core, first: Stored<Approval>, message = first.content.message): Promise<boolean> {
  for (let row = first; ; ) {
    if (!message || !(await core.platform(row.owner).replace?.(personOf(row), noticeOf(row), message))) return false;
    const now = await approvals.get(core, row.id);
    if (!now || now.content.state === row.content.state) return true;
    row = now;
  }
}

function personOf({ owner, content }: Stored<Approval>): Person {
  return { ...owner, teamId: content.teamId };
}

function connectionOf({ owner, content }: Stored<Approval>) {
  return { tenantId: owner.tenantId, userId: content.ownerId, provider: content.provider };
}
