// A request from Slack: who made it, and the ways to answer it.

import type { Context } from "@slack/bolt";
import type { Caller } from "../../core/access/access.ts";
import type { Question } from "../../core/requests/approval.ts";
import { RunningRequest } from "../../core/requests/running.ts";
import { requestId } from "../../crypto/tokens.ts";
import { codeOf, loggable, VaultError } from "../../errors.ts";
import { type Logger, withFields } from "../../log.ts";
import { textAt } from "../../net/json.ts";
import { ackInstead, lateAck } from "./ack.ts";
import { saysTokenIsDead, slackRefusal, webClient } from "./api.ts";
import { hasOneBot, reinstallUrl, type SlackContext } from "./context.ts";
import type { BotTrouble } from "./install/authorize.ts";
import { botFor } from "./install/bots.ts";
import { identify, type Member } from "./membership.ts";
import { type Message, replyPrivately, respond } from "./reply.ts";
import { type Source, sourceOf } from "./source.ts";
import { approvalMessage } from "./views/approval.ts";
import { sayPlain } from "./views/blocks.ts";
import { noticeModal } from "./views/connect.ts";
import { failureMessage, noActorMessage, outsiderMessage, reinstallMessage } from "./views/notices.ts";
import type { ModalView, WebClient } from "./web-api.ts";

/** The part of Bolt's listener arguments that every kind of request has. An event has no `ack`. */
export interface BoltArgs {
  body: unknown;
  context: Context;
  ack?: unknown;
  /** A workflow step's. */
  fail?: unknown;
}

/** By body, which is all that a request's middleware and listeners are sure to share. */
const runs = new WeakMap<object, RunningRequest>();
/** The bodies that are being replayed, each with the keys of the gates that it has reached. */
export const replayed = new WeakMap<object, Set<string>>();

export function runningOf(body: object): RunningRequest {
  const running = runs.get(body) ?? new RunningRequest();
  runs.set(body, running);
  return running;
}

export class SlackRequest {
  readonly id = requestId();
  readonly slack: SlackContext;
  readonly body: unknown;
  readonly source: Source;
  /** For the bot's token only. A host's `authorize` can put any person or tenant here. */
  readonly context: Context;
  readonly log: Logger;
  /** The label that the request is counted under. */
  outcome = "ok";
  readonly running: RunningRequest;
  #ack: unknown;
  #fail: unknown;

  constructor(slack: SlackContext, { body, context, ack, fail }: BoltArgs) {
    this.slack = slack;
    this.body = body;
    this.source = sourceOf(body);
    this.context = context;
    this.running = runningOf(Object(body));
    this.#ack = ack;
    this.#fail = this.source.kind === "function_executed" ? fail : undefined;
    this.log = withFields(slack.core.log, { requestId: this.id });
  }

  /** Of whoever acted, member or not. */
  get userId(): string | undefined {
    return this.source.actor.is === "person" ? this.source.actor.userId : undefined;
  }

  /** Whether somebody is looking at a spinner that Slack will end after three seconds. */
  get awaitsAck(): boolean {
    return this.#ack !== undefined && this.userId !== undefined && !replayed.has(Object(this.body));
  }

  get trouble(): BotTrouble | undefined {
    return this.context.vaultBotTrouble;
  }

  /** Acknowledges, unless that was done already, or is too late. */
  async ack(response?: object): Promise<void> {
    const ack = this.#ack;
    this.#ack = undefined;
    try {
      if (typeof ack === "function")
        await ack(response ?? (this.source.kind.endsWith("_suggestion") ? { options: [] } : undefined));
    } catch {
      // Bolt throws at a second or a late acknowledgement, and neither should stop the answer.
    }
  }

  /** For a listener that is about to wait. Its own acknowledgement may follow, and any answer in that is passed on. */
  ackForListener(): Promise<void> {
    const { slack, body, source } = this;
    const late = lateAck(slack, body, source, (message) => this.reply(message));
    return ackInstead(Object(body), () => this.ack(), late);
  }

  /** Undefined for an outsider or a bot. */
  async member(): Promise<Member | undefined> {
    const found = await identify(this.slack, this.source, this.context.botToken);
    if (typeof found !== "string") return found;
    this.outcome = found;
    return undefined;
  }

  callerFor({ tenantId, person }: Member): Caller {
    const { slack, log, source, running: request } = this;
    const userId = person?.userId;
    const { channelId } = source;
    const onFailure = (): void => {
      this.outcome = "api_error";
    };
    const show = async (question: Question): Promise<void> => {
      // A menu asks for options at every keystroke, which is no time to send messages.
      if (!source.isAnswerable)
        throw new VaultError("call_denied", "That call needs approval, which cannot be asked for here.");
      await this.ackForListener();
      await this.reply(approvalMessage(question));
    };
    return {
      approver: person && { person, show },
      tenantId,
      userId,
      actor: userId ?? "slack",
      isVouchedFor: hasOneBot(slack),
      log,
      channelId,
      request,
      onFailure,
    };
  }

