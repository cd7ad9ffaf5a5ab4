// The card of a call that waits for approval, and what becomes of it.

import { ANSWER_LABELS, type CardText, cardPreview, cardText } from "../../../core/approval-wording.ts";
import type { ApprovalNotice } from "../../../core/notices.ts";
import type { Message } from "../reply.ts";
import type { KnownBlock } from "../web-api.ts";
import { ACTIONS, button, buttons, escapeMrkdwn, footnote, plain, plainSection, section, when } from "./blocks.ts";

const BLOCK_CHARS = 2900;
const MAX_INLINE_CHARS = 60;

type RichText = Extract<KnownBlock, { type: "rich_text" }>["elements"][number];

export function approvalMessage(notice: ApprovalNotice): Message {
  const { id: value, offersAllowance, isProposal, until } = notice;
  const { outcome, headline, byline, fields, exact, warnings, notes } = cardText(notice);
  const call = [
    richText(bold(headline)),
    footnote(plain(byline)),
    ...(fields.length > 0 ? [richText(...fields.flatMap(labelled)), footnote("The exact call")] : []),
    ...exact.flatMap(piecesOf).map((piece) => richText(boxed(piece))),
  ];
  const text = escapeMrkdwn(cardPreview(notice));
  if (outcome) return { text, blocks: [plainSection(outcome), ...call, ...notes.map((note) => footnote(plain(note)))] };
  return {
    text,
    blocks: [
      ...call,
      ...warnings.map((warning) => section(`:warning: *${warning}*`)),
      buttons(
        button(ANSWER_LABELS.approved, ACTIONS.approve, { value, style: warnings.length > 0 ? undefined : "primary" }),
        ...(offersAllowance ? [button(ANSWER_LABELS.allowed, ACTIONS.allow, { value })] : []),
        button(ANSWER_LABELS.denied, ACTIONS.deny, { value, style: "danger" }),
      ),
      footnote(plain(notes.join(" ")), ...(isProposal ? [`Open until ${when(until)}.`] : [])),
    ],
  };
}

/** Slack reads no markup in rich text. */
export function richText(...elements: RichText[]): KnownBlock {
  return { type: "rich_text", elements };
}

export function line(text: string, style?: { bold: true }): RichText {
  return { type: "rich_text_section", elements: [{ type: "text", text, style }] };
}

export function bold(text: string): RichText {
  return line(text, { bold: true });
}

/** The box keeps the call's text from passing for ours. */
export function boxed(text: string): RichText {
  return { type: "rich_text_preformatted", elements: [{ type: "text", text }] };
}

function labelled({ label, value }: CardText["fields"][number]): RichText[] {
  const name = { type: "text", text: `${label}: `, style: { bold: true } } as const;
  return value.length > MAX_INLINE_CHARS || value.includes("\n")
    ? [{ type: "rich_text_section", elements: [name] }, ...piecesOf(value).map(boxed)]
    : [{ type: "rich_text_section", elements: [name, { type: "text", text: value, style: { code: true } }] }];
}

/** No piece ends in the middle of a character. */
function piecesOf(text: string): string[] {
  return text.match(new RegExp(`[^]{1,${BLOCK_CHARS}}(?<![\\ud800-\\udbff])`, "g")) ?? [];
}
