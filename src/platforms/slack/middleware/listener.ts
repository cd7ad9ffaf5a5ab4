// Running a developer's listener behind either middleware.

import type { AllMiddlewareArgs } from "@slack/bolt";
import type { Requirement } from "../../../core/access/requirement.ts";
import { type RequestTools, requestTools } from "../../../core/calls/tools.ts";
import type { Run } from "../../../core/requests/run.ts";
import { runListener } from "../../../core/requests/serve.ts";
import type { Turn } from "../../../core/requests/turn.ts";
import { VaultError } from "../../../errors.ts";
import type { SlackContext } from "../context.ts";
import type { Member } from "../membership.ts";
import type { Message } from "../reply.ts";
import type { BoltArgs, SlackRequest } from "../request.ts";
import { serve } from "../serve.ts";
import { idAtFirstDelivery, registerMiddleware, silencedOnHandOver } from "./listeners.ts";

/** What the middleware adds to Bolt's `context`, beside the connections. */
export interface ListenerTools extends RequestTools {
  /** Answers so that only the sender sees it: in place, and in its thread, if Slack allows that, and else by DM. */
  reply(message: string | Message): Promise<void>;
  /** On every log line of this request. Show it with an error, and an operator can find the cause. */
  readonly requestId: string;
  /** For a failure that you answer yourself: logs `cause` under `requestId`, and counts the request as failed. */
  logFailure(cause: string): void;
}

/** Bolt middleware that adds to the context. */
export interface VaultMiddleware<Added> {
  /** For when an inline middleware before this one has already made Bolt settle on an untyped context. */
  (args: BoltArgs & AllMiddlewareArgs): Promise<void>;
  /** Bolt infers the listener's context from this one. */
  (args: BoltArgs & AllMiddlewareArgs<Added>): Promise<void>;
  /** This middleware and then `listener`, for the lists of Bolt's `Assistant`, which do not carry types along. */
  before<Args extends AllMiddlewareArgs>(
    listener: (args: Omit<Args, "context"> & AllMiddlewareArgs<Added>) => Promise<void>,
  ): ((args: Args) => Promise<void>)[];
}

/** What is left of Slack's three seconds after `authorize`. */
export const DECISION_LIMIT_MS = 1500;

/** `key` says what it needs, and is part of its listener's ID. */
export function createMiddleware<Added>(
  slack: SlackContext,
  key: string,
  work: (request: SlackRequest, next: () => Promise<void>) => Promise<void>,
): VaultMiddleware<Added> {
  const middleware = async (args: BoltArgs & AllMiddlewareArgs<unknown>, listener?: unknown): Promise<void> => {
    if (!slack.app) throw new VaultError("invalid_config", "Call vault.attach(app) before the app starts.");
    await serve(slack, args, async (request) => {
      let id = typeof listener === "string" ? listener : undefined;
      if (id && args.context.retryNum) id = await idAtFirstDelivery(request, id);
      if (request.enter(key, id)) await work(request, args.next);
    });
  };
  registerMiddleware(slack, middleware, key);
  const before = (listener: Parameters<typeof silencedOnHandOver>[0]) => [middleware, silencedOnHandOver(listener)];
  return Object.assign(middleware, { before }) as VaultMiddleware<Added>;
}

export async function runWithTools(
  request: SlackRequest,
  requirement: Requirement,
  { member, run, turn }: { member: Member; run: Run; turn?: Turn },
  next: () => Promise<void>,
): Promise<void> {
  const { slack, context, log } = request;
  const caller = request.callerFor(member, run);
  context.vault = Object.assign({}, context.vault, slackTools(request, member), requestTools(caller, turn));
  if (!(await runListener(request, { caller, requirement, turn }, next))) return;
  if (request.trouble) await slack.core.work.attempt("reinstall notice", () => request.mentionMissingScopes(), log);
}

function slackTools(request: SlackRequest, { person }: Member): Omit<ListenerTools, keyof RequestTools> {
  return {
    async reply(message) {
      if (!person)
        throw new VaultError("invalid_argument", "No person acted in this request, so none can be answered.");
      if (request.delivery.current().some((run) => run.isHandedOver)) return;
      await request.reply(typeof message === "string" ? { text: message } : message);
    },
    requestId: request.id,
    logFailure(cause) {
      if (request.outcome === "ok") request.outcome = "error";
      request.log.warn({ detail: cause }, "request failed");
    },
  };
}
