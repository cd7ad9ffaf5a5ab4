// Whatever else happens meanwhile, a waiting request goes on once: not both in place and by a replay, and not neither.
import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import type { PolicyCall } from "../../src/index.ts";
import type { SlackEvent } from "../stand-ins/slack/index.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { complete, host, whoAmI } from "../support/host.ts";
import { linkIn, startWorld, type World } from "../support/world.ts";
import { ask, latch, openRequests, saying, toolsIn, withButtons } from "./agent.ts";

const POST = { method: "POST", body: "once" };
const askFirst = ({ writes }: PolicyCall) => (writes ? "ask" : "allow");

async function start(options: Parameters<typeof host>[1] = {}) {
  const w = await startWorld();
  return { w, ...(await host(w, options)) };
}

test("a person's sixth request does not cost them their first", async () => {
  const { w, app, vault, stop } = await start();
  const answered: string[] = [];
  app.message(vault.onDemand(), async ({ context, message }) => {
    await ask(context);
    answered.push("text" in message ? String(message.text) : "");
  });
  for (const question of "abcdef") {
    await w.ada.dm(question);
    await w.ada.next();
  }
  await complete(w, w.ada, w.ada.inbox[0]!);

  await expect.poll(() => answered.toSorted().join("")).toBe("abcdef");
  await stop();
  expect(answered).toHaveLength(6);
});

test("an event that Slack sends again while its turn waits goes on once", async () => {
  const { w, app, vault, stop } = await start();
  const bodies: unknown[] = [];
  app.message(vault.onDemand(), async ({ body, context }) => {
    bodies.push(body);
    await context.vault.reply(await whoAmI(await context.vault.connect("salesforce"), POST));
  });
  await w.ada.dm("go");
  const prompt = await w.ada.next();
  await w.slack.deliver(bodies[0] as SlackEvent, { retry: 1 });
  await complete(w, w.ada, prompt);
  await w.ada.next(saying("I am ada"));
  await stop();

  expect(w.sf.requests.filter(({ path }) => path === ECHO)).toHaveLength(1);
});

test("an approval spells out every character that shows as nothing", async () => {
  const { w, vault } = await start({ vault: { policy: askFirst } });
  await w.connect(w.ada, "ada");
  const call = whoAmI(vault.connection(ADA), { method: "POST", body: "a\u{e0100}\u3164b" });
  const question = await w.ada.next();
  await w.ada.click(question, "Approve");

  expect([question.text, await call]).toEqual([expect.stringContaining("a\\u{e0100}\\u{3164}b"), "I am ada"]);
});

describe("of two listeners on one event", () => {
  test("each has its own middleware's providers and wait, and only the one that waited runs again", async () => {
    const { w, app, vault, stop } = await start();
    const [runs, second] = [[] as string[], latch()];
    app.message(vault.onDemand({ waitMs: 0 }), async ({ context }) => {
      runs.push("first");
      await second.opened;
      await context.vault.reply(await ask(context));
    });
    app.message(vault.onDemand({ providers: [] }), async ({ context }) => {
      second.open();
      runs.push(await ask(context).catch((error) => error.code));
    });
    await w.ada.dm("who?");
    const prompt = await w.ada.next();
    expect(prompt.buttons[0]?.label).toBe("Connect Salesforce");
    await complete(w, w.ada, prompt);

    await w.ada.next(saying("I am ada"));
    await stop();
    expect(runs.toSorted()).toEqual(["first", "first", "invalid_argument"]);
  });

  test("one that has finished is not run again with one that waited behind the same middleware", async () => {
    const { w, app, vault, stop } = await start();
    const [runs, gate] = [[] as string[], vault.onDemand({ waitMs: 0 })];
    app.message(gate, async () => void runs.push("finished"));
    app.message(gate, async ({ context }) => context.vault.reply(await ask(context)));
    await w.ada.dm("who?");
    await complete(w, w.ada, await w.ada.next());

    await w.ada.next(saying("I am ada"));
    await stop();
    expect(runs).toEqual(["finished"]);
  });

  test("one that waited in place still writes once the other has been run again", async () => {
    const { w, app, vault } = await start();
    const replay = latch();
    app.message(vault.require("salesforce"), async () => replay.open());
    app.message(vault.onDemand(), async ({ context }) => {
      const connection = await context.vault.connect("salesforce");
      await replay.opened;
      await context.vault.reply(await whoAmI(connection, POST).catch((error) => `I am ${error.code}`));
    });
    await w.ada.dm("go");
    await w.ada.next();
    await complete(w, w.ada, await w.ada.next());

    expect((await w.ada.next(saying("I am"))).text).toBe("I am ada");
  });
});

