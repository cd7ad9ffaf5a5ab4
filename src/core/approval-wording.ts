// What an approval's card says, in plain text that is the same on every platform.
//
// Outside text cannot pose as ours: a tool's title is quoted, and what a model wrote is given apart, for a platform to
// put in a box. None of it may be read as markup.

import type { ApprovalNotice, Card } from "./notices.ts";

export const ANSWER_LABELS = { approved: "Approve", allowed: "Allow in this thread", denied: "Deny" } as const;

export const UNANSWERABLE = {
  paused: "Calls like that one are paused for now, so nothing was sent. You can approve it once the pause is lifted.",
  not_yours: "Only the person who was asked can answer that.",
  gone: "That call is no longer waiting for an answer, so this one changed nothing.",
};

/** A card's parts, in the order in which they are shown. */
export interface CardText {
  /** What came of it. Undefined while it is open, which is when it has buttons. */
  outcome?: string;
  headline: string;
  /** The service, the account and who acts. */
  byline: string;
  /** Outside text. A value may have several lines. */
  fields: NonNullable<Card["fields"]>;
  /** Outside text: the address and the content, as they are sent. */
  exact: string[];
  /** What would be sent unseen. These belong beside the buttons. */
  warnings: string[];
  /** What the buttons do, or did. */
  notes: string[];
}

export function cardText(notice: ApprovalNotice): CardText {
  const { card, state } = notice;
  const { tool, target, content, fields = [] } = card;
  const allowed = `You also chose ${ANSWER_LABELS.allowed}, which lasts eight hours unless you withdraw it.`;
  const isOpen = state === "open";
  const exact = [tool ? `Tool: ${tool}\n${target}` : target, isOpen || fields.length === 0 ? content : ""];
  return {
    outcome: outcomeOf(notice),
    headline: headlineOf(card),
    byline: isOpen ? `${accountOf(card)}\n${whoActs(card)}` : accountOf(card),
    fields,
    exact: exact.filter((part) => part.trim()),
    warnings: isOpen ? warningsOf(card) : [],
    notes: isOpen ? notesOf(notice) : notice.gaveAllowance ? [allowed] : [],
  };
}

/** The whole card, for a platform that has no boxes. Each line of outside text starts with a bar. */
export function cardAsText(notice: ApprovalNotice): string {
  const { outcome, headline, byline, fields, exact, warnings, notes } = cardText(notice);
  const barred = (text: string): string => `│ ${text.replaceAll("\n", "\n│ ")}`;
  const labelled = fields.map(({ label, value }) => barred(`${label}: ${value.replaceAll("\n", "\n    ")}`));
  const parts = [outcome, `${headline}\n${byline}`, labelled.join("\n"), ...exact.map(barred), ...warnings, ...notes];
  return parts.filter(Boolean).join("\n\n");
}

/** One line, for a notification. */
export function cardPreview(notice: ApprovalNotice): string {
  return outcomeOf(notice) ?? `Approve a call to ${notice.card.service}?`;
}

export function headlineOf({ summary, toolTitle, tool, method, path, service }: Card): string {
  if (summary) return summary;
  if (method === "TOKEN") return `Hand over the token for ${service}`;
  return tool ? `Run ${quoted(toolTitle ?? tool)}` : `${method} ${path}`;
}

export function accountOf({ service, forTeam, account }: Pick<Card, "service" | "forTeam" | "account">): string {
  return `${service}, as ${forTeam ? "the team's account" : "you"}${account ? ` (${account})` : ""}`;
}

/** What an allowance lets through. */
export function coverageOf({ tool, target }: Pick<Card, "tool" | "target">): string {
  return tool ? `the tool ${quoted(tool)}, with any arguments` : `${target}, with any content`;
}

/** Nothing inside can close the quotation. */
function quoted(text: string): string {
  return `“${text.replace(/[\p{Quotation_Mark}″‶ʺ˝ˮ〃]+/gu, "'")}”`;
}

function whoActs({ caller = "For your request, this app", method }: Card): string {
  return method === "TOKEN"
    ? `${caller} wants the token. With it, it can do anything that the account can, without asking again.`
    : `${caller} wants to send this.`;
}

function warningsOf({ hiddenChars, hasUnreadable }: Card): string[] {
  const more = `${hiddenChars.toLocaleString("en-US")} more character${hiddenChars === 1 ? "" : "s"}`;
  return [
    ...(hiddenChars > 0 ? [`This is cut short. ${more} would be sent that you cannot see here.`] : []),
    ...(hasUnreadable
      ? ["Part of this is invisible or is not text. It would be sent, though you cannot read it."]
      : []),
  ];
}

function notesOf({ card, isProposal, hasCaller, offersAllowance }: ApprovalNotice): string[] {
  const covered = card.tool ? coverageOf(card) : "this method and address, with any content";
  const allowance = `${ANSWER_LABELS.allowed} also approves, for eight hours, every call from this thread to ${covered}.`;
  const sending = isProposal
    ? "Approve sends it at once."
    : !hasCaller && "Nothing waits for it now. If you approve, it is sent only if it is made again within ten minutes.";
  const nothing = `Nothing is ${card.method === "TOKEN" ? "handed over" : "sent"} unless you approve. Only you can answer.`;
  return [sending, offersAllowance && allowance, nothing].filter((note) => note !== false);
}

function outcomeOf({ state, hasCaller, isProposal, httpStatus = 0, card }: ApprovalNotice): string | undefined {
  const { service } = card;
  const [it, sent] = card.method === "TOKEN" ? ["The token", "handed over"] : ["It", "sent"];
  const approved = `You approved the call to ${service}.`;
  const unsent = `Nothing was ${sent}.`;
  const outcomes: Record<typeof state, string | undefined> = {
    open: undefined,
    approved:
      hasCaller || isProposal
        ? `${approved} ${it} has not been ${sent} yet.`
        : `${approved} Nothing has been ${sent}, since nothing waits for it. If the same call is made within ten minutes, it goes ahead once.`,
    sending: `${approved} ${it} is being ${sent}.`,
    sent: `${approved} ${it} was ${sent}${httpStatus >= 400 ? `, and ${service} answered with an error (${httpStatus})` : ""}.`,
    failed: `${approved} ${it} was not ${sent}.`,
    outcome_unknown: `${approved} ${it} may or may not have been ${sent}. Check at ${service} before you ask again.`,
    denied: `You denied the call to ${service}. ${unsent}`,
    withdrawn: `The call to ${service} was withdrawn. ${unsent}`,
    expired: `The call to ${service} has lapsed. ${unsent}`,
  };
  return outcomes[state];
}
