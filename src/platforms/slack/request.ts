// A request from Slack: who made it, and the ways to answer it.

import type { Context, ReceiverEvent } from "@slack/bolt";
import type { Notice } from "../../core/notices.ts";
import type { MessageRef } from "../../core/platform.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { Delivery } from "../../core/requests/delivery.ts";
import { recoverRequest } from "../../core/requests/resume.ts";
import { Run } from "../../core/requests/run.ts";
import type { Served } from "../../core/requests/serve.ts";
import { OUR_FAULT } from "../../core/wording.ts";
import { requestId } from "../../crypto/tokens.ts";
import { codeOf, loggable, VaultError } from "../../errors.ts";
import { type Logger, withFields } from "../../log.ts";
import { textAt } from "../../net/json.ts";
import { TEAM } from "../../owner.ts";
import { ackInstead, lateAck } from "./ack.ts";
import { saysTokenIsDead, slackRefusal, webClient } from "./api.ts";
import { hasOneBot, mayFreeze, reinstallUrl, type SlackContext } from "./context.ts";
import type { BotTrouble } from "./install/authorize.ts";
import { botFor } from "./install/bots.ts";
import { identify, type Member } from "./membership.ts";
import { showNotice } from "./notices.ts";
import { type Message, replyPrivately, respond, sparingResponseUrl } from "./reply.ts";
import { conversationOf, type Source, sourceOf, subjectOf } from "./source.ts";
import { sayPlain } from "./views/blocks.ts";
import { noticeModal } from "./views/connect.ts";
import { failureMessage, noActorMessage, noticeMessage, outsiderMessage, reinstallMessage } from "./views/notices.ts";
import type { ModalView, WebClient } from "./web-api.ts";

/** The part of Bolt's listener arguments that every kind of request has. An event has no `ack`. */
export interface BoltArgs {
  body: unknown;
  context: Context;
  ack?: unknown;
  /** A workflow step's. */
  fail?: unknown;
}

/** A request that is being run again, and the listeners that it is meant for. */
interface Rerun {
  run: Run;
  key: string;
  listeners: string[];
  isReached: boolean;
  toSkip: number | undefined;
}

/** By body, which is all that a request's middleware and listeners are sure to share. */
const deliveries = new WeakMap<object, Delivery>();
/** By listener. Middleware that is nested, or wrapped in a function, shares a run. */
const begun = new WeakMap<Delivery, Map<string, Promise<Run | undefined>>>();
/** Those that have shown an approval's card. */
const carded = new WeakSet<Delivery>();
export const reruns = new WeakMap<object, Rerun>();

export function deliveryOf(body: unknown): Delivery {
  const delivery = deliveries.get(Object(body)) ?? new Delivery();
  deliveries.set(Object(body), delivery);
  return delivery;
}

/** A host's own receiver may hand in the same object again. */
export function withOwnBody(event: ReceiverEvent): ReceiverEvent {
  return deliveries.has(event.body) ? { ...event, body: { ...event.body } } : event;
}

export class SlackRequest implements Served {
  readonly id = requestId();
  readonly slack: SlackContext;
  readonly body: unknown;
  readonly source: Source;
  /** For the bot's token only. A host's `authorize` can put any person or tenant here. */
  readonly context: Context;
  readonly log: Logger;
  outcome = "ok";
  readonly delivery: Delivery;
  #listener = "";
  #run: Run | undefined;
  #began: Run | undefined;
  #ack: unknown;
  #fail: unknown;

