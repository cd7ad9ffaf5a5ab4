// A Chat SDK bot on its real adapters, between stand-ins. A test fails if anything tries to leave the machine, if a
// link or a button is shown to everyone, or if the vault's text holds markup or a secret.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { createMemoryState } from "@chat-adapter/state-memory";
import { Chat, type Message, type Thread } from "chat";
import { expect, onTestFinished, vi } from "vitest";
import { type ChatTools, type ChatVaultOptions, createChatVault } from "../../src/chat.ts";
import { salesforce } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import type { Shown, StandIn, User, Where } from "../stand-ins/chat/stage.ts";
import { ECHO } from "../support/connected.ts";
import { loopbackOnly } from "../support/loopback-only.ts";
import { startWorld } from "../support/world.ts";

export const TASK = "/services/data/v66.0/sobjects/Task";

export type Handler = (thread: Thread, message: Message, tools: ChatTools) => Promise<unknown>;

/** Says whose account it has. For `task …` it writes that many tasks as there are `;` parts. */
export const assistant: Handler = async (thread, { text }, { connect }) => {
  const connection = await connect(text.includes("team") ? { provider: "salesforce", team: true } : "salesforce");
  for (const Subject of /task (.+)/.exec(text)?.[1]?.split(";") ?? []) {
    const headers = { "content-type": "application/json" };
    await connection.fetch(TASK, { method: "POST", headers, body: JSON.stringify({ Subject }) });
  }
  const { account } = (await (await connection.fetch(ECHO)).json()) as { account: string };
  await thread.post(`Done as ${account}`);
};

export function guardNetwork(): string[] {
  const attempts: string[] = [];
  const restore = loopbackOnly((host) => attempts.push(host));
  // A proxy on loopback would be a way out.
  for (const name of Object.keys(process.env)) if (/^(https?|all)_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  onTestFinished(() => {
    restore();
    vi.unstubAllEnvs();
    expect(attempts).toEqual([]);
  });
  return attempts;
}

/** Reads what a stand-in has shown. Each message is given once, so a test can wait for the next of a kind. */
export function reader({ stage }: StandIn) {
  const read = new Set<Shown>();
  return async (seenBy: User | "everyone", text: string): Promise<Shown> => {
    const id = typeof seenBy === "string" ? seenBy : seenBy.id;
    const unread = () => stage.shown.filter((shown) => !read.has(shown) && shown.seenBy === id);
    await expect
      .poll(() =>
        unread()
          .map((shown) => shown.text)
          .join("\n"),
      )
      .toContain(text);
    const shown = unread().find((one) => one.text.includes(text))!;
    read.add(shown);
    return shown;
  };
}

export const linkIn = ({ buttons }: Shown) => buttons.find(({ url }) => url)?.url ?? "";

export async function startChatWorld<Platform extends StandIn>(
  start: () => Promise<Platform>,
  ...more: (() => Promise<StandIn>)[]
) {
  guardNetwork();
  const platform = await start();
  const others = await Promise.all(more.map((other) => other()));
  const w = await startWorld();
  const state = createMemoryState();
  const next = reader(platform);
  const user = (number: number, name: string): User => ({ id: platform.userId(number), name, org: "acme" });
  /** What reached the host's own handlers. */
  const heard: string[] = [];
  const tasks: Promise<unknown>[] = [];
  let latest: Chat;
  onTestFinished(() => {
    const { shown } = platform.stage;
    expect(shown.filter(({ seenBy, buttons }) => seenBy === "everyone" && buttons.length > 0)).toEqual([]);
    expect(shown.filter(({ markup }) => markup.length > 0)).toEqual([]);
    expect(w.sf.issued.filter((secret) => JSON.stringify(shown).includes(secret))).toEqual([]);
  });

  async function startBot(
    options: Partial<ChatVaultOptions> & { handler?: Handler; waitMs?: number; mode?: "polling" } = {},
  ) {
    const { handler = assistant, waitMs, mode, ...given } = options;
    const adapters = Object.fromEntries([platform, ...others].map(({ name, adapter }) => [name, adapter(mode)]));
    const bot = new Chat({ userName: "acme_bot", adapters, state, logger: "silent" });
    bot.onAction(({ actionId }) => void heard.push(actionId));
    const vault = await createChatVault(bot, {
      ...{ publicUrl: w.url, keys: w.key, databaseUrl: w.databaseUrl, logger: w.logger, now: w.clock.now },
      providers: [salesforce({ clientId: w.sf.clientId, clientSecret: w.sf.clientSecret, loginUrl: w.sf.url })],
      tenantOf: { discord: () => "acme", telegram: () => "acme" },
      upkeep: "manual",
      ...given,
    });
    bot.onNewMention((_thread, { text }) => void heard.push(text));
    bot.onNewMention(vault.onDemand(handler, { waitMs }));
    bot.onNewMessage(/./, (_thread, { text }) => void heard.push(text));
    await bot.initialize();
    latest = bot;
    const server = createServer(vault.handler).listen(0, "127.0.0.1");
    await once(server, "listening");
    const { stop } = w.admit((server.address() as AddressInfo).port, async () => {
      await adapters.telegram?.disconnect?.();
      await vault.close();
      server.close().closeAllConnections();
    });
    return { bot, vault, stop };
  }

  /** Delivers a webhook to the bot that started last. `done` is all that it hands to `waitUntil`. */
  async function deliver(request: Request, name = platform.name) {
    const from = tasks.length;
    const response = await latest.webhooks[name]!(request, { waitUntil: (task) => void tasks.push(task) });
    expect(response.status).toBe(200);
    return { done: Promise.all(tasks.slice(from)) };
  }
  const say = (from: User, text: string, where: Where = "channel", mentions?: boolean) =>
    deliver(platform.message(from, text, where, mentions));
  const codeFor = async (prompt: Shown, account: string, browser = new Browser()) =>
    (await w.consent(linkIn(prompt), account, browser)).byId("code") ?? "";

  return {
    ...w,
    ...{ platform, others, stage: platform.stage, heard, next, startBot, deliver, say, codeFor },
    ...{ ada: user(1, "Ada"), bob: user(2, "Bob"), tenantId: `${platform.name}:acme` },
    /** Says it, and waits until the bot has nothing more to do about it. */
    tell: async (...args: Parameters<typeof say>) => void (await (await say(...args)).done),
    async press(from: User, shown: Shown, label: string) {
      const { data } = shown.buttons.find((button) => button.label === label)!;
      await (await deliver(platform.press(from, shown, data))).done;
    },
    async connect(person: User, account: string) {
      await say(person, "connect", "dm");
      await say(person, `confirm ${await codeFor(await next(person, "Connect your"), account)}`, "dm");
      await next(person, "is connected");
    },
  };
}
