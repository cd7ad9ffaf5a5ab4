// What holds for one platform, between two, or at start.
import { createMemoryState } from "@chat-adapter/state-memory";
import { type Adapter, Chat } from "chat";
import { expect, onTestFinished, test } from "vitest";
import { type ChatTools, createChatVault } from "../../src/chat.ts";
import { mcp } from "../../src/providers/index.ts";
import { agentOf } from "../delegations/world.ts";
import { startMcpServer } from "../mcp/server.ts";
import { Browser } from "../stand-ins/browser.ts";
import { startDiscord } from "../stand-ins/chat/discord.ts";
import { startGoogleChat } from "../stand-ins/chat/gchat.ts";
import { type Json, webhook } from "../stand-ins/chat/stage.ts";
import { startTeams } from "../stand-ins/chat/teams.ts";
import { startTelegram } from "../stand-ins/chat/telegram.ts";
import { ECHO } from "../support/connected.ts";
import { assistant, guardNetwork, type Handler, reader, startChatWorld, TASK } from "./world.ts";

test("the guard of these tests refuses any host but 127.0.0.1", async () => {
  const attempts = guardNetwork();
  const { stage } = await startTelegram();

  await expect(fetch(stage.url.replace("127.0.0.1", "localhost"))).rejects.toThrow();
  expect(attempts.splice(0)).toEqual(["localhost"]);
});

test("a bot that cannot be served is refused at start, with the next step", async () => {
  const w = await startChatWorld(startDiscord, startTelegram);
  const options = { publicUrl: w.url, keys: w.key, databaseUrl: w.databaseUrl, providers: [] };
  const botWith = (adapters: Record<string, Adapter>) =>
    new Chat({ userName: "bot", adapters, state: createMemoryState(), logger: "silent" });
  const named = (name: string) => botWith({ [name]: { name } as Adapter });

  await expect(w.startBot({ tenantOf: undefined })).rejects.toThrow("The discord adapter needs tenantOf");
  await expect(w.startBot({ tenantOf: { discord: () => "a" } })).rejects.toThrow("The telegram adapter needs tenantOf");
  await expect(w.startBot({ proof: "signin" as never })).rejects.toThrow('proof can only be "code"');
  await expect(createChatVault(named("slack"), options)).rejects.toThrow("use createVault with Bolt");
  await expect(createChatVault(named("github"), options)).rejects.toThrow("and not github");
  await expect(createChatVault(botWith({ main: w.platform.adapter() }), options)).rejects.toThrow(
    "adapters: { discord:",
  );
  await expect(createChatVault(options as never, options)).rejects.toThrow("Pass your Chat first");
  const { bot } = await w.startBot();
  await expect(createChatVault(bot, { ...options, tenantOf: () => "a" })).rejects.toThrow("has a vault already");
});

test("equal IDs on two platforms are two people, whatever tenantOf says", async () => {
  const w = await startChatWorld(startDiscord, startTelegram);
  const [telegram] = w.others;
  const twin = { id: "100000000000000000", name: "Twin" };
  await w.startBot({ tenantOf: () => "discord:acme", waitMs: 0 });
  await w.connect(twin, "ada");

  await w.deliver(telegram!.message(twin, "who am I", "dm"), "telegram");

  await reader(telegram!)(twin, "Connect your");
});

test("a connection that a bot's own code made under gchat: is used, in that domain alone", async () => {
  const w = await startChatWorld(startGoogleChat);
  const { vault } = await w.startBot({ waitMs: 0 });
  const person = { tenantId: "gchat:acme", userId: "users/1" };
  const page = await w.consent(await vault.connectUrl({ ...person, provider: "salesforce" }), "ada");
  await vault.confirm({ ...person, code: page.byId("code") ?? "" });

  await w.tell(w.ada, "who am I");
  await w.next("everyone", "Done as ada");
  await w.tell({ ...w.ada, org: "other" }, "who am I");
  await w.next(w.ada, "Connect your");
  await w.tell({ ...w.ada, org: undefined }, "who am I");
  await w.next(w.ada, "only for members");
  expect(w.logs).toContainEqual(
    expect.objectContaining({ adapter: "gchat", msg: expect.stringContaining("not verified") }),
  );
});