  constructor(slack: SlackContext, { body, context, ack, fail }: BoltArgs) {
    this.slack = slack;
    this.body = body;
    this.source = sourceOf(body);
    this.context = context;
    this.delivery = deliveryOf(body);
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
    return this.#ack !== undefined && this.userId !== undefined && !reruns.has(Object(this.body));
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

  /** On reaching the vault's middleware. False if the request is being run again for another listener. */
  enter(key: string, listener: string | undefined): boolean {
    this.#listener = listener ?? key;
    const rerun = reruns.get(Object(this.body));
    if (!rerun) return true;
    const waited = rerun.run.incoming.listener;
    // Global middleware is part of the run that waited. A listener is not if it is another, or if that run was global.
    const hasOwnRun =
      listener !== undefined && (!rerun.listeners.includes(listener) || (rerun.isReached && waited === rerun.key));
    if (hasOwnRun) return true;
    if (key === rerun.key && rerun.toSkip !== undefined && rerun.toSkip-- !== 0) return false;
    // Global middleware is known by its key alone, to which a request of release 1.1 adds a mark.
    rerun.isReached ||= listener !== undefined || waited.replace(/#\?\d*$/, "") === key;
    this.#run = rerun.run;
    if (!this.delivery.runs.includes(rerun.run)) this.delivery.add(rerun.run);
    return true;
  }

  /** The run of the listener that was entered. Undefined if Slack has delivered this event before. */
  async begin(member: Member): Promise<Run | undefined> {
    if (this.#run) return this.#run;
    const runs = begun.get(this.delivery) ?? new Map<string, Promise<Run | undefined>>();
    const run = runs.get(this.#listener) ?? this.#beginAnew(member);
    begun.set(this.delivery, runs.set(this.#listener, run));
    return run;
  }

  async #beginAnew({ tenantId, person }: Member): Promise<Run | undefined> {
    const { slack, body, source, delivery } = this;
    const [listener, dedupeKey] = [this.#listener, source.eventId];
    const run = new Run(slack.core, {
      person: person ?? { tenantId, userId: TEAM, teamId: source.place.teamId ?? "" },
      ...{ listener, dedupeKey, subject: () => subjectOf(body), conversation: conversationOf(source), payload: body },
    });
    if (dedupeKey !== undefined && !(await run.begin(reruns.has(Object(body))))) {
      this.outcome = "duplicate";
      // On a host that freezes, nothing listens for signals between requests.
      const first = mayFreeze(slack) && run.runningElsewhere;
      if (first) void slack.core.work.attempt("recovering", () => recoverRequest(slack.core, first));
      return void (await this.ack());
    }
    delivery.add(run);
    this.#began = run;
    return run;
  }

  /** Middleware further in shares the run, and leaves its end to the one that began it. */
  end(hasFailed: boolean): void {
    this.#began?.end(hasFailed);
  }

  callerFor({ tenantId, person }: Member, run: Run): Caller & { run: Run; delivery: Delivery } {
    const { slack, log, source, delivery } = this;
    return {
      tenantId,
      userId: person?.userId,
      person,
      actor: person?.userId ?? "slack",
      label: person ? undefined : "A job of this app",
      isVouchedFor: hasOneBot(slack),
      conversation: run.incoming.conversation,
      log,
      delivery,
      run,
      onFailure: () => (this.outcome = "api_error"),
      notify: (notice) => this.notify(notice),
      beforeAsking: async () => {
        // A menu asks for options at every keystroke, which is no time to send messages.
        const message = "That call needs approval, which cannot be asked for here.";
        if (!source.isAnswerable) throw new VaultError("call_denied", message, { denial: "nobody_to_ask" });
        await this.ackForListener();
      },
    };
  }

  async notify(notice: Notice): Promise<MessageRef | undefined> {
    const { slack, source, userId } = this;
    if (notice.type === "connected") return undefined;
    if (!userId) return void (await this.reply(noticeMessage(notice, slack.command)));
    const to = { userId, bot: () => this.bot(), ...source };
    if (notice.type !== "approval") return showNotice(slack, to, notice);
    const isFirst = !carded.has(this.delivery);
    carded.add(this.delivery);
    return showNotice(slack, isFirst ? to : sparingResponseUrl(to), notice);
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
    if (userId)
      return void (await replyPrivately(slack, { userId, bot: () => this.bot(), ...source }, message, replace));
    this.log.warn({ kind: source.kind }, message.text);
    const fail = this.#fail;
    this.#fail = undefined;
    if (typeof fail === "function") await fail({ error: message.text });
  }

  /** On top of the modal that holds the pressed button, if one does. Gives its ID. */
  async openModal(view: ModalView): Promise<string | undefined> {
    const { views } = await this.bot();
    const args = { trigger_id: textAt(this.body, "trigger_id") ?? "", view };
    return (await (this.source.viewType === "modal" ? views.push(args) : views.open(args))).view?.id;
  }

  /** As `reply`, but a button on the Home tab is answered there, in a modal, while its trigger lasts. Gives its ID. */
  async show(title: string, message: Message): Promise<string | undefined> {
    const reply = async (): Promise<undefined> => void (await this.reply(message));
    return this.source.viewType === "home" ? this.openModal(noticeModal(title, message)).catch(reply) : reply();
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
      return failureMessage(OUR_FAULT, this.id);
    }
    // A typing mistake is no failure of the app's, so there is nothing to look up in the log.
    return error.code === "invalid_argument" ? sayPlain(error.message) : failureMessage(error.message, this.id);
  }
}