describe("a request in which an approval was asked", () => {
  test.each(["Deny", "Approve"])("is not replayed after %s", async (answer) => {
    const { w, app, vault } = await start({ vault: { policy: askFirst } });
    app.message(vault.require("salesforce"), async ({ context }) => {
      await context.connections.salesforce.fetch(ECHO, POST).catch(() => {});
      await context.connections.salesforce.fetch(ECHO);
    });
    await w.connect(w.ada, "ada");
    await w.ada.dm("go");
    const question = await w.ada.next();
    w.sf.revokeGrant("ada");
    await w.ada.click(question, answer);

    await w.ada.next({ where: ({ buttons }) => buttons[0]?.label === "Reconnect Salesforce" });
    await expect.poll(() => openRequests(w)).toEqual([]);
  });

  test("asks for none once its replay has begun", async () => {
    const { w, app, vault } = await start({ vault: { policy: askFirst } });
    const [errors, replay] = [[] as string[], latch()];
    app.message(vault.onDemand({ waitMs: 0 }), async ({ context }) => {
      if (await ask(context).catch(() => false)) return replay.open();
      await replay.opened;
      await whoAmI(vault.connection(ADA), POST).catch((error) => errors.push(error.code));
    });
    await w.ada.dm("go");
    await complete(w, w.ada, await w.ada.next());

    await expect.poll(() => errors).toEqual(["request_resumed"]);
    expect(w.ada.unread.filter(withButtons.where)).toEqual([]);
  });
});

test("a GET that names another method is a write: shown as one, not retried, and not replayed", async () => {
  const { w, app, vault } = await start({ vault: { policy: askFirst } });
  app.message(vault.require("salesforce"), async ({ context }) => {
    const headers = { "X-HTTP-Method-Override": "DELETE" };
    await context.vault.reply(`Got ${(await context.connections.salesforce.fetch(ECHO, { headers })).status}`);
  });
  await w.connect(w.ada, "ada");
  w.sf.faults.next("api", { kind: "reply", status: 503 });
  await w.ada.dm("go");
  const question = await w.ada.next();
  await w.ada.click(question, "Approve");

  expect([(await w.ada.next(saying("Got"))).text, question.text]).toEqual([
    "Got 503",
    expect.stringContaining("x-http-method-override: DELETE"),
  ]);
});

test("a request whose parallel write turned out not to have left is replayed, as its error says", async () => {
  const { w, app, vault } = await start();
  const errors: string[] = [];
  let isFirst = true;
  app.message(vault.onDemand(), async ({ context }) => {
    if (!isFirst) return context.vault.reply(await ask(context));
    isFirst = false;
    const writing = whoAmI(vault.connection(ADA), POST).catch(() => {});
    await slow.arrived;
    void writing.then(() => w.clock.advance({ minutes: 10 }));
    await context.vault
      .connect({ provider: "salesforce", scopes: ["web"] })
      .catch((error) => errors.push(error.message));
  });
  await w.connect(w.ada, "ada");
  const slow = w.sf.faults.hold("api");
  await w.ada.dm("go");
  const prompt = await w.ada.next();
  w.sf.revokeGrant("ada");
  slow.open();
  await expect.poll(() => errors).toEqual([expect.stringContaining("runs again")]);
  await complete(w, w.ada, prompt);

  await w.ada.next(saying("I am ada"));
});

