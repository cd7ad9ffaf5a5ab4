// Getting a message to one person, and to nobody else.

import { setTimeout as sleep } from "node:timers/promises";
import { isLoopback, onHosts, secureUrl } from "../../net/address.ts";
import { parseJson, textAt } from "../../net/json.ts";
import { sendAsFetch, sendForText } from "../../net/send.ts";
import { SECOND } from "../../time.ts";
import { isSlackOutage, SLACK_TIMEOUT_MS, slackFetch, slackRefusal, slackRetryAfterMs } from "./api.ts";
import { type SlackContext, slackBaseUrl } from "./context.ts";
import type { Address } from "./source.ts";
import type { KnownBlock, WebClient } from "./web-api.ts";

/** A Slack message. `text` is mrkdwn; with `blocks` it is only the notification. */
export interface Message {
  text: string;
  blocks?: KnownBlock[];
}

/** Slack would otherwise fetch every link in the message. */
const NO_UNFURL = { unfurl_links: false, unfurl_media: false };

const MAX_RETRIES = 2;
const MAX_RETRY_WAIT_MS = 10 * SECOND;

/** By which Slack lets a message be replaced: its place if the bot posted it, or the `response_url` of a press. */
export type Posted = { channel?: string; ts?: string; responseUrl?: string };

export async function sendDm(bot: WebClient, userId: string, message: Message): Promise<Posted> {
  const { channel, ts } = await bot.chat.postMessage({ channel: userId, ...message, ...NO_UNFURL });
  return { channel, ts };
}

export interface Recipient extends Address {
  userId: string;
  bot(): Promise<WebClient>;
}

/** A `response_url` takes five posts, which the listener may need for its own answer. */
export function sparingResponseUrl(to: Recipient): Recipient {
  return { ...to, responseUrl: undefined, isCommand: false };
}

/** Answers where the request was made, thread and all, if Slack still allows that, and by DM otherwise. */
export async function replyPrivately(
  slack: SlackContext,
  to: Recipient,
  message: Message,
  replace = false,
): Promise<Posted | undefined> {
  const { userId, channelId: channel, threadTs: thread_ts, responseUrl } = to;
  const quiet = Object.assign({}, message, NO_UNFURL, { thread_ts });
  const byUrl = (): Promise<boolean> =>
    respond(slack, responseUrl, Object.assign({}, quiet, { response_type: "ephemeral", replace_original: replace }));
  const inConversation = async (): Promise<Posted | boolean> => {
    if (!channel || to.isCommand || (isDm(channel) && !thread_ts)) return false;
    const { chat } = await to.bot();
    // A DM is private as it is, and an assistant's thread shows no ephemeral message.
    if (isDm(channel))
      return { channel, ts: (await patiently(slack, () => chat.postMessage({ channel, ...quiet }))).ts };
    return (await patiently(slack, () => chat.postEphemeral({ channel, user: userId, ...quiet }))).ok;
  };
  // A `response_url` reaches where the bot is no member, but is not known to keep a private message in its thread.
  for (const send of thread_ts && !replace ? [inConversation, byUrl] : [byUrl, inConversation]) {
    const sent = await send().catch(() => false);
    if (sent) return sent === true ? undefined : sent;
  }
  try {
    const bot = await to.bot();
    return await patiently(slack, () => sendDm(bot, userId, message));
  } catch (error) {
    slack.core.metrics.undelivered.inc();
    throw error;
  }
}

/** Tries again after a rate limit or a fault of Slack's. At worst a message shows twice, and either one can be answered. */
async function patiently<T>({ core }: SlackContext, send: () => Promise<T>): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await send();
    } catch (error) {
      const isPassing = Number(textAt(error, "statusCode")) >= 500 || isSlackOutage(slackRefusal(error) ?? "");
      const waitMs = slackRetryAfterMs(error) ?? (isPassing ? 250 * 4 ** retries : Number.POSITIVE_INFINITY);
      if (retries === MAX_RETRIES || waitMs > MAX_RETRY_WAIT_MS || core.work.stopping) throw error;
      await sleep(waitMs);
    }
  }
}

export async function replaceMessage(
  slack: SlackContext,
  to: Recipient,
  { channel, ts, responseUrl }: Posted,
  message: Message,
): Promise<boolean> {
  if (await respond(slack, responseUrl, { ...message, ...NO_UNFURL, replace_original: true })) return true;
  const update = async (): Promise<boolean> =>
    channel !== undefined && ts !== undefined && (await (await to.bot()).chat.update({ channel, ts, ...message })).ok;
  return update().catch(() => false);
}

export function isDm(channelId: string | undefined): boolean {
  return channelId?.startsWith("D") ?? false;
}

/** Posts to a request's `response_url`. False if it has none, or Slack no longer takes it. */
export async function respond(slack: SlackContext, responseUrl: string | undefined, message: object): Promise<boolean> {
  const url = secureUrl(responseUrl ?? "");
  const base = new URL(slackBaseUrl(slack));
  if (!url || !(isLoopback(base) ? isLoopback(url) : onHosts(url, [base.hostname, `*.${base.hostname}`]))) {
    return false;
  }
  try {
    const { status, text } = await post(slack, url, JSON.stringify(message));
    return status < 300 && (text === "ok" || !textAt(parseJson(text), "error"));
  } catch {
    return false;
  }
}

/** Posts what a listener gave to `respond` or `ack`. If Slack no longer takes it there, it goes to `tell`. */
export async function respondOrTell(
  slack: SlackContext,
  responseUrl: string | undefined,
  given: unknown,
  tell: (message: Message) => Promise<void>,
): Promise<void> {
  const message: Partial<Message> = typeof given === "string" ? { text: given } : Object(given);
  if (await respond(slack, responseUrl, message)) return;
  if (message.text || message.blocks) await tell({ text: message.text ?? "", blocks: message.blocks });
}

async function post(slack: SlackContext, url: URL, json: string): Promise<{ status: number; text: string }> {
  const fetch = slackFetch(slack);
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: json };
  if (fetch === sendAsFetch) return sendForText(url, { timeoutMs: SLACK_TIMEOUT_MS, ...request });
  const response = await fetch(url, { ...request, signal: AbortSignal.timeout(SLACK_TIMEOUT_MS) });
  return { status: response.status, text: await response.text() };
}
