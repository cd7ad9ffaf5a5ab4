// The rules for requests, in the less usual ways that a bot is put together and run.
import { describe, expect, test } from "vitest";
import { latch, openRequests, saying } from "../agents/agent.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { complete, whoAmI } from "../support/host.ts";
import { startWorld } from "../support/world.ts";
import { mention, startInstance, WITHDRAWALS, written } from "./instance.ts";

const askAgain = { where: ({ text }) => /ask again/i.test(text) };
const isCard = { where: ({ buttons }) => buttons.some(({ label }) => label === "Approve") };
const post = (connection, body = "once", init = {}) => whoAmI(connection, { method: "POST", body, ...init });
const write = async ({ context }) => context.vault.reply(await post(context.connections.salesforce));

test("two listeners that wrap the same middleware both run, once", async () => {
  const w = await startWorld();
  const { app, vault, deliver } = await startInstance(w);
  const middleware = vault.require("salesforce");
  for (const body of ["first", "second"]) {
    app.event(
      "app_mention",
      (args) => middleware(args),
      async ({ context }) => void (await post(context.connections.salesforce, body)),
    );
  }
  await w.connect(w.ada, "ada");
  const event = mention("UADA", "go");
  await deliver(event);
  await deliver(event);

  expect(written(w).sort()).toEqual(["first", "second"]);
});

test("a write that outlives its listener's failure keeps Slack's retry from running", async () => {
  const w = await startWorld();
  const { app, vault, deliver } = await startInstance(w);
  const [slow, writing] = [latch(), []];
  app.error(async () => {});
  app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
    writing.push(slow.opened.then(() => post(context.connections.salesforce)));
    throw new Error("The other half failed");
  });
  await w.connect(w.ada, "ada");
  const event = mention("UADA", "go");
  await deliver(event);
  await expect.poll(() => openRequests(w)).toEqual([]);
  slow.open();
  await writing[0];
  await deliver(event);
  await Promise.all(writing);

  expect(written(w)).toEqual(["once"]);
});

describe("behind global middleware", () => {
  const forEvents = (middleware) => (args) => (args.event ? middleware(args) : args.next());

  test("a listener whose process dies writes once", async () => {
    const w = await startWorld();
    let runs = 0;
    const start = async () => {
      const instance = await startInstance(w);
      instance.app.use(forEvents(instance.vault.onDemand()));
      instance.app.event("app_mention", instance.vault.require("salesforce"), async (args) => {
        if (runs++ === 0) instance.freeze();
        await write(args);
      });
      return instance;
    };
    const dead = await start();
    await w.connect(w.ada, "ada");
    void dead.deliver(mention("UADA", "go"));
    await expect.poll(() => runs).toBe(1);
    const other = await start();
    w.clock.advance({ minutes: 1 });
    await other.vault.upkeep();
    await expect.poll(() => openRequests(w)).toEqual([]);
    await other.stop();

    expect(written(w)).toEqual(["once"]);
  });

  test("a listener runs again when the wait was that middleware's", async () => {
    const w = await startWorld();
    const { app, vault, deliver } = await startInstance(w);
    app.use(forEvents(vault.onDemand({ waitMs: 0 })));
    app.event("app_mention", vault.require({ provider: "salesforce", team: true }), async ({ context }) => {
      await context.vault.reply(await context.vault.connect("salesforce").then(post, () => "Later"));
    });
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    await deliver(mention("UADA", "go"));
    await w.connect(w.ada, "ada");

    await expect.poll(() => written(w)).toEqual(["once"]);
  });

  test("that throws when a request is run again, its sender is told to ask again", async () => {
    const w = await startWorld();
    const { app, vault, deliver } = await startInstance(w);
    let events = 0;
    app.use(({ event, next }) => (event && events++ > 0 ? Promise.reject(new Error("Away")) : next()));
    app.event("app_mention", vault.require("salesforce"), write);
    await deliver(mention("UADA", "go"));
    await complete(w, w.ada, await w.ada.next());

    await expect.poll(() => w.ada.inbox.filter(askAgain.where)).toHaveLength(1);
  });
});

test("where Slack is answered last, a retry runs a request whose process died", async () => {
  const w = await startWorld();
  const dead = await startInstance(w);
  const began = latch();
  const listener = (args) => began.open(dead.freeze()) ?? write(args);
  dead.app.event("app_mention", dead.vault.require("salesforce"), listener);
  await w.connect(w.ada, "ada");
  const event = mention("UADA", "go");
  void dead.deliver(event);
  await began.opened;
  const { app, vault, deliver } = await startInstance(w, {}, true);
  app.event("app_mention", vault.require("salesforce"), listener);
  await deliver(event, 1);

  expect(written(w)).toEqual(["once"]);
});

test.each(["changed", "moved"])("a retry does not write again after a deploy has %s its listener", async (how) => {
  const w = await startWorld();
  const old = await startInstance(w);
  old.app.event("app_mention", old.vault.require("salesforce"), write);
  await w.connect(w.ada, "ada");
  const event = mention("UADA", "go");
  await old.deliver(event);
  await old.stop();
  const { app, vault, deliver } = await startInstance(w);
  if (how === "moved") app.command("/new", vault.require("salesforce"), async () => {});
  app.event("app_mention", vault.require("salesforce"), how === "moved" ? write : (args) => write(args));
  await deliver(event, 1);

  expect(written(w)).toEqual(["once"]);
});

