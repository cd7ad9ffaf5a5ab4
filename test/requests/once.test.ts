import { describe, expect, onTestFinished, test } from "vitest";
import { ask, latch, openRequests, saying, withButtons } from "../agents/agent.ts";
import { ADA } from "../support/connected.ts";
import { DATABASES, scratchFolder } from "../support/database.ts";
import { complete, host, whoAmI } from "../support/host.ts";
import { linkIn, startWorld, type World } from "../support/world.ts";
import { mention, startInstance, WITHDRAWALS, written } from "./instance.ts";

const askAgain = { where: ({ text }) => /ask again/i.test(text) };
const prompts = (w: World) => w.ada.inbox.filter(withButtons.where);

/** A bot that writes what it is told, and says so. */
async function startWriter(
  w: World,
  { onDemand = false, before = async () => {}, after = async () => {}, ...options } = {},
) {
  const instance = await startInstance(w);
  const { app, vault } = instance;
  const runs: string[] = [];
  app.event(
    "app_mention",
    onDemand ? vault.onDemand(options) : vault.require("salesforce"),
    async ({ event, context }) => {
      runs.push(event.text);
      const connection = onDemand ? await context.vault.connect("salesforce") : context.connections.salesforce;
      await before();
      const answer = await whoAmI(connection, { method: "POST", body: event.text });
      await after();
      await context.vault.reply(answer);
    },
  );
  return { ...instance, runs };
}

describe.each(DATABASES)("on %s", (database) => {
  test.each([
    [true, false],
    [false, false],
    [false, true],
  ])(
    "an event that reaches two instances three times runs once (connected: %s, on demand: %s)",
    async (isConnected, onDemand) => {
      const w = await startWorld({ database });
      const [a, b] = [await startWriter(w, { onDemand }), await startWriter(w, { onDemand })];
      if (isConnected) await w.connect(w.ada, "ada");
      const event = mention("UADA", "once");
      const deliveries = [a.deliver(event), b.deliver(event), a.deliver(event)];
      if (!isConnected) await complete(w, w.ada, await w.ada.next(withButtons));
      await w.ada.next(saying("I am ada"));
      await Promise.all([...deliveries, b.deliver(event)]);
      await Promise.all([a.stop(), b.stop()]);

      expect([written(w), [...a.runs, ...b.runs], prompts(w).length]).toEqual([["once"], ["once"], 1]);
    },
  );

  test("five requests wait, however many come at once, and each of the others is told", async () => {
    const w = await startWorld({ database });
    const [a, b] = [await startWriter(w), await startWriter(w)];
    await Promise.all([..."abcdefgh"].map((text, at) => [a, b][at % 2].deliver(mention("UADA", text))));
    await w.connect(w.ada, "ada");
    await expect.poll(() => openRequests(w)).toEqual([]);
    await Promise.all([a.stop(), b.stop()]);

    expect([written(w).length, w.ada.inbox.filter(askAgain.where).length]).toEqual([5, 3]);
  });
});

describe("a request whose process dies", () => {
  test.each(["a retry", "upkeep"])("before it wrote is run by %s, and the first can no longer write", async (by) => {
    const w = await startWorld();
    const dead = await startWriter(w, { before: async () => dead.freeze() });
    await w.connect(w.ada, "ada");
    const event = mention("UADA", "once");
    const first = dead.deliver(event);
    await expect.poll(() => dead.runs).toHaveLength(1);
    const other = await startWriter(w);
    w.clock.advance({ minutes: by === "upkeep" ? 1 : 0 });
    await (by === "upkeep" ? other.vault.upkeep() : other.deliver(event));
    await w.ada.next(saying("I am ada"));
    dead.thaw();
    await first;

    expect([written(w), w.ada.unread]).toEqual([["once"], []]);
  });

  test("after it wrote is not run again, and its sender is told", async () => {
    const w = await startWorld();
    const never = latch();
    const dead = await startWriter(w, { after: () => dead.freeze() ?? never.opened });
    onTestFinished(never.open);
    await w.connect(w.ada, "ada");
    const event = mention("UADA", "once");
    void dead.deliver(event);
    await expect.poll(() => written(w)).toHaveLength(1);
    const other = await startWriter(w);
    await other.deliver(event);

    expect([(await w.ada.next(askAgain)).text, other.runs]).toEqual([expect.stringContaining("interrupted"), []]);
  });
});

