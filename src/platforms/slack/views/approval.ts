// The card of a call that waits for approval, and what becomes of it.

import type { ApprovalNotice, Card } from "../../../core/notices.ts";
import type { Message } from "../reply.ts";
import type { KnownBlock } from "../web-api.ts";
import {
  ACTIONS,
  button,
  buttons,
  counted,
  escapeMrkdwn,
  footnote,
  header,
  plainSection,
  sayPlain,
  section,
} from "./blocks.ts";

const BLOCK_CHARS = 2900;

export function approvalMessage(notice: ApprovalNotice): Message {
  const { id: value, card, state, offersAllowance } = notice;
  const { service, method, tool, target, content, hiddenChars } = card;
  if (state !== "open") return sayPlain(outcomeOf(notice));
  const title = method === "TOKEN" ? `Hand over the token for ${service}?` : `Send this to ${service}?`;
  const warning = `:warning: *This is cut short.* ${counted(hiddenChars, "more character")} would be sent that you cannot see here.`;
  return {
    text: escapeMrkdwn(`Approve a call to ${service}?`),
    blocks: [
      header(title),
      plainSection(whoActs(card)),
      ...[tool ? `Tool: ${tool}\n${target}` : target, ...piecesOf(content)].filter((part) => part.trim()).map(boxed),
      ...(hiddenChars > 0 ? [section(warning)] : []),
      buttons(
        button("Approve", ACTIONS.approve, { value, style: "primary" }),
        ...(offersAllowance ? [button("Allow in this thread", ACTIONS.allow, { value })] : []),
        button("Deny", ACTIONS.deny, { value, style: "danger" }),
      ),
      footnote("Nothing is sent unless you approve. Only you can answer."),
    ],
  };
}

function outcomeOf({ state, hasCaller, card: { service } }: ApprovalNotice): string {
  const approved = `You approved the call to ${service}.`;
  if (state === "approved" && !hasCaller) {
    return `${approved} Nothing has been sent, since nothing waits for it. If the same call is made within ten minutes, it is sent once.`;
  }
  if (state === "sent") return `${approved} It was sent.`;
  if (state === "failed") return `${approved} It was not sent.`;
  if (state === "outcome_unknown") return `${approved} It may or may not have arrived: check at ${service}.`;
  if (state === "denied") return `You denied the call to ${service}. Nothing was sent.`;
  return state === "expired" || state === "withdrawn"
    ? `The call to ${service} has lapsed. Nothing was sent.`
    : approved;
}

export const UNANSWERABLE = {
  not_yours: "Only the person who was asked can answer that.",
  gone: "That call is no longer waiting for an answer, so this one changed nothing.",
};

function whoActs({ caller = "For your request, this app", forTeam, account, method }: Card): string {
  const as = `${forTeam ? "the team's account" : "you"}${account ? ` (${account})` : ""}`;
  const risk =
    method === "TOKEN" ? " With the token it can do anything that the account can, without asking again." : "";
  return `${caller} wants to act as ${as}.${risk}`;
}

/** The box keeps the call's text from passing for ours, and Slack reads no markup in it. */
function boxed(text: string): KnownBlock {
  return { type: "rich_text", elements: [{ type: "rich_text_preformatted", elements: [{ type: "text", text }] }] };
}

/** No piece ends in the middle of a character. */
function piecesOf(text: string): string[] {
  return text.match(new RegExp(`[^]{1,${BLOCK_CHARS}}(?<![\\ud800-\\udbff])`, "g")) ?? [];
}
