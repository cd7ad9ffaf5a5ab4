// Running a developer's listener behind either middleware, and answering for it if it fails.

import type { AllMiddlewareArgs } from "@slack/bolt";
import { recheckUnusable } from "../../../core/access/access.ts";
import { needingConsent, type Requirement } from "../../../core/access/needs.ts";
import { providerName } from "../../../core/registry/providers.ts";
import { hasCode, loggable, VaultError } from "../../../errors.ts";
import type { SlackContext } from "../context.ts";
import type { Member } from "../membership.ts";
import type { Message } from "../reply.ts";
import type { BoltArgs, SlackRequest } from "../request.ts";
import { serve } from "../serve.ts";
import { askToConnect } from "./ask.ts";
import { notePassing, registerGate } from "./resume.ts";

/** What the middleware adds to Bolt's `context`, beside the connections. */
export interface RequestTools {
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

/** `key` is stored with a waiting request, so that it finds this middleware again. */
export function gateFor<Added>(
  slack: SlackContext,
  key: string,
  work: (request: SlackRequest, next: () => Promise<void>) => Promise<void>,
): VaultMiddleware<Added> {
  const gate = async (args: BoltArgs & AllMiddlewareArgs<unknown>): Promise<void> => {
    if (!slack.app) throw new VaultError("invalid_config", "Call vault.attach(app) before the app starts.");
    notePassing(args.body, key);
    await serve(slack, args, (request) => work(request, args.next));
  };
  registerGate(gate, key);
  return Object.assign(gate, { before: (listener: unknown) => [gate, listener] }) as VaultMiddleware<Added>;
}

/** `asked` has the providers for which the sender has a prompt already. */
export async function runListener(
  request: SlackRequest,
  requirement: Requirement,
  member: Member,
  next: () => Promise<void>,
  { tools, asked }: { tools?: object; asked?: ReadonlySet<string> } = {},
): Promise<void> {
  const { slack, context, log } = request;
  context.vault = Object.assign({}, context.vault, toolsFor(request, member), tools);

  try {
    await next();
  } catch (error) {
    // The person has been asked already, or the replay is answering them.
    if (hasCode(error, "request_resumed") || (hasCode(error, "needs_connection") && asked?.has(error.provider ?? ""))) {
      request.outcome = error.code;
      return;
    }
    const mended = await recover(request, requirement, member, error, asked).catch((failure) =>
      request.report(failure),
    );
    if (mended === false && error instanceof VaultError) await request.report(error);
    else if (mended === false) {
      request.outcome = "error";
      log.error(loggable(error), "request failed");
      throw error;
    }
  }
  if (request.trouble) await slack.core.work.attempt("reinstall notice", () => request.mentionMissingScopes(), log);
}

function toolsFor(request: SlackRequest, { person }: Member): RequestTools {
  return {
    async reply(message) {
      if (!person)
        throw new VaultError("invalid_argument", "No person acted in this request, so none can be answered.");
      await request.reply(typeof message === "string" ? { text: message } : message);
    },
    requestId: request.id,
    logFailure(cause) {
      if (request.outcome === "ok") request.outcome = "error";
      request.log.warn({ detail: cause }, "request failed");
    },
  };
}

/**
 * Offers Reconnect if a failed listener had found one of the sender's connections dead. That is known from the door,
 * and not from the error, which an SDK may have wrapped. False if there was none.
 */
async function recover(
  request: SlackRequest,
  requirement: Requirement,
  member: Member,
  error: unknown,
  asked: ReadonlySet<string> | undefined,
): Promise<boolean> {
  const { core } = request.slack;
  const accesses = await recheckUnusable(core, request.callerFor(member), requirement.needs);
  const unconnected = needingConsent(accesses);
  if (unconnected.length === 0) {
    // A late reply, or a new consent, can bring a connection back between the failure and this look.
    const provider = accesses.find(({ status }) => status === "ready")?.need.provider;
    if (!provider || !hasCode(error, "needs_connection")) return false;
    const next = request.running.mayReplay ? "Try again." : "Check how far it got, then try again.";
    const message = `The ${providerName(core, provider)} connection changed while this was running. ${next}`;
    throw new VaultError("provider_unavailable", message, { provider });
  }
  request.outcome = "needs_connection";
  if (!(error instanceof VaultError)) request.log.info(loggable(error), "a listener failed for want of a connection");
  await request.ack();
  const unasked = unconnected.filter(({ need }) => need.team || !asked?.has(need.provider));
  if (request.source.isAnswerable) await askToConnect(request, requirement, member.person, unasked);
  return true;
}
