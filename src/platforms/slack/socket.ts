// Socket Mode, with what Slack's client leaves out: a start that ends, a reason for each failure, and a state.
import type { SocketModeReceiver } from "@slack/bolt";
import { codeOf, VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { textAt } from "../../net/json.ts";
import { blameProxy, proxyDispatcher } from "../../net/proxy.ts";
import { sendAsFetch } from "../../net/send.ts";
import { SECOND, within } from "../../time.ts";
import { clientOptions, isSlackOutage, SLACK_TIMEOUT_MS, slackLogger } from "./api.ts";
import { bolt } from "./bolt.ts";
import type { Fetch } from "./bolt-4.ts";

export interface SocketProblem {
  /** A code for why Slack gave no answer. Undefined if it refused. */
  unanswered?: string;
  message: string;
}

export interface SlackSocket {
  receiver: SocketModeReceiver;
  /** Rejects with the reason at the first failure. Once it has resolved, the socket is reopened for as long as it takes. */
  start(): Promise<void>;
  stop(): Promise<void>;
  isUp(): boolean;
}

const START_LIMIT_MS = 30 * SECOND;
const NO_WEBSOCKET =
  "Slack accepted SLACK_APP_TOKEN, but its WebSocket did not open. Allow WebSockets to Slack's wss hosts in the firewall or proxy.";

export function createSocket(baseUrl: string, appToken: string, log: Logger): SlackSocket {
  let state: "starting" | "up" | "down" | "stopped" = "starting";
  let failStart = (_message: string): void => {};

  // The client retries some refusals for ever, in silence, and gives up for good at others, or at a network error.
  // It is shown every failure as one that it retries, and the start is ended from here.
  const fetch: Fetch = async () => {
    const ticket = await requestTicket(baseUrl, appToken);
    if ("url" in ticket) return Response.json({ ok: true, url: ticket.url });
    if (state === "starting") failStart(ticket.message);
    else log.error({ detail: ticket.message }, "Socket Mode could not reconnect");
    return Response.json({ ok: false, error: "service_unavailable" });
  };
  const receiver = new bolt.SocketModeReceiver({
    appToken,
    logger: slackLogger(log),
    dispatcher: proxyDispatcher(new URL(baseUrl)),
    installerOptions: { clientOptions: clientOptions(baseUrl, log, fetch) },
  });
  const { client } = receiver;
  client.on("connected", () => {
    if (state === "down") log.info({}, "Socket Mode is back");
    if (state !== "stopped") state = "up";
  });
  client.on("close", (socket: unknown) => {
    // One that has been replaced closes too.
    if (socket !== client.websocket || state === "stopped") return;
    if (state === "starting") return failStart(NO_WEBSOCKET);
    log.error({ detail: state === "down" ? NO_WEBSOCKET : "It closed, and is being reopened." }, "Socket Mode is down");
    state = "down";
  });

  return {
    receiver,
    async start() {
      const failed = new Promise<string>((resolve) => {
        failStart = resolve;
      });
      const connected = receiver.start().then(() => true as const);
      const outcome = await within(START_LIMIT_MS, Promise.race([connected, failed]));
      if (outcome !== true) throw new VaultError("invalid_config", outcome ?? NO_WEBSOCKET);
    },
    stop() {
      state = "stopped";
      return client.disconnect();
    },
    isUp: () => state === "up",
  };
}

/** Asks for a socket's address. Until that is opened, Slack sends nothing there, so this is also a harmless test. */
export async function requestTicket(baseUrl: string, appToken: string): Promise<{ url: string } | SocketProblem> {
  const unanswered = (why: string): SocketProblem => ({
    unanswered: why,
    message:
      blameProxy(why, "Slack") ??
      `${baseUrl} opened no Socket Mode connection (${why}). Check Slack's status, the network and SLACK_BASE_URL.`,
  });
  let reply: unknown;
  try {
    const response = await sendAsFetch(`${baseUrl}/api/apps.connections.open`, {
      method: "POST",
      headers: { authorization: `Bearer ${appToken}`, "content-type": "application/x-www-form-urlencoded" },
      // Within the limit of the client that waits for this.
      signal: AbortSignal.timeout(SLACK_TIMEOUT_MS - SECOND),
    });
    const text = await response.text();
    if (!response.ok) return unanswered(`http_${response.status}`);
    reply = JSON.parse(text);
  } catch (error) {
    return unanswered(codeOf(error));
  }
  const url = textAt(reply, "url");
  if (url) return { url };
  const error = /^\w{1,64}$/.exec(textAt(reply, "error") ?? "")?.[0];
  if (!error || isSlackOutage(error)) return unanswered(error ?? "unreadable_reply");
  return {
    message: `Slack refused Socket Mode (${error}). SLACK_APP_TOKEN must be an app-level token (xapp-) with connections:write, from the app's Basic Information page.`,
  };
}
