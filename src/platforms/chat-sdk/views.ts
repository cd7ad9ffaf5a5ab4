// The vault's messages as Chat SDK's cards. A view holds plain text, which is escaped in one place.

import {
  Actions,
  Button,
  type ButtonElement,
  Card,
  type CardElement,
  CardText,
  LinkButton,
  type LinkButtonElement,
} from "chat";
import type { ConnectionStatus } from "../../core/access/status.ts";
import { ANSWER_LABELS, cardAsText, cardPreview, coverageOf } from "../../core/approval-wording.ts";
import { connectedText, STATES } from "../../core/consent/wording.ts";
import type { ApprovalNotice, Notice } from "../../core/notices.ts";
import type { Outstanding } from "../../core/requests/outstanding.ts";
import { DROP_REASONS, promptText } from "../../core/wording.ts";
import type { Dialect } from "./dialects.ts";

export interface View {
  text: string[];
  call?: ApprovalNotice;
  buttons?: (ButtonElement | LinkButtonElement)[];
}

/** A button's ID is one of these and a hash, and it has no value: that is 63 of the 64 bytes that Telegram allows. */
export const PRESSES = { approved: "a", allowed: "t", denied: "d", notNow: "n", withdraw: "w" } as const;
export const OUR_BUTTON = /^vault:([atdnw])([\w-]{43})$/;

const button = (label: string, press: keyof typeof PRESSES, hash: string, style?: "primary" | "danger") =>
  Button({ id: `vault:${PRESSES[press]}${hash}`, label, style });

export const HOW_TO_CONFIRM = "send me a direct message with the word confirm and that code";
/** As many buttons as Teams shows. */
export const MAX_LISTED = 6;

export function viewOf(notice: Notice): View {
  switch (notice.type) {
    case "connect": {
      const { offers, after } = notice;
      const links = offers.slice(0, MAX_LISTED).map(({ service, url, reconnects }) =>
        LinkButton({
          label: `${reconnects ? "Reconnect" : "Connect"} ${service}`.slice(0, 60),
          url,
          style: "primary",
        }),
      );
      const how = `The link is for you alone. If your browser shows a six-digit code, ${HOW_TO_CONFIRM}.`;
      const more = offers.length > MAX_LISTED ? ["For one that has no button here, send me connect and its name."] : [];
      const notNow = typeof after === "object" ? [button("Not now", "notNow", after.request)] : [];
      return { text: [promptText(notice), how, ...more], buttons: [...links, ...notNow] };
    }
    case "approval": {
      const answer = (press: keyof typeof ANSWER_LABELS, style?: "primary" | "danger") =>
        button(ANSWER_LABELS[press], press, notice.id, style);
      if (notice.state !== "open") return { text: [], call: notice };
      const allow = notice.offersAllowance ? [answer("allowed")] : [];
      const buttons = [answer("approved", "primary"), ...allow, answer("denied", "danger")];
      return { text: [cardPreview(notice)], call: notice, buttons };
    }
    case "connected":
      return { text: connectedText(notice.service, notice) };
    case "dropped":
      return { text: [DROP_REASONS[notice.why]] };
    case "no_team_account": {
      const how = `An admin can connect one by sending me: share ${notice.provider}`;
      return { text: [`This needs the team's ${notice.service} account, and there is no working one. ${how}`] };
    }
  }
}

export function statusView(statuses: ConnectionStatus[]): View {
  const lines = statuses.map(({ service, problem, pause, account }) => {
    const state = problem ? STATES[problem] : `Connected${account ? ` as ${account}` : ""}`;
    return `${service}: ${state}${pause ? `. ${pause}` : ""}`;
  });
  if (lines.length === 0) return { text: ["There is nothing for you to connect here."] };
  return { text: ["Your connections", ...lines, "To change one, send me connect or disconnect, and its name."] };
}

export function allowanceView(allowance: Outstanding["allowances"][number]): View {
  const text = `In one thread, you have allowed calls to ${allowance.service}: ${coverageOf(allowance)}.`;
  return { text: [text], buttons: [button("Withdraw", "withdraw", allowance.id)] };
}

/** A zero-width space, so that no run ends a code block, or is one of the adapters' `**` and `{{emoji:…}}`. */
const apart = (text: string): string => text.replace(/([`*{])(?=\1)/g, "$1\u200b");

/** A text in pieces that each fit a message, with room for the adapter's own escapes. */
export function pagesOf(dialect: Dialect, text: string): string[] {
  if (dialect.escape(apart(text)).length <= dialect.maxChars / 2) return text.trim() ? [text] : [];
  const half = text.slice(0, text.length / 2).replace(/(?<=\s)\S{0,80}$|[\ud800-\udbff]$/, "");
  return [half, text.slice(half.length)].flatMap((piece) => pagesOf(dialect, piece));
}

export function cardOf(dialect: Dialect, { text, call, buttons = [] }: View, isEdit = false): CardElement {
  const paragraphs = text.map((paragraph) => dialect.escape(apart(paragraph)));
  if (call) paragraphs.push(fitted(dialect, call, dialect.maxChars - paragraphs.join("").length));
  else while (paragraphs.join("\n\n").length > dialect.maxChars) paragraphs.splice(-2, 2, "…");
  const closed =
    isEdit && dialect.keepsButtons ? [Button({ id: "vault:closed", label: "Closed", disabled: true })] : [];
  const actions = buttons.length > 0 ? buttons : closed;
  const rows = [actions.slice(0, 4), actions.slice(4)].filter((row) => row.length > 0);
  return Card({
    children: [...paragraphs.map((paragraph) => CardText(paragraph)), ...rows.map((row) => Actions(row))],
  });
}

/** What does not fit is counted in the card's own warning. The fields go first, since the content repeats them. */
function fitted(dialect: Dialect, notice: ApprovalNotice, room: number): string {
  for (let { card } = notice; ; ) {
    const text = (dialect.box ?? dialect.escape)(apart(cardAsText({ ...notice, card })));
    const part = card.content ? "content" : "target";
    // Telegram's adapter escapes these in a code block, and counts the result.
    if (text.replace(/[\\`]/g, "\\$&").length <= room || !card[part]) return text;
    const kept = card[part].slice(0, card[part].length * 0.9).replace(/[\ud800-\udbff]$/, "");
    const hiddenChars = card.hiddenChars + card[part].length - kept.length;
    card = card.fields ? { ...card, fields: undefined } : { ...card, [part]: kept, hiddenChars };
  }
}