test("a run that is only slow keeps its request, though another instance's clock is hours ahead", async () => {
  const w = await startWorld();
  const slow = latch();
  const a = await startWriter(w, { before: () => slow.opened });
  await w.connect(w.ada, "ada");
  const b = await startInstance(w, { now: () => w.clock.now() + 2 * 3600_000 });
  b.app.event("app_mention", b.vault.require("salesforce"), async () => expect.fail("taken over"));
  const running = a.deliver(mention("UADA", "once"));
  await expect.poll(() => a.runs).toHaveLength(1);
  await b.vault.upkeep();
  slow.open();
  await running;

  expect([written(w), (await w.ada.next()).text]).toEqual([["once"], "I am ada"]);
});

test("a listener that fails before it writes runs for Slack's retry", async () => {
  const w = await startWorld();
  let failures = 1;
  const { app, deliver } = await startWriter(w, {
    before: async () => failures-- > 0 && Promise.reject(new Error("no")),
  });
  app.error(async () => {});
  await w.connect(w.ada, "ada");
  const event = mention("UADA", "once");
  await deliver(event);
  await expect.poll(() => openRequests(w)).toEqual([]);
  await deliver(event);

  expect(written(w)).toEqual(["once"]);
});

test("of two listeners, only the one that waited runs again, in whatever order their middleware ends", async () => {
  const w = await startWorld();
  const { app, vault, deliver, stop } = await startInstance(w);
  const [runs, second, middleware] = [[], latch(), vault.onDemand({ waitMs: 0 })];
  const slowOnce = ({ next }) => second.opened.then(next);
  app.event("app_mention", slowOnce, middleware, async ({ context }) => context.vault.reply(await ask(context)));
  app.event("app_mention", middleware, async () => void second.open(runs.push("finished")));
  await deliver(mention("UADA", "who?"));
  await complete(w, w.ada, await w.ada.next());
  await w.ada.next(saying("I am ada"));
  await stop();

  expect(runs).toEqual(["finished"]);
});

test("a request finds its listener after a deploy has put another before it", async () => {
  const w = await startWorld();
  const who = async ({ context }) => context.vault.reply(await whoAmI(context.connections.salesforce));
  const old = await startInstance(w);
  old.app.event("app_mention", old.vault.require("salesforce"), who);
  await old.deliver(mention("UADA", "who?"));
  await old.stop();
  const { app, vault } = await startInstance(w);
  app.event("app_mention", vault.require("salesforce"), async () => expect.fail("the wrong listener"));
  app.event("app_mention", vault.require("salesforce"), who);
  await complete(w, w.ada, await w.ada.next());

  expect((await w.ada.next()).text).toBe("I am ada");
});

test("a request whose listener is gone is told to ask again", async () => {
  const w = await startWorld();
  const old = await startWriter(w);
  await old.deliver(mention("UADA", "once"));
  await old.stop();
  await startInstance(w);
  await complete(w, w.ada, await w.ada.next());

  expect([(await w.ada.next(askAgain)).private, written(w)]).toEqual([true, []]);
});

test("the bot carries on when another process, with no Bolt app, serves the pages", async () => {
  const w = await startWorld();
  const bot = await startWriter(w);
  const pages = await w.vault();
  await bot.deliver(mention("UADA", "once"));
  const page = await w.consent(linkIn(await w.ada.next()), "ada");
  await pages.confirm({ ...ADA, code: page.byId("code") });
  await w.ada.next(saying("I am ada"));

  expect(written(w)).toEqual(["once"]);
});

