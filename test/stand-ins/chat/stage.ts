// What the stand-ins for Teams, Google Chat, Discord and Telegram share: a server on loopback, and what it has shown.
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import type { Adapter } from "chat";
import { expect, onTestFinished } from "vitest";

// biome-ignore lint/suspicious/noExplicitAny: a stand-in checks outside JSON by looking at it.
export type Json = any;

export interface User {
  id: string;
  name: string;
  /** The Teams tenant or the Workspace domain. */
  org?: string;
  isBot?: boolean;
}

export interface Content {
  /** As a person reads it. */
  text: string;
  /** The links, mentions and emphasis that the platform has found in it. */
  markup: string[];
  buttons: { label: string; url?: string; data?: Json }[];
}

export interface Shown extends Content {
  id: string;
  place: string;
  /** A user's ID, or "everyone". */
  seenBy: string;
}

export type Where = "channel" | "dm";

export interface StandIn {
  name: "teams" | "gchat" | "discord" | "telegram";
  stage: Stage;
  /** The real adapter, with explicit credentials and this stand-in's address. */
  adapter(mode?: "polling"): Adapter;
  userId(number: number): string;
  /** A webhook. In the channel it mentions the bot unless told otherwise, and stays in one thread. */
  message(from: User, text: string, where: Where, mentions?: boolean): Request;
  press(from: User, shown: Shown, data: Json): Request;
  /** Messages that the adapter hands on, although they name no person. */
  fromNobody(text: string): Request[];
}

export interface Call {
  method: string;
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  body: Json;
}

export type Stage = Awaited<ReturnType<typeof startStage>>;

/** A request that `answer` gives nothing for, or that breaks a rule, fails the test. */
export async function startStage(answer: (call: Call) => [status: number, body: Json] | undefined) {
  const violations: string[] = [];
  const server = createServer(async (req, res) => {
    const { pathname, searchParams: query } = new URL(req.url ?? "", "http://127.0.0.1");
    const { method = "", headers } = req;
    let reply: [number, Json] = [400, {}];
    try {
      const body = JSON.parse((await text(req)) || "{}");
      reply = answer({ method, path: decodeURIComponent(pathname), query, headers, body }) ?? broken("no such method");
    } catch (error) {
      violations.push(`${method} ${pathname}: ${error}`);
    }
    res.writeHead(reply[0], { "content-type": "application/json" }).end(JSON.stringify(reply[1]));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close().closeAllConnections();
    expect(violations).toEqual([]);
  });
  const shown: Shown[] = [];
  let count = 1000;
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    shown,
    /** The routes by which nothing can be delivered just now. */
    closed: new Set<"dm" | "in place">(),
    nextId: () => String(++count),
    find: (id: string | undefined) => shown.find((message) => message.id === id) ?? broken(`no message ${id}`),
  };
}

export function broken(rule: string): never {
  throw new Error(rule);
}

export function demand(holds: unknown, rule: string): void {
  if (!holds) broken(rule);
}

export function webhook(body: Json, headers: Record<string, string> = {}): Request {
  const init = { method: "POST", headers: { "content-type": "application/json", ...headers } };
  return new Request("http://127.0.0.1/webhook", { ...init, body: JSON.stringify(body) });
}

/** Markdown in which a backslash makes a mark plain. With `hasBlocks`, nothing in a code block is markup. */
export function readMarkdown(source: string, hasBlocks: boolean): Omit<Content, "buttons"> {
  const markup: string[] = [];
  const block = hasBlocks ? "```\\n([^]*?)```" : "(?!)()";
  const token = new RegExp(`${block}|\\\\([^\\w\\s]|_)|\\]\\(|<[@#/\\w]|https?://|\\{\\{|[*_\`~|]`, "g");
  const text = source.replace(token, (found, code, escaped) => {
    if (code === undefined && escaped === undefined) markup.push(found);
    return code ?? escaped ?? found;
  });
  return { text, markup };
}
