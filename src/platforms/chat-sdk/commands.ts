// The vault's own words and buttons. Each acts for whoever sent it, never for whoever a card was meant for.

import type { Message } from "chat";
import { statusesOf } from "../../core/access/status.ts";
import { UNANSWERABLE } from "../../core/approval-wording.ts";
import { answerApproval } from "../../core/calls/answer.ts";
import { confirm } from "../../core/consent/pending.ts";
import { confirmationProblem, connectedText, NOT_A_CODE } from "../../core/consent/wording.ts";
import type { Notice } from "../../core/notices.ts";
import { providerName } from "../../core/registry/providers.ts";
import { withdrawAllowance } from "../../core/requests/allowances.ts";
import {
  codeIn,
  declineToConnect,
  disconnectNamed,
  offerToConnect,
  offerToShare,
  wordsOf,
} from "../../core/requests/commands.ts";
import { outstandingFor } from "../../core/requests/outstanding.ts";
import { afterConnecting } from "../../core/requests/resume.ts";
import { textAt } from "../../net/json.ts";
import type { Person } from "../../owner.ts";
import type { ChatContext } from "./context.ts";
import { replace } from "./platform.ts";
import type { ChatRequest } from "./request.ts";
import { allowanceView, HOW_TO_CONFIRM, MAX_LISTED, PRESSES, statusView, viewOf } from "./views.ts";

export interface Command {
  verb: string;
  named: string | undefined;
}

/** Where `message.text` has been read as Markdown, which drops such things as the number in "123456. Is that it?". */
export function typedText({ raw }: Message): string | undefined {
  const places = [["text"], ["chat", "messagePayload", "message", "text"], ["message", "text"]];
  return places.map((path) => textAt(raw, ...path)).find(Boolean);
}

/** Only these exact forms are the vault's, so that "confirm the order" and "connect me to sales" reach the host. */
export function commandIn({ core, adapter }: ChatContext, message: Message, isDm: boolean): Command | undefined {
  // Google Chat gives the text without the mention, and sends this way only what is meant for the bot.
  const argument = textAt(message.raw, "chat", "messagePayload", "message", "argumentText");
  const text = argument ?? typedText(message) ?? message.text;
  const mentions = message.isMention || text.startsWith(`@${adapter.userName} `);
  if (text.length > 300 || !(isDm || mentions || argument !== undefined)) return undefined;
  const plain = text.replace(/<\/?(p|div|span|br)\b[^<>]*>|&nbsp;/g, " ");
  const words = wordsOf(mentions ? plain.replace(/^\s*(<at>.*?<\/at>|<@[!&]?\d+>|@\S+)/, "") : plain);
  const [verb = "", ...rest] = words.map((word) => word.toLowerCase());
  const named = rest.join(" ") || undefined;
  if (verb === "confirm") {
    const [, digits] = /^([\d -]{5,9})[.!]?$/.exec(named ?? "") ?? [];
    return digits ? { verb, named: digits } : undefined;
  }
  if (isDm && codeIn(words.join(" "))) return { verb: "code", named: words.join(" ") };
  const isProvider = [...core.clients].some(
    ([id, { provider }]) => named === id || named === provider.name.toLowerCase(),
  );
  const isOurs = named
    ? isProvider && /^(connect|disconnect|share)$/.test(verb)
    : /^(status|connect|disconnect)$/.test(verb);
  return isOurs ? { verb, named } : undefined;
}

export async function runCommand(request: ChatRequest, person: Person, { verb, named }: Command): Promise<void> {
  const { core } = request.chat;
  const platform = core.platform(person);
  const show = async (notice: Notice): Promise<void> =>
    void (await platform.notify(person, notice, request.conversation));
  switch (verb) {
    case "status": {
      await request.reply(statusView(await statusesOf(core, person)));
      const { approvals, allowances } = await outstandingFor(core, person);
      const open = approvals.filter(({ state }) => state === "open");
      const views = [...open.map(viewOf), ...allowances.map(allowanceView)];
      for (const view of views.slice(0, MAX_LISTED)) await request.reply(view);
      if (views.length > MAX_LISTED) await request.reply("There is more. Answer these, and send me status again.");
      return;
    }
    case "connect":
      return show(await offerToConnect(core, person, named));
    case "disconnect":
      return request.reply(await disconnectNamed(core, person, named));
    case "share":
      if (await platform.isAdmin(person)) return show(await offerToShare(core, person, named, request.log));
      core.audit.record("refused", person, { detail: "not_admin", log: request.log });
      return request.reply("Only an admin can share an account.");
    default:
      return confirmCode(request, person, codeIn(named ?? ""));
  }
}

async function confirmCode(request: ChatRequest, person: Person, code: string | undefined): Promise<void> {
  const { core } = request.chat;
  if (!request.address.isDm)
    return request.reply(`I take no code here. When your browser shows one, ${HOW_TO_CONFIRM}.`);
  if (!code) return request.reply(NOT_A_CODE);
  const result = await confirm(core, person, code);
  if (result.status !== "connected") return request.reply(confirmationProblem(result));
  const text = connectedText(providerName(core, result.connected.provider), result.connected);
  await core.work.attempt("telling of a connection", () => request.reply({ text }), request.log);
  await afterConnecting(core, result.connected, true);
}

export async function answerPress(request: ChatRequest, person: Person, press: string, hash: string): Promise<void> {
  const { chat } = request;
  const { core } = chat;
  const { threadId, messageId } = request.address;
  const instead = async (text: string): Promise<void> => {
    if (!(await replace(chat, { threadId, messageId }, { text: [text] }))) await request.reply(text);
  };
  // A press that changes nothing may be someone else's, and leaves the card alone.
  if (press === PRESSES.notNow) {
    const { isWithdrawn, text } = await declineToConnect(core, person, hash);
    return isWithdrawn ? instead(text) : request.reply(text);
  }
  if (press === PRESSES.withdraw) {
    if (await withdrawAllowance(core, person, hash)) return instead("That allowance is withdrawn. I will ask again.");
    return request.reply("That allowance has ended already.");
  }
  const answer = press === PRESSES.approved ? "approved" : press === PRESSES.allowed ? "allowed" : "denied";
  const result = await answerApproval(core, person, hash, answer, { threadId, messageId });
  if (result === "gone") await instead(UNANSWERABLE.gone);
  else if (typeof result === "string") await request.reply(UNANSWERABLE[result]);
  else if (!result.isDrawn) await request.reply(viewOf(result.notice));
}
