// Connecting in the middle of a turn. A request goes on exactly one way: in place, or by a replay.
import { Assistant } from "@slack/bolt";
import { describe, expect, test } from "vitest";
import type { OnDemandContext } from "../../src/index.ts";
import { ECHO } from "../support/connected.ts";
import { DATABASES } from "../support/database.ts";
import { complete, host, whoAmI } from "../support/host.ts";
import { linkIn, startWorld, type World, type WorldOptions } from "../support/world.ts";
import { openRequests } from "./agent.ts";

const THREAD = "1.000001";
type Tools = OnDemandContext["vault"];
const ask = async (vault: Tools) => whoAmI(await vault.connect("salesforce"));

/** An agent that answers mentions, DMs and `/agent` with what `turn` gives. As a model would, it goes on past an error. */
async function startAgent(w: World, turn: (vault: Tools) => Promise<string> = ask, options = {}) {
  const { app, vault, stop } = await host(w);
  const runs: string[] = [];
  const errors: Error[] = [];
  const listener = async ({ context }: { context: object }) => {
    const tools = (context as OnDemandContext).vault;
    runs.push(tools.requestId);
    await turn(tools).then(tools.reply, (error) => errors.push(error));
  };
  const gate = vault.onDemand(options);
  app.event("app_mention", gate, listener);
  app.message(gate, listener);
  return { app, vault, stop, runs, errors, gate, listener };
}

async function start(turn?: Parameters<typeof startAgent>[1], options = {}, world: WorldOptions = {}) {
  const w = await startWorld(world);
  return { w, ...(await startAgent(w, turn, options)) };
}

test.each(["a mention", "a DM", "an assistant"])("the turn of %s prompts in its thread, and goes on", async (kind) => {
  const { w, app, gate, listener, runs } = await start();
  if (kind === "an assistant")
    app.assistant(new Assistant({ threadStarted: async () => {}, userMessage: [gate, listener] }));
  await (kind === "a mention" ? w.ada.mention("who?", { threadTs: THREAD }) : w.ada.dm("who?", { threadTs: THREAD }));
  const prompt = await w.ada.next({ where: ({ buttons }) => buttons.length > 0 });
  await complete(w, w.ada, prompt);

  expect(prompt).toMatchObject({ private: true, threadTs: THREAD });
  expect(await w.ada.next({ where: ({ text }) => text === "I am ada" })).toMatchObject({ threadTs: THREAD });
  expect(runs).toHaveLength(1);
  await expect.poll(() => openRequests(w)).toEqual([]);
});

test("others in a channel's thread see a note, without the link", async () => {
  const { w } = await start();
  await w.ada.mention("who?", { threadTs: THREAD });

  const note = await w.bob.next();
  expect(note).toMatchObject({
    private: false,
    threadTs: THREAD,
    buttons: [],
    text: expect.stringContaining("<@UADA>"),
  });
  expect(JSON.stringify(w.bob.inbox)).not.toContain("link=");
});

test("parallel tools cause one prompt, and one that gives up does not end the others' wait", async () => {
  const leave = new AbortController();
  const { w, runs } = await start(async (vault) => {
    const left = vault.connect("salesforce", { signal: leave.signal }).catch((error) => error.name);
    return String(await Promise.all([left, ask(vault), ask(vault)]));
  });
  await w.ada.dm("who?");
  const prompt = await w.ada.next();
  leave.abort();
  await complete(w, w.ada, prompt);

  expect((await w.ada.next()).text).toBe("AbortError,I am ada,I am ada");
  expect([runs.length, w.ada.unread]).toEqual([1, []]);
});

test("a grant that dies after a write is mended in place, and each write is sent once", async () => {
  const { w, runs } = await start(async (vault) => {
    const connection = await vault.connect("salesforce");
    await connection.fetch(ECHO, { method: "POST", body: "first" });
    w.sf.revokeGrant("ada");
    return whoAmI(connection, { method: "POST", body: new Blob(["second"]).stream() });
  });
  await w.connect(w.ada, "ada");
  await w.ada.dm("go");
  const prompt = await w.ada.next();
  await complete(w, w.ada, prompt);

  expect([prompt.buttons[0]?.label, (await w.ada.next()).text]).toEqual(["Reconnect Salesforce", "I am ada"]);
  const done = w.sf.requests.filter(({ path, status }) => path === ECHO && status === 200);
  expect([runs.length, done.map(({ body }) => body)]).toEqual([1, ["first", "second"]]);
});

test("a scope that is lacking is asked for in place", async () => {
  const { w, runs } = await start(async (vault) =>
    whoAmI(await vault.connect({ provider: "salesforce", scopes: ["web"] })),
  );
  await w.connect(w.ada, "ada");
  await w.ada.dm("go");
  await complete(w, w.ada, await w.ada.next());

  expect([(await w.ada.next()).text, runs.length]).toEqual(["I am ada", 1]);
  expect(w.sf.grants("ada")[1]?.scopes).toContain("web");
});

test("a command that waits before it acknowledges is acknowledged for, and its answer still arrives", async () => {
  const { w, app, vault } = await start();
  app.command("/agent", vault.onDemand(), async ({ ack, context }) => ack(await ask(context.vault)));
  const sent = await w.ada.command("/agent");
  await complete(w, w.ada, await sent.reply());

  expect([sent.status, (await sent.reply()).text]).toEqual([200, "I am ada"]);
});

