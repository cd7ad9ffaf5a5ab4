// Chat SDK has no middleware, so the vault stands in front of the methods by which adapters hand it things. That is
// before a thread's lock and its history, so a code is never dropped or kept, and no handler of the host's sees it.

import type { Message, WebhookOptions } from "chat";
import { hasPending, voidCodes } from "../../core/consent/pending.ts";
import type { Core } from "../../core/core.ts";
import { codeIn } from "../../core/requests/commands.ts";
import { serveRequest } from "../../core/requests/serve.ts";
import { isServerless, settling } from "../../core/settle.ts";
import { loggable } from "../../errors.ts";
import type { Person } from "../../owner.ts";
import { answerPress, commandIn, runCommand, typedText } from "./commands.ts";
import { type Bot, type ChatContext, identify } from "./context.ts";
import { isFirst } from "./platform.ts";
import { ChatRequest } from "./request.ts";
import { HOW_TO_CONFIRM, OUR_BUTTON } from "./views.ts";

const VOIDED = `Others can read this conversation, so that code is now void. Press Connect again. When your browser shows a new code, ${HOW_TO_CONFIRM}.`;

export function attach(core: Core, bot: Bot, chats: Map<string, ChatContext>): void {
  const handleMessage = bot.handleIncomingMessage.bind(bot);
  const processMessage = bot.processMessage.bind(bot);
  const processAction = bot.processAction.bind(bot);
  const processCommand = bot.processSlashCommand.bind(bot);

  const track = (job: () => Promise<void>) => settling(core, job, isServerless() ? "all" : "due");
  /** The host's `waitUntil` also gets what the job leaves running, such as a turn that waits. */
  const follow = async (options: WebhookOptions | undefined, job: () => Promise<void>): Promise<void> => {
    const { result, settled } = track(job);
    options?.waitUntil?.(settled);
    if (!options?.waitUntil && isServerless()) await settled;
    return result;
  };
  const screened = new WeakSet<Message>();
  const passesOn = async (name: string, message: Message): Promise<boolean> => {
    const chat = chats.get(name);
    if (!chat || screened.has(message) || message.author.isMe) return true;
    screened.add(message);
    return !(await takeMessage(chat, message));
  };

  bot.handleIncomingMessage = (adapter, threadId, message) => {
    if (screened.has(message)) return handleMessage(adapter, threadId, message);
    return follow(undefined, async () => {
      if (await passesOn(adapter.name, message)) await handleMessage(adapter, threadId, message);
    });
  };
  bot.processMessage = (adapter, threadId, given, options) => {
    const { result, settled } = track(async () => {
      const message = typeof given === "function" ? await given() : given;
      if (await passesOn(adapter.name, message))
        await processMessage(adapter, threadId, message, { ...options, waitUntil: undefined });
    });
    // Teams holds a DM's webhook open until the first of these ends.
    options?.waitUntil?.(options.propagateHandlerErrors ? result : result.catch(() => {}));
    options?.waitUntil?.(settled);
    return result;
  };
  bot.processAction = (event, options) => {
    const { adapter, actionId, threadId, messageId: id, user: author, raw } = event;
    const [, press, hash = ""] = OUR_BUTTON.exec(actionId) ?? [];
    const chat = chats.get(adapter.name);
    if (!chat || !press) return processAction(event, options);
    const request = new ChatRequest(chat, "action", { threadId, id, author, raw });
    return follow(options, () => serveOwn(request, (person) => answerPress(request, person, press, hash)));
  };
  bot.processSlashCommand = (event, options) => {
    const { adapter, channelId: threadId, user: author, raw, text } = event;
    const chat = chats.get(adapter.name);
    const request = chat && new ChatRequest(chat, "message", { threadId, id: "", author, raw });
    // In Telegram this is typed like any message. Discord's commands must be answered by the host that declared them.
    if (adapter.name === "telegram" && request?.address.isDm && event.command === "/confirm" && codeIn(text)) {
      const command = { verb: "confirm", named: text };
      return follow(options, () => serveOwn(request, (person) => runCommand(request, person, command)));
    }
    if (request) void follow(options, async () => void (await voidIfPublic(request, text)));
    return processCommand(event, options);
  };
}

/** True if the message was the vault's. Never rejects. */
async function takeMessage(chat: ChatContext, message: Message): Promise<boolean> {
  const request = new ChatRequest(chat, "message", message);
  if (await voidIfPublic(request, `${message.text}, ${typedText(message) ?? ""}`)) return true;
  const command = commandIn(chat, message, request.address.isDm);
  if (!command) return false;
  if (command.verb === "code") {
    // Six digits alone may be meant for the host, unless their sender has a code to give.
    const isAwaited = await identify(chat, message.author, message.raw)
      .then((member) => typeof member !== "string" && hasPending(chat.core, member.person))
      .catch(() => true);
    if (!isAwaited) return false;
  }
  await serveOwn(request, async (person) => {
    // An edit has its message's ID.
    if (await isFirst(chat, request.address, JSON.stringify(command))) await runCommand(request, person, command);
    else request.outcome = "duplicate";
  });
  return true;
}

/** True if `text` held a live code. Whoever sent it, and whoever's it is: the sender of a forwarded link could copy it. */
async function voidIfPublic(request: ChatRequest, text: string): Promise<boolean> {
  const { core } = request.chat;
  if (request.address.isDm) return false;
  const isVoided = await voidCodes(core, text).catch((error) => {
    request.log.error(loggable(error), "a message could not be checked for a code");
    return false;
  });
  if (isVoided) await serveOwn(request, () => request.reply(VOIDED));
  return isVoided;
}

/** Never rejects. */
function serveOwn(request: ChatRequest, work: (person: Person) => Promise<void>): Promise<void> {
  const run = async (): Promise<void> => {
    const member = await request.member();
    if (member) await work(member.person);
  };
  return serveRequest(request.chat.core, request, () => run().catch((error) => request.report(error)));
}
