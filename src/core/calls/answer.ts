import { type Owner, sameOwner } from "../../owner.ts";
import { poll, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import type { ApprovalNotice } from "../notices.ts";
import { pauseOver } from "../pauses.ts";
import type { MessageRef } from "../platform.ts";
import { approvals } from "../requests/approval-rules.ts";
import { type Answer, noticeOf, recordAnswer, redraw } from "../requests/approvals.ts";
import { recoverApproval } from "./proposals.ts";

/** A call that is quick is shown as sent straight away, with no step in between. */
const OUTCOME_WAIT_MS = 2 * SECOND;

/** Takes a person's answer to an approval, sees what comes of it, and redraws the card that was pressed. */
export async function answerApproval(
  core: Core,
  person: Owner,
  id: string,
  answer: Answer,
  message?: MessageRef,
): Promise<{ notice: ApprovalNotice; isDrawn: boolean } | "gone" | "not_yours" | "paused"> {
  if (answer !== "denied" && (await isPaused(core, person, id))) return "paused";
  const answered = await recordAnswer(core, person, id, answer, message);
  if (typeof answered === "string") return answered;
  if (!answered.before || answered.content.state !== "approved") {
    const isDrawn = await redraw(core, answered, message);
    await core.signals.wake(id);
    return { notice: noticeOf(answered), isDrawn };
  }
  const isSentHere = core.signals.isHeldHere(id) || answered.content.isProposal;
  await recoverApproval(core, answered);
  const isUnderWay = ({ content: { state, caller } } = answered): boolean =>
    state === "sending" || (state === "approved" && caller !== undefined);
  const row = await poll(25, async (waitedMs) => {
    const now = (await approvals.get(core, id)) ?? answered;
    return isUnderWay(now) && waitedMs < OUTCOME_WAIT_MS && !core.work.stopping ? undefined : now;
  });
  // Whoever ends an approval redraws its card, though another process may have no way to.
  const isDrawnBySender = isSentHere && message !== undefined && !isUnderWay(row) && row.content.state !== "approved";
  return { notice: noticeOf(row), isDrawn: isDrawnBySender || (await redraw(core, row, message)) };
}

/** An Approve is not taken during a pause, so that the card is still good after it. */
async function isPaused(core: Core, person: Owner, id: string): Promise<boolean> {
  const pauses = await core.pauses.list({ tenantId: person.tenantId });
  const asked = pauses.length > 0 ? await approvals.get(core, id) : undefined;
  if (!asked || !sameOwner(asked.owner, person)) return false;
  const { state, until, ownerId, provider, writes } = asked.content;
  const call = { tenantId: person.tenantId, userId: ownerId, personId: person.userId, provider, writes };
  return state === "open" && core.now() < until && pauseOver(pauses, call) !== undefined;
}
