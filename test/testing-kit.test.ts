import { setTimeout as sleep } from "node:timers/promises";
import { Assistant } from "@slack/bolt";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Connection, OnDemandContext } from "../src/index.ts";
import { createTestVault } from "../src/testing/index.ts";

async function startKit() {
  const kit = await createTestVault({
    apis: {
      github: async (request, { userId }) => {
        if (request.url.endsWith("/broken")) throw new Error("from the API");
        return new Response(
          `${userId} ${request.method} ${new URL(request.url).pathname} ${await request.text()}`.trim(),
        );
      },
    },
  });
  onTestFinished(() => kit.close());
  const gate = kit.vault.require("github");
  kit.app.command("/get", gate, async ({ ack, command, context, respond }) => {
    await ack();
    await respond(await (await context.connections.github.fetch(command.text)).text());
  });
  return { ...kit, gate, ada: kit.person("U1") };
}

test("an unconnected person is prompted, and connecting resumes the listener", async () => {
  const { ada, person } = await startKit();

  expect(await ada.command("/get /user")).toMatchObject([
    { via: "respond", text: expect.stringContaining("Connect your github account") },
  ]);
  expect(await ada.connect("github")).toMatchObject([{ text: "U1 GET /user" }]);
  expect(await ada.command("/get /repos")).toMatchObject([{ text: "U1 GET /repos" }]);
  expect((await person("U2").command("/get /user"))[0]?.text).toContain("Connect");
});

test("a lost grant and a disconnect can be played", async () => {
  const { ada } = await startKit();
  await ada.connect("github");

  ada.loseGrant("github");
  expect((await ada.command("/get /user"))[0]?.text).toContain("Reconnect");
  await ada.connect("github");
  await ada.disconnect("github");
  expect((await ada.command("/get /user"))[0]?.text).toContain("Connect your");
});

test("events, shortcuts, buttons, scopes and the team account reach their listeners", async () => {
  const { app, vault, gate, ada, tenantId } = await startKit();
  app.event("app_mention", gate, async ({ say, event }) => void (await say(event.text)));
  app.message(vault.require({ provider: "github", scopes: ["repo"] }), async ({ context }) =>
    context.vault.reply("dm"),
  );
  app.shortcut("go", gate, async ({ context }) => context.vault.reply("shortcut"));
  app.action("press", gate, async ({ respond }) => void (await respond("button")));
  await ada.connect("github", { scopes: ["repo"] });
  await ada.connect("github", { team: true });

  const sent = [await ada.mention("hi"), await ada.dm("hi"), await ada.shortcut("go"), await ada.click("press")].flat();

  expect(sent.map(({ via, text }) => `${via} ${text}`)).toEqual([
    "chat.postMessage <@UBOT> hi",
    "chat.postMessage dm",
    "chat.postMessage shortcut",
    "respond button",
  ]);
  const response = await vault
    .connection({ tenantId, team: true, provider: "github" })
    .fetch("/issues", { method: "POST", body: "new" });
  expect(await response.text()).toBe("team POST /issues new");
});

test("an error in a listener or in the API fails the action", async () => {
  const { app, ada } = await startKit();
  app.command("/boom", () => Promise.reject(new Error("from the listener")));
  await ada.connect("github");

  await expect(ada.command("/boom")).rejects.toThrow("from the listener");
  await expect(ada.command("/get /broken")).rejects.toThrow("from the API");
});

test("any event and a modal reach their listeners, and Slack's replies can be stubbed", async () => {
  const { app, gate, ada, event, stubSlack } = await startKit();
  app.event("reaction_added", gate, async ({ event, client, context }) => {
    const { messages } = await client.conversations.replies({ channel: "C1", ts: event.item.ts });
    await context.vault.reply(`${event.user} on ${messages?.[0]?.text}`);
  });
  app.event("channel_created", async ({ client }) => void (await client.conversations.join({ channel: "C2" })));
  app.shortcut("new", async ({ client, shortcut: { trigger_id } }) => {
    const title = { type: "plain_text", text: "New" } as const;
    const view = { type: "modal" as const, callback_id: "issue", private_metadata: "repo", title, blocks: [] };
    await client.views.open({ trigger_id, view });
  });
  app.view("issue", gate, async ({ ack, view }) => {
    const errors = { title: `${view.private_metadata} has ${view.state.values.title?.input?.value}` };
    await ack({ response_action: "errors", errors });
  });
  await ada.connect("github");
  const react = () => ada.event({ type: "reaction_added", item: { type: "message", channel: "C1", ts: "5.1" } });

  stubSlack("conversations.replies", async ({ ts }) => ({ messages: [{ text: `message ${ts}` }] }));
  expect(await react()).toMatchObject([{ via: "conversations.replies" }, { text: "U1 on message 5.1" }]);
  stubSlack("conversations.replies", { ok: false, error: "thread_not_found" });
  await expect(react()).rejects.toThrow("thread_not_found");
  stubSlack("conversations.replies", () => Promise.reject(new Error("from the stub")));
  await expect(react()).rejects.toThrow("from the stub");
  expect(await event({ type: "channel_created", channel: { id: "C2" } })).toMatchObject([
    { via: "conversations.join" },
  ]);
  await ada.shortcut("new");
  expect(await ada.submit("issue", { title: { input: "a bug" } })).toMatchObject([
    { via: "ack", payload: { errors: { title: "repo has a bug" } } },
  ]);
});

test("an action that a test holds up does not hold up another", async () => {
  const { app, ada } = await startKit();
  let release = () => {};
  app.command("/slow", () => new Promise((resolve) => (release = resolve)));
  const slow = ada.command("/slow");

  expect(await ada.command("/get /user")).toHaveLength(1);
  release();
  await slow;
});

