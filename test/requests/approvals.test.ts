// A write is sent at most once, and only as it was allowed.
import { describe, expect, test } from "vitest";
import { latch, saying, withButtons } from "../agents/agent.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { DATABASES, scratchFolder } from "../support/database.ts";
import { complete, whoAmI } from "../support/host.ts";
import { startWorld, type World } from "../support/world.ts";
import { mention, startInstance, WITHDRAWALS, writes, written } from "./instance.ts";

const askFirst = ({ writes }) => (writes ? "ask" : "allow");
const post = (connection, body = "hello", init = {}) =>
  whoAmI(connection, { method: "POST", body, ...init }).catch((error) => error.denial ?? error.code ?? error.name);
const isCard = ({ buttons }) => buttons.some(({ label }) => label === "Approve");
const nextCard = (w: World) => w.ada.next({ where: isCard });
const press = async (w: World, card, label = "Approve") => (await (await w.ada.click(card, label)).reply()).text;

async function start(policy = askFirst, { database = "sqlite", ...options } = {}) {
  const w = await startWorld({ database });
  const instance = await startInstance(w, { policy, ...options });
  await w.connect(w.ada, "ada");
  return { w, ...instance, job: instance.vault.connection(ADA) };
}

describe("a policy", () => {
  async function seenFor(calls) {
    const seen = [];
    const { job } = await start((call) => seen.push(call) && "deny");
    for (const [path, init] of calls) await job.fetch(path, init).catch(() => {});
    return seen;
  }

  test("sees one path for each way of spelling it, and no fragment", async () => {
    const paths = [
      "/admin",
      "/%61dmin",
      "//admin",
      "/;x/admin",
      "/%2561dmin/",
      "/x/..%2fadmin?a=1",
      "/admin#/comments/7",
      "\\admin",
    ];
    const seen = await seenFor(paths.map((path) => [path]));

    expect(seen.filter(({ path }) => path === "/admin")).toHaveLength(paths.length);
    expect(seen.filter(({ url }) => url.includes("#"))).toEqual([]);
  });

  test("that allows one path lets no other pass for it, and the audit has the one that was sent", async () => {
    const task = `${ECHO}/task`;
    const { w, job } = await start(({ method, path }) => (method === "PUT" || path === task ? "allow" : "deny"), {
      auditCalls: "writes",
    });
    for (const path of ["003/..%2Ftask", "003/..;/task", "003/%252e%252e/task", "task%23other", "task;other"]) {
      await expect(job.fetch(`${ECHO}/${path}`, { method: "POST" })).rejects.toMatchObject({ denial: "policy" });
    }
    await job.fetch(`${ECHO}//t%61sk/`, { method: "POST" });
    await job.fetch(`${ECHO}/003/..%2Ftask`, { method: "PUT" });

    const calls = await w.sql("SELECT call FROM vault_audit_event WHERE action = 'call' ORDER BY id");
    expect(calls.map(({ call }) => JSON.parse(call).path)).toEqual([task, `${ECHO}/003/../task`]);
  });

  test.each([
    ["a header", ECHO, { method: "POST", headers: { "x-http-method-override": "delete" } }],
    ["X-Method", ECHO, { headers: { "x-method": "DELETE" } }],
    ["a parameter", `${ECHO}?method=Delete`, {}],
    ["a form", ECHO, { method: "POST", body: new URLSearchParams({ _method: "DELETE" }) }],
    ["JSON", ECHO, { method: "POST", body: '{"_method": "delete"}' }],
  ])("is asked about a method that %s names, and its strictest answer holds", async (_name, path, init) => {
    const { job } = await start(({ method }) =>
      method === "DELETE" ? { decision: "deny", reason: "No deletes" } : "allow",
    );

    await expect(job.fetch(path, init)).rejects.toMatchObject({
      denial: "policy",
      message: expect.stringContaining("No deletes."),
    });
  });

  test("sees a body's fields, unless a server might read others", async () => {
    const bodies = ['{"to":["a"]}', new URLSearchParams("a=1&b=2&b=3"), '{"to":"a","to":"b"}', "words"];
    const seen = await seenFor(bodies.map((body) => [ECHO, { method: "POST", body }]));

    expect(seen.map(({ args }) => args)).toEqual([{ to: ["a"] }, { a: "1", b: ["2", "3"] }, undefined, undefined]);
  });

  test("sees a write wherever something may change", async () => {
    const keyed = { method: "POST", idempotent: true, headers: { "Idempotency-Key": "1" } };
    const seen = await seenFor([
      [ECHO, keyed],
      [ECHO, { ...keyed, readOnly: true }],
      [ECHO, { method: "POST", idempotent: true, readOnly: false }],
      [ECHO, { method: "DELETE", readOnly: true }],
      ["/services/data/v66.0/tooling/Execute%41nonymous?anonymousBody=x"],
    ]);

    expect(seen.map(({ writes }) => writes)).toEqual([true, false, true, true, true]);
  });

  test("never sees a method that is more than a word, and nor does the log", async () => {
    const { w, job } = await start(() => expect.fail());

    await expect(job.fetch(ECHO, { method: "POST /customers/bob@example.com" })).rejects.toMatchObject({
      code: "invalid_argument",
    });
    expect(JSON.stringify(w.logs).toLowerCase()).not.toContain("customers");
  });

  test("that takes its time does not let a call out on a connection that has ended", async () => {
    const { w, job, vault } = await start(() => vault.disconnect(ADA).then(() => "allow"));

    expect([await post(job), written(w)]).toEqual(["needs_connection", []]);
  });

  test.each([
    ["fetch", "deny"],
    ["fetch", "ask"],
    ["propose", "allow"],
  ])("that takes its time over a %s, and says %s, does not name someone who was erased", async (way, decision) => {
    const erase = () => w.cli("erase --tenant T1 --user UADA --yes").then(() => decision);
    const { w, job, stop } = await start(erase, { providerTimeoutMs: 60_000 });
    await expect(job[way](ECHO, { method: "POST" })).rejects.toMatchObject({ code: "needs_connection" });
    await stop();

    for (const table of ["vault_ticket", "vault_audit_event"]) {
      expect(await w.sql(`SELECT id FROM ${table} WHERE "userId" = 'UADA'`)).toEqual([]);
    }
  });

  test.each(["fetch", "propose"])("that takes its time makes no card for a %s that has ended", async (way) => {
    const giveUp = new AbortController();
    let meanwhile = async () => giveUp.abort();
    const { w, job, vault } = await start(() => meanwhile().then(() => "ask"));
    await expect(job[way](ECHO, { method: "POST", signal: giveUp.signal })).rejects.toThrow("aborted");
    meanwhile = () => vault.pause();
    await expect(job[way](ECHO, { method: "POST" })).rejects.toMatchObject({ denial: "paused" });

    expect(w.ada.unread.filter(isCard)).toEqual([]);
  });
});

