// One of the bot's adapters as the core's platform: how to reach a person, and nobody else.

import { links } from "../../core/consent/consent.ts";
import { labelled } from "../../core/consent/from-code.ts";
import type { Conversation, Notice } from "../../core/notices.ts";
import type { Platform } from "../../core/platform.ts";
import type { Run } from "../../core/requests/run.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { codeOf } from "../../errors.ts";
import { textAt } from "../../net/json.ts";
import { type Owner, ownerOf } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { ChatContext } from "./context.ts";
import { cardOf, type View, viewOf } from "./views.ts";

/** Where a person wrote or pressed, as the platform itself said. */
export interface Address {
  threadId: string;
  messageId: string;
  userId: string;
  name: string;
  isDm: boolean;
}

export interface Posted {
  threadId: string;
  messageId: string;
}

const UNREACHABLE =
  "I could not message you in private. Start a direct conversation with me, or allow my direct messages, and ask again.";

export function chatPlatform(chat: ChatContext): Platform<Run> {
  const { bot, listeners } = chat;
  return {
    id: chat.adapter.name,
    takesCodeByDm: true,
    notify: (to, notice, at) => notify(chat, to, notice, at),
    replace: (_to, notice, message) => replace(chat, message as Posted, viewOf(notice)),
    async describe(person) {
      const name = await ready(chat)
        .then(() => bot.getState().get<string>(nameKey(person)))
        .catch(() => undefined);
      return { person: name ? labelled(name, person.userId) : person.userId, workspace: person.tenantId };
    },
    isAdmin: async (person) => (await chat.isAdmin?.(ownerOf(person))) === true,
    readFailure(error) {
      const code = textAt(error, "originalError", "status") ?? textAt(error, "code") ?? "";
      return { isFinal: /^(40[034]|PERMISSION_DENIED|NOT_FOUND|VALIDATION_ERROR)$/.test(code) };
    },
    hasListener: (listener) => (listeners.size > 0 ? listeners.has(listener) : undefined),
    async redeliver(run) {
      const listener = listeners.get(run.incoming.listener);
      await ready(chat);
      await listener?.(chat, run);
      return listener !== undefined;
    },
  };
}

async function notify(chat: ChatContext, to: Owner, notice: Notice, at?: Conversation): Promise<Posted | undefined> {
  // Only a verified request leaves an address. A thread that a job or a key names could be anyone's DM.
  const address = textAt(at?.address, "userId") === to.userId ? (at?.address as Address) : undefined;
  if (notice.type === "connected") {
    const mustHear = !notice.isTold && (notice.resumed.length === 0 || notice.withheld.length > 0);
    if (mustHear) await chat.core.work.attempt("telling of a connection", () => tell(chat, to.userId, viewOf(notice)));
    return undefined;
  }
  const posted = await tell(chat, to.userId, viewOf(notice), address);
  if (notice.type !== "connect" || !address) return posted;
  await chat.core.work.attempt("noting a prompt", async () => {
    await chat.bot.getState().set(nameKey(to), address.name, links.lifeMs);
    if (posted.threadId === address.threadId || address.isDm || !notice.isOnDemand) return;
    await sayOnce(chat, address, `I have sent you a direct message about connecting ${notice.offers[0]?.service}.`);
  });
  return posted;
}

/** In place if the platform can show it to one person there, and else by DM. If neither works, it says so and throws. */
export async function tell(chat: ChatContext, userId: string, view: View, at?: Address): Promise<Posted> {
  const { core, adapter } = chat;
  const card = cardOf(chat.dialect, view);
  const post = async (threadId = ""): Promise<Posted> => ({
    threadId,
    messageId: (await adapter.postMessage(threadId, card)).id,
  });
  await ready(chat);
  try {
    if (at?.isDm) return await post(at.threadId);
    const shown = at && (await adapter.postEphemeral?.(at.threadId, userId, card));
    if (at && shown) return { threadId: at.threadId, messageId: shown.id };
  } catch (error) {
    core.log.warn({ error: codeOf(error) }, "a private reply was refused, so a direct message is tried");
  }
  try {
    return await post(await adapter.openDM?.(userId));
  } catch (error) {
    core.metrics.undelivered.inc();
    if (at && !at.isDm) await core.work.attempt("telling of a lost message", () => sayOnce(chat, at, UNREACHABLE));
    throw error;
  }
}

export async function replace(chat: ChatContext, { threadId, messageId }: Posted, view: View): Promise<boolean> {
  await ready(chat);
  return chat.adapter.editMessage(threadId, messageId, cardOf(chat.dialect, view, true)).then(
    () => true,
    // Telegram refuses an edit that changes nothing.
    (error) => /not modified/.test(textAt(error, "message") ?? ""),
  );
}

/** The only words of the vault's that everyone in a conversation sees. */
async function sayOnce(chat: ChatContext, at: Address, text: string): Promise<void> {
  if (!(await isFirst(chat, at, text))) return;
  await chat.adapter.postMessage(at.threadId, cardOf(chat.dialect, { text: [`${at.name}: ${text}`] }));
}

/** False if `what` has been done for this message already, on any instance. */
export function isFirst({ bot }: ChatContext, { threadId, messageId }: Address, what: string): Promise<boolean> {
  return bot.getState().setIfNotExists(`vault:${fingerprint("once", threadId, messageId, what)}`, true, 10 * MINUTE);
}

/** Chat SDK starts at its first webhook, which a job may come before. It must not be started again by a shutdown. */
async function ready({ core, bot }: ChatContext): Promise<void> {
  if (!core.work.stopping) await bot.initialize();
}

function nameKey({ tenantId, userId }: Owner): string {
  return `vault:${fingerprint("name", tenantId, userId)}`;
}