describe("a turn that waits in place", () => {
  const texts = (sent: { text: string }[]) => sent.map(({ text }) => text);
  const like = (...parts: string[]) => parts.map((part) => expect.stringContaining(part));
  const post = async (connection: Connection, body: string) =>
    connection.fetch("/issues", { method: "POST", body }).then(
      (response) => response.text(),
      (error) => error.code,
    );

  /** Its APIs and its model take their time, which an action must wait out. */
  async function startAgent(turn: (vault: OnDemandContext["vault"], text: string) => Promise<string>) {
    const api = async (request: Request, { userId }: { userId: string }) =>
      new Response(await sleep(20, `${userId} ${request.method} ${await request.text()}`.trim()));
    const kit = await createTestVault({
      apis: { github: api, linear: api },
      policy: ({ writes }) => (writes ? { decision: "ask", remember: "thread" } : "allow"),
    });
    onTestFinished(() => kit.close());
    const runs: string[] = [];
    kit.app.event("app_mention", kit.vault.onDemand(), async ({ context, event }) => {
      runs.push(await sleep(20, event.text));
      await context.vault.reply(await sleep(20, await turn(context.vault, event.text)));
    });
    return { ...kit, runs, ada: kit.person("U1"), bob: kit.person("U2") };
  }

  test("ends each action at the next wait, and runs once", async () => {
    const { ada, bob, runs } = await startAgent(async (vault, text) => post(await vault.connect("github"), text));

    expect(texts(await ada.mention("one"))).toEqual(like("Connect your github"));
    expect(texts(await bob.mention("two", { threadTs: "1.5" }))).toEqual(like("Connect your", "I have asked <@U2>"));
    expect(texts(await ada.connect("github"))).toEqual(like("Approve"));
    await expect(bob.approve()).rejects.toThrow("No call waits for U2");
    expect(texts(await ada.approve())).toEqual(like("You approved", "U1 POST <@UBOT> one"));
    await expect(ada.approve()).rejects.toThrow("No call waits for U1");
    await bob.connect("github");
    expect(texts(await bob.deny())).toEqual(like("You denied", "call_denied"));
    expect(runs).toHaveLength(2);
  });

  test("can be declined with Not now, or allowed for its thread", async () => {
    const { ada } = await startAgent(async (vault, text) => post(await vault.connect("github"), text).catch(String));
    await ada.mention("one", { threadTs: "1.5" });
    await ada.connect("github");

    expect(texts(await ada.allow())).toEqual(like("You approved", "U1 POST <@UBOT> one"));
    expect(texts(await ada.mention("two", { threadTs: "1.5" }))).toEqual(like("U1 POST <@UBOT> two"));
    await expect(ada.notNow()).rejects.toThrow("No request waits");

    const { bob } = await startAgent(({ connect }) =>
      connect("github").then(
        () => "ran",
        () => "stopped",
      ),
    );
    await bob.mention("three");
    expect(texts(await bob.notNow()).sort()).toEqual(like("All right", "stopped"));
    expect(await bob.connect("github")).toEqual([]);
  });

  test("with parallel tools is still only when they all are", async () => {
    const { ada } = await startAgent(async ({ connect, reply }) => {
      const read = async () => reply(await (await (await connect("github")).fetch("/user")).text());
      const write = async (body: string) => post(await connect("linear"), body);
      return (await Promise.all([write("first"), write("second"), read()])).join();
    });

    expect(texts(await ada.mention("go")).sort()).toEqual(like("your github", "your linear"));
    expect(texts(await ada.connect("github"))).toEqual(["U1 GET"]);
    expect(texts(await ada.connect("linear"))).toEqual(like("Approve", "Approve"));
    expect(texts(await ada.deny("second"))).toEqual(like("You denied"));
    expect(texts(await ada.approve())).toEqual(like("You approved", "U1 POST first,call_denied"));
  });

  test("fails the action in which it throws", async () => {
    const { ada } = await startAgent(({ connect }) => connect("github").then(() => Promise.reject(new Error("late"))));
    await ada.mention("go");

    await expect(ada.connect("github")).rejects.toThrow("late");
  });

  test("may be a replay's, a job's, or an agent thread's", async () => {
    const { app, vault, ada, tenantId } = await startAgent(async () => "");
    app.command("/file", vault.require("github"), async ({ context, respond }) => {
      await respond(await post(context.connections.github, "replayed"));
    });
    app.assistant(
      new Assistant({
        threadStarted: async ({ say }) => void (await say("Hello")),
        userMessage: vault.onDemand().before(async ({ context }) => {
          await context.vault.reply((await (await context.vault.connect("linear")).account())?.name ?? "");
        }),
      }),
    );

    await ada.command("/file");
    await ada.command("/file another");
    // A replay that waits does not hold up the next.
    expect(texts(await ada.connect("github"))).toEqual(like("Approve", "Approve"));
    await ada.deny();
    expect(texts(await ada.approve())).toEqual(like("You approved", "U1 POST replayed"));

    const job = post(vault.connection({ tenantId, userId: "U1", provider: "github" }), "nightly");
    await ada.approve();
    expect(await job).toBe("U1 POST nightly");

    const thread = await ada.openThread();
    const payload = { thread_ts: thread.threadTs };
    expect(thread.sent.at(-1)).toMatchObject({ text: "Hello", payload });
    expect(await thread.say("who?")).toMatchObject([{ text: expect.stringContaining("Connect your"), payload }]);
    expect(await ada.connect("linear")).toMatchObject([{ text: "U1", payload }]);
  });
});