describe("after a card was open", () => {
  test("a policy that has turned to deny holds", async () => {
    let decision = "ask";
    const { w, job } = await start(() => decision);
    const call = post(job);
    const card = await nextCard(w);
    decision = "deny";

    expect([await press(w, card), await call, written(w)]).toEqual([expect.stringContaining("not sent"), "policy", []]);
  });

  test("an API key that has been revoked sends nothing", async () => {
    const w = await startWorld({ env: { VAULT_WRITES: "ask" } });
    await w.start();
    await w.connect(w.ada, "ada");
    const { id, key } = JSON.parse(
      (await w.cli("api-key create --name x --tenant T1 --provider salesforce --json")).stdout,
    );
    const headers = { authorization: `Bearer ${key}`, "vault-user": "UADA" };
    const call = fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, { method: "POST", headers });
    const card = await nextCard(w);
    await w.cli(`api-key revoke ${id}`);
    await press(w, card);

    expect([await (await call).json(), written(w)]).toMatchObject([{ code: "call_denied", denial: "revoked" }, []]);
  });

  test("a 401 is retried on the same grant, but another account is a new question", async () => {
    const { w, job } = await start();
    w.sf.expireAccessTokens();
    const first = post(job, "same grant");
    await press(w, await nextCard(w));
    expect(await first).toBe("I am ada");

    const second = post(job, "other grant");
    const slow = w.sf.faults.hold("api");
    await w.ada.click(await nextCard(w), "Approve");
    await slow.arrived;
    await w.connect(w.ada, "bob");
    w.sf.revokeGrant("ada");
    slow.open();
    await press(w, await nextCard(w), "Deny");

    expect([await second, writes(w)]).toEqual(["denied", [{ body: "same grant", account: "ada" }]]);
  });

  test("a grant that has died says that the call was not sent, and asks again once reconnected", async () => {
    const { w, app, vault, deliver } = await start();
    app.event("app_mention", vault.onDemand(), async ({ context }) =>
      context.vault.reply(await post(await context.vault.connect("salesforce"))),
    );
    void deliver(mention("UADA", "go"));
    const card = await nextCard(w);
    w.sf.revokeGrant("ada");
    await w.ada.click(card, "Approve");
    await w.ada.next({ where: ({ text }) => text.includes("not sent") });
    await complete(w, w.ada, await w.ada.next(withButtons));
    await press(w, await nextCard(w));

    expect([(await w.ada.next(saying("I am"))).text, written(w)]).toEqual(["I am ada", ["hello"]]);
  });

  test("a request that is withdrawn takes its card with it", async () => {
    const { w, app, vault, deliver } = await start();
    app.event("app_mention", vault.require("salesforce"), async ({ context }) =>
      context.vault.reply(await post(context.connections.salesforce)),
    );
    const event = mention("UADA", "go");
    void deliver(event);
    const card = await nextCard(w);
    await deliver(WITHDRAWALS.Stop(event));
    await w.ada.next(saying("withdrawn"));
    await press(w, card);

    expect(written(w)).toEqual([]);
  });

  test("someone who was erased meanwhile is not named again", async () => {
    const { w, app, vault, deliver, stop } = await start();
    await w.connect(w.ada, "ada", "/vault admin share salesforce");
    const outcomes = [];
    app.event("app_mention", vault.require({ provider: "salesforce", team: true }), async ({ context }) => {
      outcomes.push(await post(context.teamConnections.salesforce));
    });
    const running = deliver(mention("UBOB", "go"));
    await w.bob.next();
    expect(await w.cli("erase --tenant T1 --user UBOB --yes")).toMatchObject({ code: 0 });
    w.clock.advance({ minutes: 5 });
    await running;
    await stop();

    const left = [await w.sql("SELECT * FROM vault_audit_event"), await w.sql('SELECT "userId" FROM vault_ticket')];
    expect([outcomes, JSON.stringify(left).includes("UBOB")]).toEqual([["expired"], false]);
  });
});

