import { LogLevel, type Logger as SlackLogger, webApi } from "@slack/bolt";
import type { NotifyFailure } from "../../core/platform.ts";
import { codeOf, loggable } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { textAt } from "../../net/json.ts";
import { sendAsFetch } from "../../net/send.ts";
import { SECOND } from "../../time.ts";
import { axiosAdapter, bolt4Fetch, type Fetch } from "./bolt-4.ts";
import { type SlackContext, slackBaseUrl } from "./context.ts";
import type { WebClient } from "./web-api.ts";

export const SLACK_TIMEOUT_MS = 10 * SECOND;

/** Left alone, a WebClient has no time limit and retries for half an hour. */
export function clientOptions(baseUrl: string, log: Logger, fetch: Fetch = sendAsFetch): webApi.WebClientOptions {
  return {
    slackApiUrl: `${baseUrl}/api/`,
    timeout: SLACK_TIMEOUT_MS,
    retryConfig: { retries: 0 },
    rejectRateLimitedCalls: true,
    logger: slackLogger(log),
    fetch,
    ...{ adapter: axiosAdapter(fetch) },
  };
}

export function webClient(slack: SlackContext, token?: string): WebClient {
  return new webApi.WebClient(token, clientOptions(slackBaseUrl(slack), slack.core.log, slackFetch(slack)));
}

/** The host app's own `fetch`, or on Bolt 4 its `agent`, if it gave Bolt one, since that may be its only way out. */
export function slackFetch({ app }: SlackContext): Fetch {
  if (!app) return sendAsFetch;
  return (app.webClientOptions.fetch as Fetch | undefined) ?? bolt4Fetch(app) ?? sendAsFetch;
}

/** Slack's libraries print secrets and whole payloads below the warning level, and errors whole at any level. */
export function slackLogger(log: Logger): SlackLogger {
  const pass =
    (level: "warn" | "error") =>
    (first: unknown): void =>
      typeof first === "string"
        ? log[level]({ from: "bolt" }, first.slice(0, 300))
        : log[level](loggable(first), "Bolt error");
  const ignore = (): void => {};
  return {
    debug: ignore,
    info: ignore,
    warn: pass("warn"),
    error: pass("error"),
    setLevel: ignore,
    setName: ignore,
    getLevel: () => LogLevel.WARN,
  };
}

/** The `error` of an `ok: false` reply. Undefined for a network error, a 5xx or a rate limit. */
export function slackRefusal(error: unknown): string | undefined {
  const word = textAt(error, "code") === "slack_webapi_platform_error" ? textAt(error, "data", "error") : undefined;
  return word && /^\w{1,64}$/.test(word) ? word : undefined;
}

/** Whether an `error` of Slack's says that Slack is in trouble, and nothing about the request. */
export function isSlackOutage(error: string): boolean {
  return /^(internal_error|fatal_error|service_unavailable|request_timeout|ratelimited)$/.test(error);
}

/** How long Slack asked us to wait, if the error is a rate limit. */
export function slackRetryAfterMs(error: unknown): number | undefined {
  return Number(textAt(error, "retryAfter")) * SECOND || undefined;
}

/** Slack says outright that the app was removed. `invalid_auth` does not: a typo or an IP allowlist gives it too. */
export function saysRemoved(error: unknown): boolean {
  return ["account_inactive", "token_revoked"].includes(slackRefusal(error) ?? "");
}

export function saysTokenIsDead(error: unknown): boolean {
  return saysRemoved(error) || ["invalid_auth", "token_expired", "not_authed"].includes(slackRefusal(error) ?? "");
}

/** A refusal is final if neither time nor a reinstall will change it. */
export function readFailure(error: unknown): NotifyFailure {
  const refusal = slackRefusal(error);
  const isFinal =
    refusal !== undefined &&
    !saysTokenIsDead(error) &&
    !/missing_scope|team_added|org_login_required|migrat|_error|unavailable|timeout|limit/.test(refusal);
  return { isFinal, waitMs: slackRetryAfterMs(error), logged: { slackError: refusal } };
}

/** What Slack says of a bot token, for `doctor`. */
export async function inspectBotToken(
  baseUrl: string,
  token: string,
  log: Logger,
): Promise<{ workspace: string; scopes: string[] } | { refusal: string } | { unanswered: string }> {
  try {
    const reply = await new webApi.WebClient(token, clientOptions(baseUrl, log)).auth.test();
    return {
      workspace: `${reply.team} (${reply.enterprise_id ?? reply.team_id})`,
      scopes: reply.response_metadata?.scopes ?? [],
    };
  } catch (error) {
    const refusal = slackRefusal(error);
    if (refusal && !isSlackOutage(refusal)) return { refusal };
    return {
      unanswered: refusal ?? codeOf(error instanceof Error && "original" in error ? error.original : error),
    };
  }
}