test.each([false, true])("someone who connects too late is told to ask again (on demand: %s)", async (onDemand) => {
  const w = await startWorld();
  const { deliver } = await startWriter(w, { onDemand, ...(onDemand && { waitMs: 26 * 60_000 }) });
  const delivered = deliver(mention("UADA", "once"));
  const prompt = await w.ada.next();
  w.clock.advance({ minutes: 27 });
  await delivered;
  await complete(w, w.ada, prompt);
  await w.ada.next(askAgain);

  expect([prompt.text, written(w)]).toEqual([expect.stringContaining(`within ${onDemand ? 26 : 25} minutes`), []]);
});

test("two choices from the menus of one message both wait, and the same choice twice waits once", async () => {
  const w = await startWorld();
  const { app, vault, deliver, stop } = await startInstance(w);
  const chosen = [];
  app.action("menu", vault.require("salesforce"), async ({ action }) => void chosen.push(action.selected_option.value));
  for (const [at, value] of ["close", "assign", "assign"].entries()) {
    const actions = [
      { type: "overflow", action_id: "menu", block_id: "b", selected_option: { value }, action_ts: `${at}` },
    ];
    const where = { channel: { id: "CT1GENERAL" }, message: { ts: "1.000001" } };
    await deliver({
      type: "block_actions",
      team: { id: "T1" },
      user: { id: "UADA", team_id: "T1" },
      ...where,
      actions,
    });
  }
  await w.connect(w.ada, "ada");
  await expect.poll(() => chosen).toHaveLength(2);
  await stop();

  expect(chosen).toEqual(["close", "assign"]);
});

describe.each([false, true])("a request (on demand: %s)", (onDemand) => {
  test.each([...Object.keys(WITHDRAWALS), "Not now"])("is withdrawn by %s, on any instance", async (how) => {
    const w = await startWorld();
    const [a, b] = [await startWriter(w, { onDemand }), await startWriter(w, { onDemand })];
    const event = mention("UADA", "withdrawn");
    const running = a.deliver(event);
    const prompt = await w.ada.next(withButtons);
    void a.deliver(mention("UADA", "kept"));
    await w.ada.next(withButtons);
    if (how === "Not now") await (await w.ada.click(prompt, how)).reply();
    else await b.deliver(WITHDRAWALS[how](event));
    await running;
    await w.connect(w.ada, "ada");
    await w.ada.next(saying("I am ada"));
    await Promise.all([a.stop(), b.stop()]);

    expect(written(w)).toEqual(["kept"]);
  });
});

test("nobody else withdraws a request, nor does an unfurl, and an edit leaves its own new version", async () => {
  const w = await startWorld();
  const { deliver } = await startWriter(w);
  const event = mention("UADA", "first");
  const edit = WITHDRAWALS.editing(event);
  const { message, previous_message } = edit.event;
  await deliver({ ...event, event_id: "EvEdited", event: { ...event.event, ...message } });
  await w.bob.click(await w.ada.next(), "Not now");
  await deliver(WITHDRAWALS.Stop({ ...event, event: { ...event.event, user: "UBOB" } }));
  await deliver({ ...edit, event: { ...edit.event, message: previous_message } });
  await deliver(edit);
  await w.bob.next();
  await w.connect(w.ada, "ada");

  await expect.poll(() => written(w)).toEqual(["edited"]);
});

test("a request that has delegated is not run again", async () => {
  const w = await startWorld();
  const { app, vault, deliver, stop } = await startInstance(w);
  let runs = 0;
  app.event("app_mention", vault.onDemand({ waitMs: 0 }), async ({ context }) => {
    runs++;
    await context.vault.delegate({ providers: ["salesforce"] });
    await ask(context);
  });
  await deliver(mention("UADA", "go"));
  const prompt = await w.ada.next();
  await complete(w, w.ada, prompt);
  await stop();

  expect([runs, prompt.text]).toEqual([1, expect.stringContaining("try your request again")]);
});

