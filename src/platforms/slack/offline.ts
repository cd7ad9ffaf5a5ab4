// A Bolt app whose Slack is a function in this process, for `bolt-vault/testing`.

import type { App, Receiver } from "@slack/bolt";
import type { Core } from "../../core/core.ts";
import { parseJson, textAt } from "../../net/json.ts";
import { clientOptions } from "./api.ts";
import { bolt } from "./bolt.ts";
import { type Fetch, respondThrough } from "./bolt-4.ts";
import { OFFLINE_TEAM, OFFLINE_URL } from "./offline-payloads.ts";

/** Something that the app sent to Slack. */
export interface Sent {
  /** `ack`, `respond`, or a Web API method such as `chat.postMessage`. */
  via: string;
  /** The message's `text`, or "" if it has none. */
  text: string;
  /** All that was sent. */
  payload: Record<string, unknown>;
}

/** What a Web API method answers, over `{ ok: true }` and the usual fields. */
export type SlackStub = object | ((args: Record<string, unknown>) => object | Promise<object>);

export interface OfflineSlack {
  app: App;
  /** Everything sent, in order. */
  history: Sent[];
  /** By the method's name. */
  stubs: Map<string, SlackStub>;
  nextTs(): string;
  /** Runs a payload through the app, and rejects if a listener does. */
  deliver(body: Record<string, unknown>): Promise<void>;
}

export function offlineSlack({ log, work }: Core, onError: (error: unknown) => void): OfflineSlack {
  const history: Sent[] = [];
  const stubs = new Map<string, SlackStub>();
  let messages = 0;
  const record = (via: string, payload: unknown): void => {
    const fields = (typeof payload === "string" ? { text: payload } : payload) as Sent["payload"];
    history.push({ via, text: textAt(fields, "text") ?? "", payload: fields });
  };
  const stubbed = async (method: string, args: Sent["payload"]): Promise<object | undefined> => {
    const stub = stubs.get(method);
    try {
      return typeof stub === "function" ? await work.step(async () => stub(args)) : stub;
    } catch (error) {
      // Thrown from here, it would be taken for the network's fault, and the call made again.
      onError(error);
      return { ok: false, error: "fatal_error" };
    }
  };
  const fetch: Fetch = async (url, init) => {
    const body = String(init?.body ?? "");
    const method = /\/api\/(.+)$/.exec(String(url))?.[1];
    if (!method) {
      record("respond", parseJson(body));
      return new Response("ok");
    }
    const fields = [...new URLSearchParams(body)].filter(([name]) => name !== "token");
    const args = Object.fromEntries(
      fields.map(([name, value]) => [name, /^(blocks|view|attachments)$/.test(name) ? parseJson(value) : value]),
    );
    if (!/^(auth\.test|users\.info)$/.test(method)) record(method, args);
    const user = { id: args.user, team_id: OFFLINE_TEAM };
    const usual = { ok: true, team_id: OFFLINE_TEAM, channel: args.channel, ts: "1.000001", user };
    return Response.json({ ...usual, ...(await stubbed(method, args)) });
  };

  const receiver: Receiver = { init: () => {}, start: async () => {}, stop: async () => {} };
  const authorize = async () => ({ botToken: "xoxb-offline", botId: "BTEST", botUserId: "UBOT" });
  const app = new bolt.App({ receiver, authorize, clientOptions: clientOptions(OFFLINE_URL, log, fetch) });
  respondThrough(app, fetch);
  app.error(async (error) => onError(error.original ?? error));
  const ack = async (answer?: unknown): Promise<void> => (answer ? record("ack", answer) : undefined);
  const nextTs = (): string => `2.${String(++messages).padStart(6, "0")}`;
  return { app, history, stubs, nextTs, deliver: (body) => app.processEvent({ body, ack }) };
}