describe("when the database is away", () => {
  const away = async (w: World, what: string) => {
    await w.sql(`CREATE TRIGGER away BEFORE ${what} BEGIN SELECT RAISE(ABORT, 'away'); END`);
    return () => w.sql("DROP TRIGGER away");
  };

  test.each(["only read", "written"])("a turn that has %s, and cannot be woken, still goes on once", async (has) => {
    const { w, app, vault } = await start();
    const other = await host(w);
    for (const one of [{ app, vault }, other]) {
      one.app.message(one.vault.onDemand(), async ({ context }) => {
        await whoAmI(await context.vault.connect("salesforce"), has === "written" ? POST : {});
        await context.vault.reply(
          await whoAmI(await context.vault.connect({ provider: "salesforce", scopes: ["web"] })),
        );
      });
    }
    await w.connect(w.ada, "ada");
    const event = { type: "message", user: "UADA", team: "T1", text: "who?", channel: "DX" };
    const turn = app.processEvent({ body: { team_id: "T1", event }, ack: async () => {} });
    const page = await w.consent(linkIn(await w.ada.next(withButtons)), "ada");
    const back = await away(w, "UPDATE ON vault_ticket WHEN NEW.kind = 'request'");
    const body = { command: "/vault", text: `confirm ${page.byId("code")}`, user_id: "UADA", team_id: "T1" };
    await other.app.processEvent({ body, ack: async () => {} });
    await back();
    w.clock.advance({ minutes: 10 });
    await Promise.all([turn, w.ada.next(saying("I am ada"))]);

    expect(w.ada.inbox.filter(saying("I am").where)).toHaveLength(1);
    await expect.poll(() => openRequests(w)).toEqual([]);
  });

  test("an event runs all the same, and writes only once it has its row", async () => {
    const { w, app, vault } = await start();
    let back = async (): Promise<unknown> => undefined;
    app.message(vault.onDemand(), async ({ context }) => {
      const connection = await context.vault.connect("salesforce");
      const first = await whoAmI(connection, POST).catch((error) => error.code);
      await back();
      await context.vault.reply(`${first}, ${await whoAmI(connection, POST)}`);
    });
    await w.connect(w.ada, "ada");
    back = await away(w, "INSERT ON vault_ticket WHEN NEW.kind = 'request'");
    await w.ada.dm("go");

    expect((await w.ada.next()).text).toBe("store_unavailable, I am ada");
    expect(w.sf.requests.filter(({ path }) => path === ECHO)).toHaveLength(1);
  });
});

test("a prompt that Slack does not take leaves no link in the error, and nothing stored", async () => {
  const { w, app, vault } = await start();
  const errors: unknown[] = [];
  app.message(vault.onDemand(), async ({ context }) => void (await ask(context).catch((error) => errors.push(error))));
  w.slack.fail("chat.postMessage", { status: 503 }, { times: Infinity });
  await w.ada.dm("who?");

  await expect.poll(() => errors).toMatchObject([{ name: "VaultError" }]);
  expect(inspect(errors, { depth: 9 })).not.toContain("link=");
  await expect.poll(() => openRequests(w)).toEqual([]);
});

test("an app that answers Slack last does not wait unless it is told to", async () => {
  const w = await startWorld();
  const { botToken: token, signingSecret } = w.slack;
  const { app, vault } = await host(w, {
    bolt: ({ routes }) => ({ token, signingSecret, customRoutes: routes, processBeforeResponse: true }),
  });
  app.message(vault.onDemand(), async ({ context }) => toolsIn(context).reply(await ask(context)));
  const sent = await w.ada.dm("who?");
  await complete(w, w.ada, await w.ada.next());

  expect([sent.status, (await w.ada.next()).text]).toEqual([200, "I am ada"]);
});
