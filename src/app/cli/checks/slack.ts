import { blameProxy } from "../../../net/proxy.ts";
import { inspectBotToken } from "../../../platforms/slack/api.ts";
import { BOT_SCOPES } from "../../../platforms/slack/manifest.ts";
import { requestTicket } from "../../../platforms/slack/socket.ts";
import type { ServeConfig } from "../config.ts";
import { errorLog } from "../operate.ts";
import { type Finding, findingsOf, statusOfSilence } from "./finding.ts";

const ROTATING =
  'SLACK_BOT_TOKEN starts with "xoxe.", so the Slack app has token rotation on, and this token lasts 12 hours. Unset it, set SLACK_CLIENT_ID and SLACK_CLIENT_SECRET, and install at /slack/install: the app then renews its token itself.';

export async function checkBotToken({ slack, site }: ServeConfig): Promise<Finding[]> {
  if (!slack.botToken) return [];
  const finding = findingsOf("slack");
  if (slack.botToken.startsWith("xoxe.")) return [finding("fail", ROTATING)];
  const found = await inspectBotToken(site.slackBaseUrl, slack.botToken, errorLog());
  if ("unanswered" in found) {
    const code = found.unanswered;
    const silence = `${site.slackBaseUrl} did not answer (${code}), so the bot token is untested. Check Slack's status, the network, HTTPS_PROXY and SLACK_BASE_URL.`;
    return [finding(statusOfSilence(code), blameProxy(code, "Slack") ?? silence)];
  }
  if ("refusal" in found) {
    const advice = "Copy it again from the app's Install App page.";
    return [finding("fail", `Slack refused SLACK_BOT_TOKEN (${found.refusal}). ${advice}`)];
  }
  const missing = BOT_SCOPES.filter((scope) => !found.scopes.includes(scope));
  if (missing.length === 0)
    return [finding("ok", `The bot token works in ${found.workspace}, with the scopes needed.`)];
  const advice = "Paste the output of `bolt-vault manifest` into the app, and reinstall it.";
  return [finding("fail", `The bot token lacks ${missing.join(", ")}. ${advice}`)];
}

/** No socket is opened, since Slack would send it a share of the running app's requests. */
export async function checkAppToken({ slack, site }: ServeConfig): Promise<Finding[]> {
  if (!slack.appToken) return [];
  const finding = findingsOf("socket");
  const ticket = await requestTicket(site.slackBaseUrl, slack.appToken);
  if ("url" in ticket) return [finding("ok", "Slack accepts SLACK_APP_TOKEN for Socket Mode.")];
  return [finding(ticket.unanswered ? statusOfSilence(ticket.unanswered) : "fail", ticket.message)];
}