  async bot(): Promise<WebClient> {
    const { botToken } = this.context;
    const { tenantId, place } = this.source;
    return botToken ? webClient(this.slack, botToken) : botFor(this.slack, { tenantId, teamId: place.teamId ?? "" });
  }

  /**
   * With `replace`, the message takes the place of the one whose button was pressed. Where no person acted, all that
   * the vault has to say is why the listener did not finish: the log hears it, and a workflow step fails with it.
   */
  async reply(message: Message, replace = false): Promise<void> {
    const { slack, source, userId } = this;
    if (userId) return replyPrivately(slack, { userId, bot: () => this.bot(), ...source }, message, replace);
    this.log.warn({ kind: source.kind }, message.text);
    const fail = this.#fail;
    this.#fail = undefined;
    if (typeof fail === "function") await fail({ error: message.text });
  }

  /** On top of the modal that holds the pressed button, if one does. */
  async openModal(view: ModalView): Promise<void> {
    const { views } = await this.bot();
    const args = { trigger_id: textAt(this.body, "trigger_id") ?? "", view };
    await (this.source.viewType === "modal" ? views.push(args) : views.open(args));
  }

  /** As `reply`, but a button on the Home tab is answered there, in a modal, while its trigger lasts. */
  async show(title: string, message: Message): Promise<void> {
    if (this.source.viewType !== "home") return this.reply(message);
    await this.openModal(noticeModal(title, message)).catch(() => this.reply(message));
  }

  /** True if the bot's installation cannot serve this request, which its sender has then been told. */
  async isBlocked(): Promise<boolean> {
    const kind = this.trouble?.kind;
    if (kind === "unavailable") {
      throw new VaultError("store_unavailable", "The app cannot reach its storage or Slack. Try again in a moment.");
    }
    if (kind !== "not_installed") return false;
    this.outcome = "not_installed";
    await this.ack();
    await this.reply(reinstallMessage(reinstallUrl(this.slack)));
    return true;
  }

  /** A command still runs while a scope is lacking, since it may not need that one, but says so. */
  async mentionMissingScopes(): Promise<void> {
    if (this.trouble?.kind !== "missing_scope" || !this.source.isCommand) return;
    await this.reply(reinstallMessage(reinstallUrl(this.slack), this.trouble.scopes));
  }

  /** After `member` has given nothing. */
  async refuseOutsider(): Promise<void> {
    const { slack, source, log } = this;
    await this.ack();
    if (this.outcome === "bot") return;
    slack.core.audit.record("refused", { tenantId: source.tenantId }, { detail: "outsider", log });
    // Never by DM: the outsider's ID may be that of a member.
    const message = { ...outsiderMessage(), thread_ts: source.threadTs };
    await respond(slack, source.responseUrl, { ...message, replace_original: false, response_type: "ephemeral" });
  }

  async refuseActorless(): Promise<void> {
    this.outcome = "no_actor";
    await this.ack();
    await this.reply(noActorMessage());
  }

  /** Logs a failure, and tells the sender. Never rejects. */
  async report(error: unknown): Promise<void> {
    const known = error instanceof VaultError;
    this.outcome = known ? error.code : "error";
    this.log[known ? "warn" : "error"]({ ...loggable(error), slackError: slackRefusal(error) }, "request failed");
    const message = this.#explain(error);
    await this.ack();
    // Looking at the Home tab asks for no answer.
    if (this.source.kind === "app_home_opened" || !this.source.isAnswerable) return;
    await this.reply(message).catch((lost: unknown) =>
      this.log.error({ error: slackRefusal(lost) ?? codeOf(lost) }, "the reply was not delivered"),
    );
  }

  #explain(error: unknown): Message {
    const url = reinstallUrl(this.slack);
    if (saysTokenIsDead(error)) return reinstallMessage(url);
    if (slackRefusal(error) === "missing_scope") {
      return reinstallMessage(url, [textAt(error, "data", "needed") ?? "a scope"]);
    }
    if (!(error instanceof VaultError)) {
      return failureMessage("Something went wrong on our side. Try again in a moment.", this.id);
    }
    // A typing mistake is no failure of the app's, so there is nothing to look up in the log.
    return error.code === "invalid_argument" ? sayPlain(error.message) : failureMessage(error.message, this.id);
  }
}