describe.each(DATABASES)("on %s", (database) => {
  test.each(["a time-out", "a signal", "a restart", "a crash"])(
    "an approval outlives %s, and is taken over once",
    async (how) => {
      const { w, job, stop, freeze } = await start(askFirst, { database });
      const leave = new AbortController();
      const first = post(job, "hello", { signal: leave.signal, headers: { traceparent: "1" } });
      const card = await nextCard(w);
      if (how === "a time-out") w.clock.advance({ minutes: 5 });
      else if (how === "a signal") leave.abort();
      else if (how === "a restart") await stop();
      if (how === "a crash") freeze();
      else await first;
      const again = (await startInstance(w, { policy: askFirst })).vault.connection(ADA);
      expect([await press(w, card), written(w)]).toEqual([expect.stringMatching(/nothing has been sent/i), []]);

      expect(await post(again, "hello", { headers: { traceparent: "2" } })).toBe("I am ada");
      const third = post(again);
      await press(w, await nextCard(w), "Deny");
      expect([await third, written(w)]).toEqual(["denied", ["hello"]]);
    },
  );

  test("sixty writes on two instances make twenty cards", async () => {
    const { w, job } = await start(askFirst, { database });
    const jobs = [job, (await startInstance(w, { policy: askFirst })).vault.connection(ADA)];
    const refused = [];
    for (let at = 0; at < 60; at++) void post(jobs[at % 2], `write ${at}`).then((why) => refused.push(why));

    await expect.poll(() => [refused.length, w.ada.inbox.filter(isCard).length]).toEqual([40, 20]);
    expect(new Set(refused)).toEqual(new Set(["too_many"]));
  });

  test("a proposal is sent once, by whichever instance takes the Approve", async () => {
    const events = [];
    const { w, job, stop } = await start(() => "allow", { database });
    const { id } = await job.propose(ECHO, {
      method: "POST",
      body: new Blob(["nightly"]),
      summary: "Close stale deals",
    });
    const card = await nextCard(w);
    await stop();
    const [{ vault }] = [
      await startInstance(w, { onEvent: (event) => events.push(event) }),
      await startInstance(w, { onEvent: (event) => events.push(event) }),
    ];
    w.clock.advance({ hours: 23 });
    expect([card.via, card.text, await vault.proposal(id)]).toEqual([
      "dm",
      expect.stringContaining("Close stale deals"),
      { status: "pending" },
    ]);
    await Promise.all([press(w, card), press(w, card), press(w, card)]);

    await expect.poll(() => vault.proposal(id)).toEqual({ status: "sent", httpStatus: 200 });
    await expect
      .poll(() => events.filter(({ action }) => action === "proposal_ended"))
      .toMatchObject([{ detail: "sent", call: { proposalId: id } }]);
    expect(written(w)).toEqual(["nightly"]);
  });
});

