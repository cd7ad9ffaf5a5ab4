// Block Kit in small pieces. Outside text goes into `plain` blocks, the one place where Slack interprets nothing.

import type { Message } from "../reply.ts";
import type { Button, KnownBlock, PlainTextElement } from "../web-api.ts";

/** Every action and view of ours. The prefix keeps them apart from a host app's. */
export const ACTIONS = {
  link: "bolt_vault:link",
  open: "bolt_vault:open",
  enterCode: "bolt_vault:enter_code",
  connect: "bolt_vault:connect",
  disconnect: "bolt_vault:disconnect",
  forgetBrowsers: "bolt_vault:forget_browsers",
  admin: "bolt_vault:admin",
  cancel: "bolt_vault:cancel",
  page: "bolt_vault:page",
  approve: "bolt_vault:approve",
  allow: "bolt_vault:allow",
  deny: "bolt_vault:deny",
  answerListed: "bolt_vault:answer",
  review: "bolt_vault:review",
  withdrawAllowance: "bolt_vault:withdraw",
  notNow: "bolt_vault:not_now",
  codeModal: "bolt_vault:code",
} as const;

export function escapeMrkdwn(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function plain(text: string, maxLength = 3000): PlainTextElement {
  const fitted = text.length > maxLength ? `${text.slice(0, maxLength - 1).replace(/[\ud800-\udbff]$/, "")}…` : text;
  return { type: "plain_text", text: fitted, emoji: false };
}

/** A section of our own mrkdwn. Whatever is put into it must be escaped, or be an ID. */
export function section(mrkdwn: string, accessory?: Button): KnownBlock {
  return { type: "section", text: { type: "mrkdwn", text: mrkdwn, verbatim: true }, accessory };
}

export function plainSection(text: string): KnownBlock {
  return { type: "section", text: plain(text) };
}

export function footnote(...parts: (string | PlainTextElement)[]): KnownBlock {
  const elements = parts.map((part) =>
    typeof part === "string" ? ({ type: "mrkdwn", text: part, verbatim: true } as const) : part,
  );
  return { type: "context", elements };
}

export function header(text: string): KnownBlock {
  return { type: "header", text: plain(text, 150) };
}

export function button(label: string, actionId: string, more: Partial<Button> = {}): Button {
  return { type: "button", text: plain(label, 75), action_id: actionId, ...more };
}

/** Slack wants the action IDs in a block to differ, so each gets its position as a suffix. */
export function buttons(...elements: Button[]): KnownBlock {
  return {
    type: "actions",
    elements: elements.map((element, index) => ({ ...element, action_id: `${element.action_id}:${index}` })),
  };
}

/** Matches an action ID of ours, and captures it without the suffix that `buttons` adds. */
export const OUR_ACTION = new RegExp(`^(${Object.values(ACTIONS).join("|")})(?::\\d+)?$`);

export function confirmation(title: string, text: string, yes: string): Button["confirm"] {
  return {
    title: plain(title, 100),
    text: plain(text, 300),
    confirm: plain(yes, 30),
    deny: plain("Cancel"),
    style: "danger",
  };
}

/** A time in each reader's own zone. */
export function when(epochMs: number): string {
  const utc = `${new Date(epochMs).toISOString().slice(0, 16).replace("T", " ")} UTC`;
  return `<!date^${Math.floor(epochMs / 1000)}^{date_short_pretty} at {time}|${utc}>`;
}

/** A message that opens with a line of our own mrkdwn. */
export function say(mrkdwn: string, ...more: KnownBlock[]): Message {
  return { text: mrkdwn, blocks: [section(mrkdwn), ...more] };
}

/** A message that opens with text that may hold anything. */
export function sayPlain(text: string, ...more: KnownBlock[]): Message {
  return { text: escapeMrkdwn(text), blocks: [plainSection(text), ...more] };
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}
