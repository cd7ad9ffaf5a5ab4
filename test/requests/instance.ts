// An instance of a bot that can be frozen, which to every other instance is the same as a crash.
import { App, HTTPReceiver, LogLevel } from "@slack/bolt";
import { onTestFinished } from "vitest";
import { openSlack, vaultOf } from "../../src/create-vault.ts";
import { VaultError, type VaultOptions } from "../../src/index.ts";
import { salesforce } from "../../src/providers/index.ts";
import type { SlackEvent } from "../stand-ins/slack/index.ts";
import { NEVER_MS } from "../stand-ins/slack/mailbox.ts";
import { ECHO } from "../support/connected.ts";
import type { World } from "../support/world.ts";

export type Instance = Awaited<ReturnType<typeof startInstance>>;

export async function startInstance(w: World, options: Partial<VaultOptions> = {}, processBeforeResponse = false) {
  const providers = [salesforce({ clientId: w.sf.clientId, clientSecret: w.sf.clientSecret, loginUrl: w.sf.url })];
  const { url: publicUrl, key: keys, databaseUrl, logger } = w;
  const slack = await openSlack({ publicUrl, keys, databaseUrl, providers, logger, now: w.clock.now, ...options });
  let frozen: Promise<void> | undefined;
  let thaw = () => {};
  const failures: ((query: string, values: unknown[]) => boolean)[] = [];
  for (const table of [slack.core.store, slack.core.store.tickets] as Record<string, unknown>[]) {
    for (const [name, query] of Object.entries(table)) {
      if (typeof query !== "function" || name === "isPooled") continue;
      table[name] = async (...values: unknown[]) => {
        await frozen;
        const result = await query(...values);
        if (failures[0]?.(name, values) && failures.shift()) throw new VaultError("store_unavailable", "Away.");
        await frozen;
        return result;
      };
    }
  }
  const vault = vaultOf<string>(slack, "manual");
  const receiver = new HTTPReceiver({
    signingSecret: w.slack.signingSecret,
    customRoutes: vault.routes,
    processBeforeResponse,
    logLevel: LogLevel.ERROR,
    unhandledRequestTimeoutMillis: NEVER_MS,
  });
  const clientOptions = { slackApiUrl: w.slack.apiUrl };
  const app = new App({ token: w.slack.botToken, receiver, clientOptions, logLevel: LogLevel.ERROR });
  vault.attach(app);
  const { port } = (await app.start(0)).address();
  const leave = w.admit(port, async () => {});
  let stopping: Promise<void> | undefined;
  const stop = () => {
    thaw();
    stopping ??= leave
      .stop()
      .then(() => app.stop())
      .then(() => vault.close());
    return stopping;
  };
  onTestFinished(stop);
  return {
    app,
    vault,
    stop,
    deliver: (event: object, retryNum?: number) =>
      app.processEvent({ body: structuredClone(event), ack: async () => {}, retryNum }),
    /** From now on it gets no request, and no query of its own returns. */
    freeze() {
      void leave.stop();
      frozen ??= new Promise((resolve) => {
        thaw = resolve;
      });
    },
    thaw: () => thaw(),
    /** The next query that `matches` takes effect, and its answer is lost. */
    loseAnswer: (matches: (typeof failures)[number]) => failures.push(matches),
  };
}

let events = 0;

/** A mention in #general, as Slack would deliver it. */
export function mention(user: string, text: string, thread_ts?: string) {
  const ts = `${1_900_000_000 + ++events}.000100`;
  return envelope({ type: "app_mention", user, team: "T1", channel: "CT1GENERAL", text, ts, thread_ts, event_ts: ts });
}

export function envelope(event: SlackEvent["event"]): SlackEvent {
  return { type: "event_callback", team_id: "T1", event_id: `Ev${++events}`, event_time: 0, event };
}

/** The events by which a person takes a mention back. */
export const WITHDRAWALS = {
  Stop: ({ event }: SlackEvent) => {
    const { user, channel, ts, thread_ts = ts } = event;
    return envelope({ type: "agent_session_stopped", user, channel, thread_ts, event_ts: later(ts) });
  },
  deleting: ({ event: { type: _type, channel, ...message } }: SlackEvent) =>
    envelope({
      type: "message",
      subtype: "message_deleted",
      channel,
      deleted_ts: message.ts,
      previous_message: message,
    }),
  editing: ({ event: { type: _type, channel, ...before } }: SlackEvent) => {
    const message = { ...before, text: "edited", edited: { user: before.user, ts: later(before.ts) } };
    return envelope({ type: "message", subtype: "message_changed", channel, message, previous_message: before });
  },
};

const later = (ts: unknown) => String(Number(ts) + 0.5);

/** What the provider has acted on. */
export function writes(w: World) {
  return w.sf.requests
    .filter(({ path, method, status }) => path.startsWith(ECHO) && method !== "GET" && status === 200)
    .map(({ body, headers }) => ({ body, account: w.sf.grantOf(String(headers.authorization).slice(7))?.account }));
}

export const written = (w: World) => writes(w).map(({ body }) => body);