describe("a wait that ends first", () => {
  test.each(["its limit", "a signal", "a restart"])("by %s is taken over by one replay", async (how) => {
    const stopped = new AbortController();
    const w = await startWorld();
    let signal: AbortSignal | undefined = stopped.signal;
    const turn = async (vault: Tools) => whoAmI(await vault.connect("salesforce", { signal }));
    const first = await startAgent(w, turn);
    await w.ada.dm("who?");
    const prompt = await w.ada.next();
    signal = undefined;
    if (how === "its limit") w.clock.advance({ minutes: 10 });
    else if (how === "a signal") stopped.abort();
    else await first.stop();
    await expect.poll(() => first.errors).toHaveLength(1);
    const second = how === "a restart" ? await startAgent(w, turn) : undefined;
    await complete(w, w.ada, prompt);

    expect((await w.ada.next()).text).toBe("I am ada");
    expect(first.runs.length + (second?.runs.length ?? 0)).toBe(2);
    expect(`${first.errors[0]?.message} ${JSON.stringify(first.errors)}`).not.toContain("http");
  });

  test("after a write is not replayed, and the person is told", async () => {
    const { w, runs, errors } = await start(async (vault) => {
      const connection = await vault.connect("salesforce");
      await connection.fetch(ECHO, { method: "POST", body: "once" });
      w.sf.revokeGrant("ada");
      return whoAmI(connection);
    });
    await w.connect(w.ada, "ada");
    await w.ada.dm("go");
    const prompt = await w.ada.next();
    w.clock.advance({ minutes: 10 });
    expect((await w.ada.next()).text).toContain("again");
    await complete(w, w.ada, prompt);

    expect([runs.length, errors[0]?.message]).toEqual([1, expect.stringContaining("must ask again")]);
  });

  test("keeps its turn from going on once the replay has", async () => {
    let again = () => {};
    const replayed = new Promise<void>((resolve) => {
      again = resolve;
    });
    const { w, errors } = await start((vault) => ask(vault).catch(() => replayed.then(() => ask(vault))), {
      waitMs: 0,
    });
    await w.ada.dm("who?");
    await complete(w, w.ada, await w.ada.next());
    expect((await w.ada.next()).text).toBe("I am ada");
    again();

    await expect.poll(() => errors).toMatchObject([{ code: "request_resumed" }]);
    expect(w.ada.unread).toEqual([]);
  });

  test("and escapes the listener causes no second prompt", async () => {
    const { w, app, vault, stop } = await start();
    app.command("/agent", vault.onDemand({ waitMs: 0 }), async ({ context }) => void (await ask(context.vault)));
    await w.ada.command("/agent");
    await stop();

    expect(w.ada.unread).toHaveLength(1);
  });
});

describe.each(DATABASES)("on %s", (database) => {
  test("the confirmation may land on another instance", async () => {
    const { w, runs, vault } = await start(ask, {}, { database });
    await w.ada.dm("who?");
    const page = await w.consent(linkIn(await w.ada.next()), "ada");
    const other = await startAgent(w);
    const body = {
      command: "/vault",
      text: `confirm ${page.byId("code")}`,
      user_id: "UADA",
      team_id: "T1",
      channel_id: "DX",
    };
    await other.app.processEvent({ body, ack: async () => {} });

    await w.ada.next({ where: ({ text }) => text === "I am ada" });
    await Promise.all([other.stop(), vault.close()]);
    expect([runs.length, other.runs.length]).toEqual([1, 0]);
  });
});

test("the request of a process that was killed while it waited is replayed", async () => {
  const w = await startWorld();
  const first = await startAgent(w);
  await w.ada.dm("who?");
  const prompt = await w.ada.next();
  const [held] = await w.sql("SELECT * FROM vault_ticket WHERE kind = 'request'");
  await first.stop();
  await w.sql(`UPDATE vault_ticket SET sealed = ?, "dueAt" = ? WHERE id = ?`, held!.sealed, held!.dueAt, held!.id);
  await startAgent(w);
  await complete(w, w.ada, prompt);

  expect((await w.ada.next({ timeoutMs: 20_000 })).text).toBe("I am ada");
});

test("a person's sixth turn does not wait", async () => {
  const { w, errors } = await start();
  for (const question of "abcdef") {
    expect(errors).toEqual([]);
    await w.ada.dm(question);
    await w.ada.next();
  }

  await expect.poll(() => errors).toMatchObject([{ code: "needs_connection" }]);
});

test("a listener can connect only what its middleware allows, and an outsider reaches none", async () => {
  const { w, errors, runs, vault } = await start(ask, { providers: [] });
  await w.slack.addPerson({ id: "UOUT", outsiderIn: "T1" }).mention("who?");
  await w.ada.dm("who?");

  await expect.poll(() => errors).toMatchObject([{ code: "invalid_argument" }]);
  expect(runs).toHaveLength(1);
  expect(() => vault.onDemand({ providers: ["nope"] })).toThrow("not set up here");
  expect(() => vault.onDemand({ waitMs: -1 })).toThrow("waitMs");
});