test.each([
  ["another body", "other", {}],
  ["another header", "hello", { headers: { "if-match": "1" } }],
  ["another method", "hello", { method: "PUT" }],
])("an Approve does not pay for %s", async (_name, body, init) => {
  const { w, job } = await start();
  const leave = new AbortController();
  const first = post(job, "hello", { signal: leave.signal });
  const card = await nextCard(w);
  leave.abort();
  await first;
  await press(w, card);
  const other = post(job, body, init);
  await press(w, await nextCard(w), "Deny");

  expect([await other, written(w)]).toEqual(["denied", []]);
});

test("a card lasts an hour, an Approve ten minutes, and the oldest with no caller gives way", async () => {
  const { w, job } = await start();
  const abandoned = async (body) => {
    const leave = new AbortController();
    const call = post(job, body, { signal: leave.signal });
    const card = await nextCard(w);
    leave.abort();
    await call;
    w.clock.advance({ seconds: 1 });
    return card;
  };
  const cards = [];
  for (let at = 0; at < 21; at++) cards.push(await abandoned(`write ${at}`));
  expect(await press(w, cards[0])).not.toContain("You approved");
  expect(await press(w, cards[1])).toContain("You approved");
  w.clock.advance({ minutes: 10 });
  await abandoned("write 1");
  w.clock.advance({ minutes: 50 });

  expect([await press(w, cards[2]), written(w)]).toEqual([expect.not.stringContaining("You approved"), []]);
});

test("identical calls that all still wait get a card each, on any instance", async () => {
  const { w, job } = await start();
  const first = post(job);
  const cards = [await nextCard(w)];
  const second = post((await startInstance(w, { policy: askFirst })).vault.connection(ADA));
  cards.push(await nextCard(w));
  await Promise.all([press(w, cards[0], "Deny"), press(w, cards[1])]);

  expect([await first, await second, written(w)]).toEqual(["denied", "I am ada", ["hello"]]);
});

test("an instance whose clock is 70 seconds behind takes an Approve, and the audit says that it was sent", async () => {
  const w = await startWorld();
  await startInstance(w, { now: () => w.clock.now() - 70_000 });
  await w.connect(w.ada, "ada");
  const call = post((await w.vault({ policy: askFirst, slack: { botToken: w.slack.botToken } })).connection(ADA));
  await press(w, await nextCard(w));

  expect(await call).toBe("I am ada");
  await expect
    .poll(() => w.logs.filter(({ action }) => action === "approval_ended"))
    .toMatchObject([{ detail: "sent" }]);
});