test("in Teams, a doubtful tenant is refused, and the team's account is closed without tenantOf", async () => {
  const w = await startChatWorld(startTeams);
  const { vault } = await w.startBot();
  const team = { tenantId: "teams:acme", team: true } as const;
  const page = await w.consent(await vault.connectUrl({ ...team, provider: "salesforce" }), "ada");
  await vault.confirm({ ...team, code: page.byId("code") ?? "" });
  const doubts = [
    (activity: Json) => Object.assign(activity.channelData.tenant, { id: "other" }),
    (activity: Json) => Object.assign(activity.from, { tenantId: "other" }),
    (activity: Json) => Object.assign(activity.channelData, { channel: { type: "shared" } }),
  ];
  for (const doubt of doubts) {
    const activity = await w.platform.message(w.bob, "who am I", "channel").json();
    doubt(activity);
    await (await w.deliver(webhook(activity))).done;
    await w.next(w.bob, "only for members");
  }

  await w.tell(w.bob, "as the team");
  await w.next(w.bob, "cannot tell members from guests");
  expect(w.stage.shown.filter(({ text }) => text.includes("Done"))).toEqual([]);
});

test.each([undefined, () => "acme"])("in Teams, only tenantOf lets the team's account list tools", async (tenantOf) => {
  const w = await startChatWorld(startTeams);
  const notes = await startMcpServer();
  onTestFinished(async () => void (await notes.close()));
  const lists: string[][] = [];
  const { vault } = await w.startBot({
    tenantOf,
    providers: [mcp({ id: "notes", url: notes.url })],
    handler: async (_thread, _message, { delegate }) =>
      lists.push(await (await agentOf(await delegate({ providers: ["notes"] }))).list()),
  });
  const team = { tenantId: w.tenantId, team: true } as const;
  const page = await new Browser().open(await vault.connectUrl({ ...team, provider: "notes" }));
  await vault.confirm({ ...team, code: page.byId("code") ?? "" });
  await w.tell(w.bob, "go");

  await expect.poll(() => lists[0]?.[0]).toBe(tenantOf ? "notes__whoami" : "notes_tools");
});

test("what a handler has left running cannot delegate for someone who has been offboarded", async () => {
  const w = await startChatWorld(startDiscord);
  const kept: ChatTools[] = [];
  const { vault } = await w.startBot({ handler: async (_thread, _message, tools) => kept.push(tools) });
  await w.tell(w.ada, "go");
  const { delegate, person } = kept[0]!;
  const { fetch } = await delegate({ providers: ["salesforce"] });
  await vault.offboard(person);

  expect((await fetch(`/v1/proxy/salesforce${ECHO}`)).status).toBe(401);
  await expect(delegate({ providers: ["salesforce"] })).rejects.toMatchObject({ denial: "withdrawn" });
});

test("a thread that a job names gets no card, since it could be anyone's DM", async () => {
  const w = await startChatWorld(startTeams);
  const threads: string[] = [];
  const { vault } = await w.startBot({ handler: async ({ id }) => threads.push(id), policy: () => "ask" });
  await w.tell(w.bob, "hello", "dm");
  await w.connect(w.ada, "ada");
  const [threadId] = threads;
  const where = { tenantId: w.tenantId, userId: w.ada.id, channelId: threadId, threadId };
  const { fetch } = await vault.delegate({ ...where, providers: ["salesforce"], waitMs: 0 });

  await fetch(`/v1/proxy/salesforce${TASK}`, { method: "POST", body: "{}" });

  await w.next(w.ada, "Approve a call");
  expect(w.stage.shown.filter(({ seenBy }) => seenBy !== w.ada.id)).toEqual([]);
});

test("a Telegram bot that polls takes the code while a turn waits, and voids one in a command", async () => {
  const w = await startChatWorld(startTelegram);
  await w.startBot({ mode: "polling" });
  const send = async (text: string, where: "dm" | "channel") =>
    w.platform.updates.push(await w.platform.message(w.ada, text, where, false).json());
  await send("who am I", "dm");
  const prompt = await w.next(w.ada, "Connect your");

  await send(`/confirm ${await w.codeFor(prompt, "ada")}`, "channel");
  await w.next(w.ada, "that code is now void");
  await send(`confirm ${await w.codeFor(prompt, "ada")}`, "dm");

  await w.next(w.ada, "Done as ada");
  expect(w.heard).toEqual(["who am I"]);
});