test("a listener is told who asked, and can withdraw its request", async () => {
  const w = await startWorld();
  const { app, vault, deliver, stop } = await startInstance(w);
  const people = [];
  app.event("app_mention", vault.onDemand({ waitMs: 0 }), async ({ context }) => {
    people.push(context.vault.person);
    await ask(context).catch(() => context.vault.withdraw());
  });
  app.event("team_join", vault.onDemand(), async ({ context }) => void people.push(context.vault.person));
  await deliver(mention("UADA", "who?"));
  await w.bob.cause({ type: "team_join", user: { id: "UBOB" }, team: "T1" });
  await w.connect(w.ada, "ada");
  await stop();

  expect(people).toEqual([{ tenantId: "T1", userId: "UADA" }, undefined]);
});

test("a turn that a shutdown ends says nothing, so that the person gets one answer", async () => {
  const w = await startWorld();
  const start = async () => {
    const instance = await startInstance(w);
    instance.app.event("app_mention", instance.vault.onDemand(), async ({ context, say }) => {
      const answer = await ask(context).catch((error) => `I am ${error.code}`);
      await Promise.all([say(answer), context.vault.reply(answer)]);
    });
    return instance;
  };
  const dying = await start();
  void dying.deliver(mention("UADA", "who?"));
  const prompt = await w.ada.next();
  await dying.stop();
  const next = await start();
  await complete(w, w.ada, prompt);
  await w.ada.next(saying("I am"));
  await next.stop();

  expect(w.ada.inbox.filter(saying("I am").where).map(({ text }) => text)).toEqual(["I am ada", "I am ada"]);
});

test("a connection that is kept follows its owner to another account", async () => {
  const w = await startWorld();
  const kept = (await host(w)).vault.connection(ADA);
  await w.connect(w.ada, "ada");
  const first = await kept.account();
  await w.connect(w.ada, "bob");

  expect([first?.name, (await kept.account())?.name]).toEqual([
    expect.stringContaining("ada"),
    expect.stringContaining("bob"),
  ]);
});

describe("a turn stops asking", () => {
  /** Connects each time that it is asked, until the listener has ended. */
  async function promptsUntilItEnds(w: World, turn: (context: object) => Promise<unknown>, consented = () => {}) {
    const { app, vault, deliver } = await startInstance(w);
    app.event("app_mention", vault.onDemand(), async ({ context }) => {
      await context.vault.reply(`Ended by ${await turn(context).catch((error) => error.code)}`);
    });
    void deliver(mention("UADA", "go"));
    for (let count = 0; count < 10; count++) {
      const message = await w.ada.next({
        where: ({ text, buttons }) => buttons.length > 0 || text.startsWith("Ended"),
      });
      if (message.buttons.length === 0) return [count, message.text];
      const page = await w.consent(linkIn(message), "ada");
      consented();
      await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
    }
  }

  test("once a call has found its connection dead after two reconnections", async () => {
    const w = await startWorld();

    expect(await promptsUntilItEnds(w, ask, () => w.sf.revokeGrant("ada"))).toEqual([3, "Ended by needs_connection"]);
  });

  test("after three prompts that each left the connection unusable", async () => {
    const w = await startWorld();
    await w.vault();
    await w.sql(
      "CREATE TRIGGER spoil AFTER INSERT ON vault_connection BEGIN UPDATE vault_connection SET state = 'dead'; END",
    );

    expect(await promptsUntilItEnds(w, ask)).toEqual([3, "Ended by needs_connection"]);
  });
});

test("a restore ends a waiting request, and its sender is told", async () => {
  const w = await startWorld();
  const first = await startWriter(w);
  await first.deliver(mention("UADA", "once"));
  const file = `${scratchFolder()}/backup`;
  await w.cli(`backup ${file}`);
  await w.connect(w.ada, "ada");
  await w.ada.next(saying("I am ada"));
  await first.stop();
  expect(await w.cli(`restore ${file} --yes`)).toMatchObject({ code: 0 });
  const { vault } = await startWriter(w);
  await w.connect(w.ada, "ada");
  w.clock.advance({ minutes: 5 });
  await vault.upkeep();
  await w.ada.next(askAgain);

  expect(written(w)).toEqual(["once"]);
});
