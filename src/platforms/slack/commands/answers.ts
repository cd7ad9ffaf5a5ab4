// The buttons that answer an approval or withdraw an allowance: on a card, in a list, or in the modal that a list opens.

import { UNANSWERABLE } from "../../../core/approval-wording.ts";
import { answerApproval } from "../../../core/calls/answer.ts";
import { withdrawAllowance } from "../../../core/requests/allowances.ts";
import type { Answer } from "../../../core/requests/approvals.ts";
import { outstandingFor } from "../../../core/requests/outstanding.ts";
import { textAt } from "../../../net/json.ts";
import type { Person } from "../../../owner.ts";
import type { SlackRequest } from "../request.ts";
import { approvalMessage } from "../views/approval.ts";
import { sayPlain } from "../views/blocks.ts";
import { noticeModal } from "../views/connect.ts";
import { redrawIfOpen, redrawStatus } from "./home.ts";

const TITLE = "Approval";

export async function answerCard(request: SlackRequest, person: Person, id: string, answer: Answer): Promise<void> {
  const { slack, source, body } = request;
  const { channelId: channel, messageTs: ts, responseUrl, viewType } = source;
  const pressed = viewType ? undefined : { channel, ts, responseUrl };
  const result = await answerApproval(slack.core, person, id, answer, pressed);
  if (viewType === "modal") {
    const message = typeof result === "string" ? sayPlain(UNANSWERABLE[result]) : approvalMessage(result.notice);
    const update = { view_id: textAt(body, "view", "id") ?? "", view: noticeModal(TITLE, message) };
    // They may have closed it.
    await (await request.bot()).views.update(update).catch(() => request.reply(message));
    const listUrl = textAt(body, "view", "private_metadata");
    return redrawStatus(slack, person, listUrl);
  }
  // Replacing the question takes its buttons away.
  if (typeof result === "string") await request.reply(sayPlain(UNANSWERABLE[result]), result === "gone");
  else if (!result.isDrawn) await request.notify(result.notice);
  // One that has ended has had the tab redrawn for it.
  if (typeof result === "object" && result.notice.state === "approved") await redrawIfOpen(slack, person);
}

export async function answerListed(request: SlackRequest, person: Person, value: string): Promise<void> {
  const [answer, id = ""] = value.split(" ");
  const result = await answerApproval(request.slack.core, person, id, answer === "approved" ? answer : "denied");
  if (typeof result === "string") await request.reply(sayPlain(UNANSWERABLE[result]));
  // The card may be far from here, or lost.
  else if (!result.isDrawn || !request.source.viewType) await request.reply(approvalMessage(result.notice));
  await redrawStatus(request.slack, person, request.source.responseUrl);
}

export async function review(request: SlackRequest, person: Person, id: string): Promise<void> {
  const { slack, source } = request;
  const notice = (await outstandingFor(slack.core, person)).approvals.find((listed) => listed.id === id);
  const message = notice ? approvalMessage(notice) : sayPlain("That call is no longer waiting for an answer.");
  await request.openModal({ ...noticeModal(TITLE, message), private_metadata: source.responseUrl });
  if (!notice) await redrawStatus(slack, person, source.responseUrl);
}

export async function withdrawListed(request: SlackRequest, person: Person, id: string): Promise<void> {
  await withdrawAllowance(request.slack.core, person, id);
  await redrawStatus(request.slack, person, request.source.responseUrl);
}