describe("an allowance", () => {
  async function startAllowing() {
    const state = { decision: "ask", connection: undefined };
    const started = await start(() => ({ decision: state.decision, remember: "thread" }));
    const { w, app, vault, deliver } = started;
    const ended = latch();
    const inThread = (threadTs) =>
      new Promise((resolve) => {
        state.connection = resolve;
        void deliver(mention("UADA", "go", threadTs));
      });
    app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
      state.connection(context.connections.salesforce);
      await ended.opened;
    });
    const connection = await inThread("1.000001");
    const calls = [post(connection, "one"), post(connection, "two")];
    const [card] = [await nextCard(w), await nextCard(w)];
    await press(w, card, "Allow in this thread");
    expect(await Promise.all(calls)).toEqual(["I am ada", "I am ada"]);
    const isAsked = async (call) => [await press(w, await nextCard(w), "Deny"), await call][1] === "denied";
    return { ...started, state, connection, inThread, isAsked, end: ended.open };
  }

  test("releases the calls that it covers, and covers one address in one thread for eight hours", async () => {
    const { w, connection, inThread, isAsked, state, end } = await startAllowing();
    expect(await post(await inThread("1.000001"), "later")).toBe("I am ada");

    expect(await isAsked(post(await inThread("1.000002")))).toBe(true);
    expect(await isAsked(post(connection, "put", { method: "PUT" }))).toBe(true);
    expect(await isAsked(connection.fetch(`${ECHO}?all=1`, { method: "POST" }).catch((error) => error.denial))).toBe(
      true,
    );
    state.decision = "deny";
    expect(await post(connection)).toBe("policy");
    state.decision = "ask";
    w.clock.advance({ hours: 8 });
    expect(await isAsked(post(connection))).toBe(true);
    expect(written(w).sort()).toEqual(["later", "one", "two"]);
    end();
  });

  test.each(["another grant", "a connection that is kept past its request"])("does not reach %s", async (what) => {
    const { w, connection, isAsked, end } = await startAllowing();
    if (what === "another grant") await w.connect(w.ada, "ada");
    else end();
    await w.say(w.ada, "/vault help");

    expect(await isAsked(post(connection))).toBe(true);
    end();
  });

  test("is not offered for a token, a method override, or a job", async () => {
    const { w, connection, job, end } = await startAllowing();
    void connection.accessToken().catch(() => {});
    void post(connection, "x", { headers: { "x-http-method-override": "DELETE" } });
    void post(job);
    const cards = [await nextCard(w), await nextCard(w), await nextCard(w)];
    end();

    expect(cards.map(({ buttons }) => buttons.map(({ label }) => label))).toEqual(cards.map(() => ["Approve", "Deny"]));
  });
});

describe("a proposal", () => {
  test.each([
    ["is denied", "denied"],
    ["lapses", "expired"],
    ["meets a policy that has turned to deny", "failed"],
    ["meets another account", "failed"],
    ["is restored from a backup", "outcome_unknown"],
  ])("that %s is not sent", async (how, status) => {
    let decision = "allow";
    const started = await start(() => decision);
    let { w, job, vault } = started;
    const { id } = await job.propose(ECHO, { method: "POST", body: "nightly", ttlMs: 60_000 });
    const card = await nextCard(w);
    if (how === "lapses") w.clock.advance({ minutes: 1 });
    if (how.includes("policy")) decision = "deny";
    if (how.includes("account")) await w.connect(w.ada, "bob");
    if (how.includes("backup")) {
      const file = `${scratchFolder()}/backup`;
      await started.stop();
      await w.cli(`backup ${file}`);
      await w.cli(`restore ${file} --yes`);
      ({ vault } = await startInstance(w));
    }
    await press(w, card, how === "is denied" ? "Deny" : "Approve");

    expect([await vault.proposal(id), written(w)]).toEqual([{ status }, []]);
  });

  test("whose sender dies is not sent again, and its person is told that it may have been", async () => {
    const { w, job, freeze } = await start();
    const { id } = await job.propose(ECHO, { method: "POST", body: "nightly" });
    const slow = w.sf.faults.hold("api", "after");
    const card = await nextCard(w);
    await w.ada.click(card, "Approve");
    await slow.arrived;
    freeze();
    slow.open();
    const { vault } = await startInstance(w);
    w.clock.advance({ minutes: 1 });
    await vault.upkeep();
    await w.ada.next({ where: ({ text }) => /may/.test(text) });
    await press(w, card);

    expect([await vault.proposal(id), written(w)]).toEqual([{ status: "outcome_unknown" }, ["nightly"]]);
  });

  test("is refused by a policy's deny, for the team's account, and for more than a week", async () => {
    const { w, job, vault } = await start(({ method }) => (method === "DELETE" ? "deny" : "allow"));
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    const team = vault.connection({ tenantId: "T1", team: true, provider: "salesforce" });

    await expect(job.propose(ECHO, { method: "DELETE" })).rejects.toMatchObject({ denial: "policy" });
    await expect(team.propose(ECHO, { method: "POST" })).rejects.toMatchObject({ denial: "nobody_to_ask" });
    await expect(job.propose(ECHO, { ttlMs: 8 * 86_400_000 })).rejects.toThrow("up to a week");
    await expect(vault.proposal("nothing")).rejects.toThrow("No proposal");
  });
});