test("a write that a shutdown has refused does not keep the request from running again", async () => {
  const w = await startWorld();
  const start = async () => {
    const instance = await startInstance(w);
    const team = instance.vault.require({ provider: "salesforce", team: true });
    instance.app.event("app_mention", team, instance.vault.onDemand(), async ({ context }) => {
      await context.vault.connect("salesforce").catch(() => {});
      await post(context.teamConnections.salesforce);
    });
    return instance;
  };
  const dying = await start();
  await w.connect(w.ada, "bob", "/vault admin share salesforce");
  void dying.deliver(mention("UADA", "go"));
  const prompt = await w.ada.next({ where: ({ text }) => text.includes("within") });
  await dying.stop();
  await start();
  await complete(w, w.ada, prompt);

  await expect.poll(() => written(w)).toEqual(["once"]);
});

test("a command that a shutdown has left to another process does not answer in its acknowledgement", async () => {
  const w = await startWorld();
  const { app, vault, stop } = await startInstance(w);
  app.command("/user", vault.onDemand(), async ({ context, ack }) => {
    await ack(await context.vault.connect("salesforce").then(whoAmI, (error) => error.code));
  });
  await w.say(w.ada, "/user");
  await stop();

  expect(w.ada.inbox).toHaveLength(1);
});

describe.each([false, true])("with the database away for a moment (on demand: %s)", (onDemand) => {
  async function start() {
    const w = await startWorld();
    const instance = await startInstance(w);
    const { app, vault } = instance;
    app.event("app_mention", onDemand ? vault.onDemand() : vault.require("salesforce"), async ({ context }) => {
      await post(context.connections?.salesforce ?? (await context.vault.connect("salesforce")));
    });
    return { w, ...instance };
  }

  test("a request that was told of its failure does not go on waiting", async () => {
    const { w, deliver, loseAnswer } = await start();
    loseAnswer((query) => query === "atomically");
    await deliver(mention("UADA", "go"));
    await w.ada.next(saying("Away"));

    await expect.poll(() => openRequests(w)).toEqual([]);
  });

  test("a request still goes on once its sender has connected", async () => {
    const { w, deliver, loseAnswer } = await start();
    void deliver(mention("UADA", "go"));
    const prompt = await w.ada.next();
    loseAnswer((query, values) => query === "list" && values.includes("request"));
    await complete(w, w.ada, prompt);

    await expect.poll(() => written(w)).toEqual(["once"]);
  });
});

test("a proposal is sent as the same call would be", async () => {
  const w = await startWorld();
  const job = (await startInstance(w)).vault.connection(ADA);
  await w.connect(w.ada, "ada");
  await post(job);
  await job.propose(ECHO, { method: "POST", body: "once" });
  await w.ada.click(await w.ada.next(isCard), "Approve");
  await expect.poll(() => written(w)).toEqual(["once", "once"]);

  const [direct, proposed] = w.sf.requests.filter(({ path }) => path === ECHO);
  expect(proposed.headers).toEqual(direct.headers);
});

describe("a request that is withdrawn", () => {
  const policy = ({ writes }) => (writes ? { decision: "ask", remember: "thread" } : "allow");

  test("has no allowance", async () => {
    const w = await startWorld();
    const { app, vault, deliver } = await startInstance(w, { policy });
    const stopped = latch();
    app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
      await post(context.connections.salesforce, "before");
      await stopped.opened;
      await post(context.connections.salesforce, "after").catch(() => {});
    });
    await w.connect(w.ada, "ada");
    const event = mention("UADA", "go");
    const running = deliver(event);
    await (await w.ada.click(await w.ada.next(isCard), "Allow in this thread")).reply();
    await deliver(WITHDRAWALS.Stop(event));
    stopped.open();
    await running;

    expect(written(w)).toEqual(["before"]);
  });

  test.each(["first", "second"])("takes with it a card only while it has it (the %s is deleted)", async (which) => {
    const w = await startWorld();
    const { app, vault, deliver } = await startInstance(w, { policy });
    const leave = new AbortController();
    const signals = [leave.signal];
    app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
      await post(context.connections.salesforce, "once", { signal: signals.pop() }).catch(() => {});
    });
    await w.connect(w.ada, "ada");
    const first = mention("UADA", "go");
    const second = mention("UADA", "again", first.event.ts);
    const leaving = deliver(first);
    const card = await w.ada.next(isCard);
    leave.abort();
    await leaving;
    const stored = () => w.sql("SELECT sealed FROM vault_ticket WHERE kind = 'call'");
    const left = await stored();
    const running = deliver(second);
    await expect.poll(stored).not.toEqual(left);
    await deliver(WITHDRAWALS.deleting({ first, second }[which]));
    await w.ada.click(card, "Approve");
    await running;

    expect(written(w)).toEqual(which === "first" ? ["once"] : []);
  });
});
