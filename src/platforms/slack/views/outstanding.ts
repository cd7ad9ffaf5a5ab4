// The list of a person's open approvals and allowances, in the status card and on the Home tab.

import { ANSWER_LABELS, cardText, coverageOf } from "../../../core/approval-wording.ts";
import type { ApprovalNotice } from "../../../core/notices.ts";
import type { Outstanding } from "../../../core/requests/outstanding.ts";
import type { KnownBlock } from "../web-api.ts";
import { bold, boxed, line, richText } from "./approval.ts";
import { ACTIONS, button, buttons, footnote, header, plain, when } from "./blocks.ts";

const MAX_LISTED = 5;
/** A longer call is approved only from its whole card. */
const MAX_SHOWN_CHARS = 600;

export function outstandingBlocks({ approvals, allowances }: Outstanding): KnownBlock[] {
  return [
    ...listed("Waiting for your answer", approvals, approvalBlocks),
    ...listed("Allowed without asking", allowances, allowanceBlocks),
  ];
}

function listed<Item>(title: string, items: Item[], blocksOf: (item: Item) => KnownBlock[]): KnownBlock[] {
  if (items.length === 0) return [];
  const rest = footnote(`The oldest ${MAX_LISTED} of ${items.length}. The others follow as these go.`);
  return [header(title), ...items.slice(0, MAX_LISTED).flatMap(blocksOf), ...(items.length > MAX_LISTED ? [rest] : [])];
}

function approvalBlocks(notice: ApprovalNotice): KnownBlock[] {
  const { id } = notice;
  const { outcome, headline, byline, exact, warnings, notes } = cardText({ ...notice, offersAllowance: false });
  const isWhole = !outcome && warnings.length === 0 && exact.join("").length <= MAX_SHOWN_CHARS;
  const answer = (given: "approved" | "denied", label: string = ANSWER_LABELS[given]) =>
    button(label, ACTIONS.answerListed, { value: `${given} ${id}`, style: given === "denied" ? "danger" : "primary" });
  const about = [byline, ...(outcome ? [outcome] : notes.slice(0, -1))].join(" ");
  return [
    richText(bold(headline), line(about), ...(isWhole ? exact.map(boxed) : [])),
    buttons(
      ...(isWhole ? [answer("approved")] : []),
      button("Review", ACTIONS.review, { value: id }),
      answer("denied", outcome ? "Withdraw" : undefined),
    ),
  ];
}

function allowanceBlocks(allowance: Outstanding["allowances"][number]): KnownBlock[] {
  const { id, service, expiresAt, conversation: { channelId = "" } = {} } = allowance;
  const where = /^[CG]\w+$/.test(channelId) ? `<#${channelId}>` : "a direct message";
  const accessory = button("Withdraw", ACTIONS.withdrawAllowance, { value: id });
  return [
    { type: "section", text: plain(`${service}: ${coverageOf(allowance)}`), accessory },
    footnote(`In one thread of ${where}, until ${when(expiresAt)}`),
  ];
}
