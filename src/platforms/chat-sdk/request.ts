// A message or a press that has come through Chat SDK: who made it, and the way to answer them.

import type { Author } from "chat";
import type { Conversation } from "../../core/notices.ts";
import { Delivery } from "../../core/requests/delivery.ts";
import type { Run } from "../../core/requests/run.ts";
import type { Served } from "../../core/requests/serve.ts";
import { OUR_FAULT } from "../../core/wording.ts";
import { requestId } from "../../crypto/tokens.ts";
import { codeOf, hasCode, loggable, VaultError } from "../../errors.ts";
import { type Logger, withFields } from "../../log.ts";
import { type ChatContext, identify, type Member } from "./context.ts";
import { type Address, tell } from "./platform.ts";
import { pagesOf, type View } from "./views.ts";

export interface Arrival {
  threadId: string;
  id: string;
  author: Author;
  raw: unknown;
}

export class ChatRequest implements Served {
  readonly id = requestId();
  readonly chat: ChatContext;
  readonly log: Logger;
  readonly delivery = new Delivery();
  readonly source: Served["source"];
  readonly address: Address;
  readonly userId: string;
  outcome = "ok";
  /** The run that this request began, and so must end. */
  began: Run | undefined;
  readonly #arrival: Arrival;

  constructor(chat: ChatContext, kind: "message" | "action", arrival: Arrival) {
    const { threadId, id: messageId, author } = arrival;
    this.chat = chat;
    this.#arrival = arrival;
    this.log = withFields(chat.core.log, { requestId: this.id });
    this.source = { kind: `${chat.adapter.name}_${kind}`, tenantId: "", isAnswerable: true };
    this.userId = author.userId;
    const isDm =
      kind === "message" && chat.adapter.isDM?.(threadId) === true && chat.dialect.isPerson(author, arrival.raw);
    this.address = { threadId, messageId, userId: author.userId, name: author.fullName.slice(0, 80), isDm };
  }

  get conversation(): Conversation {
    const { address } = this;
    const { threadId, messageId } = address;
    const channelId = this.chat.adapter.channelIdFromThreadId(threadId);
    // To Chat SDK a whole DM or group chat is one thread, which an allowance must not cover.
    const isOwnThread = address.isDm || threadId === channelId;
    return { channelId, threadId: isOwnThread ? `${threadId}/${messageId}` : threadId, messageId, address };
  }

  /** Undefined for a bot, which is ignored, and for an outsider, who is told. */
  async member(): Promise<Member | undefined> {
    const { chat, log } = this;
    const found = await identify(chat, this.#arrival.author, this.#arrival.raw);
    if (typeof found !== "string") {
      this.source.tenantId = found.person.tenantId;
      return found;
    }
    this.outcome = found;
    if (found === "bot") return undefined;
    chat.core.audit.record("refused", { tenantId: `${chat.adapter.name}:` }, { detail: "outsider", log });
    await this.#replyIfPossible("This app works only for members of the organizations that it serves.");
    return undefined;
  }

  async reply(view: View | string): Promise<void> {
    const views =
      typeof view === "string" ? pagesOf(this.chat.dialect, view).map((page) => ({ text: [page] })) : [view];
    for (const one of views) await tell(this.chat, this.userId, one, this.address);
  }

  async report(error: unknown): Promise<void> {
    const known = error instanceof VaultError;
    this.outcome = known ? error.code : "error";
    this.log[known ? "warn" : "error"](loggable(error), "request failed");
    const reference = hasCode(error, "invalid_argument") ? [] : [`Reference: ${this.id}`];
    await this.#replyIfPossible(known ? error.message : OUR_FAULT, ...reference);
  }

  end(hasFailed: boolean): void {
    this.began?.end(hasFailed);
  }

  #replyIfPossible(...text: string[]): Promise<void> {
    return this.reply({ text }).catch((lost) => this.log.error({ error: codeOf(lost) }, "the reply was not delivered"));
  }
}
