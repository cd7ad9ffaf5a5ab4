// What Slack would send, for `bolt-vault/testing`.
import { randomToken } from "../../crypto/tokens.ts";

export const OFFLINE_TEAM = "TTEST";
/** Nothing listens here, and nothing is ever sent: every request ends in the offline app's own `fetch`. */
export const OFFLINE_URL = "http://localhost";

export type Body = Record<string, unknown>;
export type TestEvent = { type: string } & Body;
/** By block ID, then by action ID: what was typed, or an element's state as Slack gives it. */
export type FormValues = Record<string, Record<string, string | object>>;

export function eventPayload(event: TestEvent): Body {
  return { type: "event_callback", team_id: OFFLINE_TEAM, event_id: randomToken(), event };
}

/** Payloads in Slack's shapes, from one person. `nextTs` gives a timestamp that no message has had. */
export function payloadsOf(userId: string, nextTs: () => string) {
  const once = () => ({ trigger_id: randomToken(), response_url: `${OFFLINE_URL}/respond/${randomToken()}` });
  const sender = { team: { id: OFFLINE_TEAM }, user: { id: userId, team_id: OFFLINE_TEAM } };
  const event = (fields: TestEvent) => eventPayload({ user: userId, team: OFFLINE_TEAM, ts: "1.000000", ...fields });
  const inThread = (threadTs?: string) => threadTs && { ts: nextTs(), thread_ts: threadTs };
  return {
    event,
    command(line: string) {
      const [, command = "", text = ""] = /^(\S*)\s*(.*)$/s.exec(line.trim()) ?? [];
      return { command, text, user_id: userId, team_id: OFFLINE_TEAM, channel_id: "CTEST", ...once() };
    },
    shortcut: (callbackId: string) => ({
      type: "shortcut",
      callback_id: callbackId,
      ...sender,
      trigger_id: randomToken(),
    }),
    click: (actionId: string, value?: string) => ({
      type: "block_actions",
      ...sender,
      ...once(),
      channel: { id: "CTEST" },
      actions: [{ type: "button", action_id: actionId, block_id: "test", value }],
    }),
    submit(view: Body, given: FormValues) {
      const values = mapValues(given, (block) =>
        mapValues(block, (value) => (typeof value === "string" ? { type: "plain_text_input", value } : value)),
      );
      const defaults = { id: "VTEST", type: "modal", team_id: OFFLINE_TEAM, private_metadata: "", blocks: [] };
      const submitted = { ...defaults, ...view, state: { values } };
      return { type: "view_submission", ...sender, trigger_id: randomToken(), view: submitted, response_urls: [] };
    },
    mention: (text: string, threadTs?: string) =>
      event({ type: "app_mention", channel: "CTEST", text: `<@UBOT> ${text}`, ...inThread(threadTs) }),
    dm: (text: string, threadTs?: string) =>
      event({ type: "message", channel: "DTEST", channel_type: "im", text, ...inThread(threadTs) }),
    threadStarted: (threadTs: string) =>
      eventPayload({
        type: "assistant_thread_started",
        assistant_thread: { user_id: userId, channel_id: "DTEST", thread_ts: threadTs, context: {} },
        event_ts: nextTs(),
      }),
  };
}

function mapValues<From, To>(record: Record<string, From>, change: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}