test("in Telegram, a code is taken as a command too, and other commands are the host's", async () => {
  const w = await startChatWorld(startTelegram);
  const { bot } = await w.startBot();
  bot.onSlashCommand(({ command, text }) => void w.heard.push(`${command} ${text}`));
  await w.tell(w.ada, "connect", "dm");
  await w.tell(w.ada, `/confirm ${await w.codeFor(await w.next(w.ada, "Connect your"), "ada")}`, "dm");
  await w.tell(w.ada, "/confirm order", "dm");

  await w.next(w.ada, "is connected");
  expect(w.heard).toEqual(["/confirm order"]);
});

test("a Telegram bot that polls takes the code while an agent in its handler waits", async () => {
  const w = await startChatWorld(startTelegram);
  const handler: Handler = async (thread, _message, { delegate }) => {
    const { fetch } = await delegate({ providers: ["salesforce"] });
    await thread.post(`The agent got ${(await fetch(`/v1/proxy/salesforce${ECHO}`)).status}`);
  };
  await w.startBot({ mode: "polling", handler });
  const send = async (text: string) => w.platform.updates.push(await w.platform.message(w.ada, text, "dm").json());
  await send("go");
  await send(`confirm ${await w.codeFor(await w.next(w.ada, "Connect your"), "ada")}`);

  await w.next(w.ada, "The agent got 200");
});

test("in Telegram, an edit mends a mistyped code, and runs no handler again", async () => {
  const w = await startChatWorld(startTelegram);
  const { bot, vault } = await w.startBot();
  async function sendToEdit(text: string) {
    const request = w.platform.message(w.ada, text, "dm");
    const { update_id, message }: Json = await request.clone().json();
    await (await w.deliver(request)).done;
    return async (text: string) => {
      await bot.getState().delete(`dedupe:telegram:${w.ada.id}:${message.message_id}`);
      const update = { update_id: update_id + 1000, edited_message: { ...message, text, edit_date: 2 } };
      await (await w.deliver(webhook(update, Object.fromEntries(request.headers)))).done;
    };
  }
  await w.tell(w.ada, "connect", "dm");
  const code = await w.codeFor(await w.next(w.ada, "Connect your"), "ada");
  await (await sendToEdit("confirm 12345"))(`confirm ${code}`);
  await w.next(w.ada, "is connected");

  const edit = await sendToEdit("task once");
  w.clock.advance({ hours: 30 });
  await vault.upkeep();
  await edit("task once!");
  expect([w.heard.length, w.sf.org.tasks.length]).toEqual([2, 1]);
});

test("a waiting request goes neither to another handler, nor on for someone who has left", async () => {
  const w = await startChatWorld(startTelegram);
  const first = await w.startBot({ waitMs: 0 });
  for (const person of [w.ada, w.bob]) await w.tell(person, "task stale");
  const [adas, bobs] = [await w.next(w.ada, "Connect your"), await w.next(w.bob, "Connect your")];
  await first.stop();

  const second = await w.startBot({ tenantOf: () => undefined });
  await second.vault.confirm({ tenantId: w.tenantId, userId: w.bob.id, code: await w.codeFor(bobs, "bob") });
  await w.next(w.bob, "only for members");
  await second.stop();
  const other: Handler = (...args) => assistant(...args);
  await w.startBot({ handler: other });
  await w.say(w.ada, `confirm ${await w.codeFor(adas, "ada")}`, "dm");

  await w.next(w.ada, "Please ask again");
  expect(w.sf.org.tasks).toEqual([]);
});

test("a handler that fails after a wait is answered for, and a message that comes again writes once", async () => {
  const w = await startChatWorld(startDiscord);
  const handler: Handler = async (...args) => {
    await assistant(...args);
    throw new Error("the host's own fault");
  };
  const { bot } = await w.startBot({ handler });
  const request = w.platform.message(w.ada, "task once", "dm");
  const { data }: Json = await request.clone().json();
  await w.deliver(request.clone());
  await w.say(w.ada, `confirm ${await w.codeFor(await w.next(w.ada, "Connect your"), "ada")}`, "dm");
  await w.next(w.ada, "Something went wrong on our side");

  await bot.getState().delete(`dedupe:discord:${data.id}`);
  await w.deliver(request);

  expect(w.heard).toEqual(["task once", "task once"]);
  expect(w.sf.org.tasks).toHaveLength(1);
});
