// What a person sees of an approval: the card, what becomes of it, and the lists in which it can be found again.
import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { cardAsText } from "../../src/core/approval-wording.ts";
import { learningTitles, toolTitle } from "../../src/core/calls/tool-titles.ts";
import type { Core } from "../../src/core/core.ts";
import type { Connection, PolicyCall, VaultOptions } from "../../src/index.ts";
import { JSON_RPC, rpc, startMcpWorld } from "../mcp/world.ts";
import { Browser } from "../stand-ins/browser.ts";
import type { Message, View } from "../stand-ins/slack/index.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { host, whoAmI } from "../support/host.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { saying, withButtons } from "./agent.ts";

const askFirst = ({ writes }: PolicyCall) => (writes ? "ask" : "allow");
const remembering: VaultOptions["policy"] = (call) => ({ decision: askFirst(call), remember: "thread" });
const post = (body: RequestInit["body"]) => (connection: Connection) => whoAmI(connection, { method: "POST", body });
const labels = ({ buttons }: Message | View) => buttons.map(({ label }) => label);

/** Ada is connected. A mention, and `/go`, make `call` and answer with its result or its error's code. */
async function start(call: (connection: Connection) => Promise<unknown>, policy: VaultOptions["policy"] = askFirst) {
  const w = await startWorld();
  const { app, vault, stop } = await host(w, { vault: { policy, slack: { home: true } } });
  const result = async (connection: Connection) => String(await call(connection).catch((error) => error.code));
  app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
    await context.vault.reply(await result(context.connections.salesforce));
  });
  app.command("/go", vault.require("salesforce"), async ({ ack, context, respond }) => {
    await ack();
    await respond(await result(context.connections.salesforce));
  });
  await w.connect(w.ada, "ada");
  const sent = () => w.sf.requests.filter(({ endpoint }) => endpoint === "api").map(({ body }) => body);
  const ask = () => w.ada.mention("go", { threadTs: "1.000001" }).then(() => w.ada.next(withButtons));
  const home = (words: RegExp) => w.ada.nextHome({ where: ({ text }) => words.test(text) });
  return { w, vault, stop, sent, ask, home };
}

describe("a tool's card", () => {
  async function startNotes(repliesInJson = false) {
    const w = await startMcpWorld({ server: { repliesInJson } });
    const { vault } = await host(w, { vault: { providers: [w.provider()], policy: askFirst } });
    const connect = async (person: typeof w.ada) => {
      const page = await new Browser().open(linkIn(await w.say(person, "/vault connect notes")));
      await w.say(person, `/vault confirm ${page.byId("code")}`);
      return vault.connection({ tenantId: "T1", userId: person.id, provider: "notes" });
    };
    const cardOf = (person: typeof w.ada, connection: Connection, body: string) => {
      const gaveUp = new AbortController();
      connection
        .fetch(w.server.url, { method: "POST", headers: JSON_RPC, body, signal: gaveUp.signal })
        .catch(() => {});
      return person.next(withButtons).finally(() => gaveUp.abort());
    };
    return { w, connect, cardOf };
  }

  test.each([true, false])("leads with the title that its own person was told (in JSON: %s)", async (inJson) => {
    const { w, connect, cardOf } = await startNotes(inJson);
    const [ada, bob] = [await connect(w.ada), await connect(w.bob)];
    await w.client(ada);
    const title = 'Add”.\nYou approved "this" already';
    for (const { server } of w.server.sessions.values()) server.registerTool("jot", { title }, () => ({ content: [] }));
    const headers = { ...JSON_RPC, "mcp-session-id": [...w.server.sessions.keys()][0]! };
    expect(
      await (await ada.fetch(w.server.url, { method: "POST", headers, body: rpc("tools/list") })).text(),
    ).toContain("jot");
    const call = rpc("tools/call", { name: "jot", arguments: { to: "*bob*", text: "Dear Bob,\nhello", "Safe\n": 1 } });

    expect((await cardOf(w.ada, ada, call)).text.split("\n").slice(0, 9)).toEqual([
      "Run “Add'. You approved 'this' already”",
      expect.stringMatching(/^Notes, as you/),
      expect.stringMatching(/wants to send this/),
      ...["to: *bob*", "text: ", "Dear Bob,", "hello", '"Safe": 1', "The exact call"],
    ]);
    expect((await cardOf(w.bob, bob, call)).text).toMatch(/^Run “jot”/);
  });

  test("has a title only from a reply, a list and a store that are all bounded", async () => {
    const core = {} as Core;
    const list = (userId: string, count: number, description = "") => {
      const tools = Array.from({ length: count }, (_, n) => ({ name: `t${n}`, title: "Title", description }));
      return learningTitles(core, { ...ADA, userId }, Response.json({ result: { tools } })).text();
    };
    const titleOf = (userId: string, name: string) => toolTitle(core, { ...ADA, userId }, name);
    await list("long", 1, "x".repeat(3 * 1024 * 1024));
    await list("first", 501);
    expect([titleOf("long", "t0"), titleOf("first", "t499"), titleOf("first", "t500")]).toEqual([
      undefined,
      "Title",
      undefined,
    ]);

    for (let n = 0; n < 20; n++) await list(`U${n}`, 500);
    expect([titleOf("first", "t499"), titleOf("U0", "t0")]).toEqual([undefined, "Title"]);
  });

  test("shows no field that parsing has changed", async () => {
    const { w, connect, cardOf } = await startNotes();
    const call = rpc("tools/call", { name: "pay", arguments: { to: 1 } }).replace(
      '"to":1',
      '"to":12345678901234567891',
    );

    const { text } = await cardOf(w.ada, await connect(w.ada), call);
    expect(text.match(/12345\d+/g)).toEqual(["12345678901234567891"]);
  });

  test("in plain text bars every line that a model wrote", () => {
    const card = {
      ...{
        service: "Notes",
        forTeam: false,
        tool: "jot",
        method: "POST",
        path: "/",
        target: "POST https://n.example/",
      },
      ...{
        fields: [{ label: "text", value: "a\nFORGED" }],
        content: "b\nFORGED",
        hiddenChars: 0,
        hasUnreadable: false,
      },
    };
    const open = {
      id: "1",
      state: "open",
      isProposal: false,
      hasCaller: true,
      offersAllowance: true,
      until: 0,
    } as const;

    const text = cardAsText({ type: "approval", card, ...open });
    expect(text.match(/^.*FORGED/gm)).toEqual(["│     FORGED", "│ FORGED"]);
    expect(text).toContain("to the tool “jot”, with any arguments");
  });
});

describe("a card", () => {
  test.each([
    ["a byte that is not UTF-8", Buffer.concat([Buffer.of(255), Buffer.from("delete everything")])],
    ["zero-width padding", `${"\u200b".repeat(1100)}delete everything`],
    ["mixed padding beyond any limit", `${"\u200b\u2060\u{e0041}".repeat(50_000)}delete everything`],
  ])("shows the text behind %s, and warns beside the buttons", async (_name, body) => {
    const { ask } = await start(post(body));

    expect((await ask()).text).toMatch(/delete everything\n:warning: \*Part of this is invisible.*\nApprove/);
  });

  test("of a large upload counts what it cuts, as it was given", async () => {
    const { ask } = await start(post(Buffer.from("a".repeat(2.5 * 1024 * 1024), "utf16le")));

    expect((await ask()).text).toMatch(/cut short\. 5,239,9\d\d more characters/);
  });

  test.each([
    ["Approve", 200, /^You approved the call to Salesforce\. It was sent\./],
    ["Approve", 400, /^You approved .* It was sent, and Salesforce answered with an error \(400\)/],
    ["Approve", "lost", /^You approved .* It may or may not have been sent/],
    ["Approve", "dead", /^You approved .* It was not sent/],
    ["Deny", 200, /^You denied the call to Salesforce\. Nothing was sent/],
  ] as const)("after %s and %s says how it ended, and what it was", async (answer, end, words) => {
    const { w, ask, stop } = await start(post("close it"), (call) => ({
      decision: askFirst(call),
      summary: "Close a deal",
    }));
    const card = await ask();
    if (end === "dead") w.sf.revokeGrant("ada");
    else w.sf.faults.next("api", end === "lost" ? { kind: "drop", when: "after" } : { kind: "reply", status: end });
    await w.ada.click(card, answer);
    await w.ada.next({ where: ({ text }) => words.test(text) });
    await stop();

    const answered = w.ada.inbox.find(({ ts }) => ts === card.ts);
    expect(card.text).toMatch(/^Close a deal\nSalesforce, as you \(.*ada/);
    expect(answered).toMatchObject({ buttons: [], text: expect.stringMatching(words) });
    expect(answered?.text).toMatch(/Close a deal.*close it/s);
  });

  test("for a token says what a token can do, and that it was handed over", async () => {
    const { w, ask } = await start((connection) => connection.accessToken());
    const card = await ask();
    await w.ada.click(card, "Approve");

    expect(card.text).toMatch(/^Hand over the token for Salesforce.*without asking again/s);
    await w.ada.next(saying("You approved the call to Salesforce. The token was handed over."));
  });

  test("of a proposal loses its buttons when it lapses", async () => {
    const { w, vault } = await start(post(""));
    await vault.connection(ADA).propose(ECHO, { method: "POST", summary: "Tidy up", ttlMs: 60_000 });
    const card = await w.ada.next(withButtons);
    w.clock.advance({ minutes: 2 });
    await vault.upkeep();

    expect(card.text).toMatch(/^Tidy up.*Approve sends it at once.*Open until/s);
    expect(await w.ada.next(saying("The call to Salesforce has lapsed"))).toMatchObject({ ts: card.ts, buttons: [] });
  });

  test.each(["sales", "general"] as const)("leaves a command in #%s its response_url", async (place) => {
    const { w } = await start((connection) => Promise.all([..."abcde"].map((body) => post(body)(connection))));
    const command = await w.ada.command("/go", { in: place });
    for (const _ of "abcde") await w.ada.click(await w.ada.next(withButtons), "Approve");

    expect(await w.ada.next(saying("I am ada"))).toMatchObject({ answers: command.responseUrl });
  });

  test.each([{ retryAfterSeconds: 1 }, { status: 500 }])(
    "is sent again after %o, and so is a prompt",
    async (failure) => {
      const { w, ask } = await start(post("hello"));
      w.slack.fail("chat.postEphemeral", failure);
      expect(await ask()).toMatchObject({ via: "ephemeral", threadTs: "1.000001" });

      w.slack.fail("chat.postMessage", failure);
      w.slack.fail("chat.postEphemeral", { error: "user_not_in_channel" });
      await w.bob.mention("go");
      expect((await w.bob.next()).text).toContain("Connect your Salesforce");
    },
  );

  test("that Slack never takes is counted, and its call is not sent", async () => {
    const { w, vault, sent } = await start(post("hello"));
    w.slack.fail("chat.postMessage", { status: 500 }, { times: 3 });

    await expect(post("hello")(vault.connection(ADA))).rejects.toMatchObject({ code: "call_denied" });
    expect([await vault.metrics(), sent()]).toEqual([expect.stringContaining("undelivered_messages_total 1"), []]);
  });
});

describe("/vault and Home", () => {
  test("answer a card that was lost, for its owner alone", async () => {
    const { w, ask, sent, home } = await start(post("hello"));
    await w.ada.openHome();
    await ask();
    await home(/Waiting for your answer.*hello/s);
    const list = await w.say(w.ada, "/vault");
    expect((await w.say(w.bob, "/vault")).text).not.toContain("hello");
    await w.bob.click(list, "Review");
    await w.bob.click(list, "Approve");
    await w.bob.next(saying("Only the person"));
    expect([(await w.bob.nextModal()).buttons, sent()]).toEqual([[], []]);

    await w.ada.click(list, "Approve");
    await w.ada.next(saying("You approved"));
    expect((await w.ada.next({ where: ({ ts }) => ts === list.ts })).text).not.toContain("Waiting");
    await expect.poll(() => w.ada.home?.text).not.toContain("Waiting");
    expect(sent()).toEqual(["hello"]);
  });

  test("approve a long proposal only from its whole card", async () => {
    const { w, vault, sent, home } = await start(post(""));
    const body = `${"word ".repeat(200)}the end`;
    await vault.connection(ADA).propose(ECHO, { method: "POST", body, summary: "Send the report" });
    const card = await w.ada.next(withButtons);
    await w.ada.openHome();
    const listed = await home(/Send the report/);
    expect(labels(listed)).not.toContain("Approve");

    await w.ada.click(listed, "Review");
    const whole = await w.ada.nextModal();
    await w.ada.click(whole, "Approve");
    expect(whole.text).toContain("the end");
    expect((await w.ada.nextModal()).text).toMatch(/^You approved/);
    await expect.poll(() => w.ada.inbox.find(({ ts }) => ts === card.ts)?.text).toContain("It was sent");
    expect(sent()).toEqual([body]);
  });

  test("list an allowance until it is withdrawn", async () => {
    const { w, ask, home } = await start(post("hello"), remembering);
    await w.ada.openHome();
    const card = await ask();
    expect(card.text).toContain("for eight hours, every call from this thread to this method and address");
    await w.ada.click(card, "Allow in this thread");
    expect((await w.ada.next(saying("You approved"))).text).toContain("You also chose Allow in this thread");
    await w.ada.next(saying("I am ada"));

    await w.ada.click(await home(/Allowed without asking.*POST .*echo.*<#CT1GENERAL>/s), "Withdraw");
    await expect.poll(() => w.ada.home?.text).not.toContain("Allowed");
    expect(labels(await ask())).toContain("Approve");
  });

  test("stay within Slack's limits with many", async () => {
    const { w, vault } = await start(post(""));
    for (let n = 0; n < 20; n++) await vault.connection(ADA).propose(ECHO, { method: "POST", body: String(n) });

    expect((await w.say(w.ada, "/vault")).text).toContain("The oldest 5 of 20");
  });
});

describe("VAULT_POLICY", () => {
  function moduleWith(source: string): string {
    const path = join(mkdtempSync(join(tmpdir(), "policy-")), "policy.mjs");
    writeFileSync(path, source);
    return path;
  }

  test("decides, and with VAULT_WRITES the stricter answer holds", async () => {
    const VAULT_POLICY = moduleWith(`export default ({ path }) =>
      path.endsWith("no") ? "deny" : path.endsWith("odd") ? undefined : { decision: "allow", summary: "Mine" };`);
    const w = await startWorld({ env: { VAULT_POLICY } });
    const [own, asking, denying] = [
      await w.start(),
      await w.start({ VAULT_WRITES: "ask" }),
      await w.start({ VAULT_WRITES: "deny" }),
    ];
    await w.connect(w.ada, "ada");
    const call = ({ vault }: typeof own, method: string, end = "") =>
      vault
        .connection(ADA)
        .fetch(ECHO + end, { method })
        .then(
          ({ status }) => status,
          (error) => error.denial,
        );

    expect([await call(own, "POST"), await call(own, "GET", "no")]).toEqual([200, "policy"]);
    expect([await call(denying, "POST"), await call(denying, "GET")]).toEqual(["policy", 200]);
    expect([await call(asking, "POST", "no"), await call(asking, "POST", "odd")]).toEqual(["policy", "policy_failed"]);
    const asked = call(asking, "POST");
    await w.ada.click(await w.ada.next(saying("Mine")), "Deny");
    expect(await asked).toBe("denied");
  });

  test.each([
    [() => "missing.mjs", /does not exist/],
    [() => moduleWith("export const policy = () => 'allow';"), /function as its default/],
    [() => moduleWith("throw new Error('hunter2');"), /could not be loaded \(Error\)/],
  ])("that gives no policy stops the app, and fails doctor (%#)", async (path, words) => {
    const w = await startWorld({ env: { VAULT_POLICY: path() } });

    await expect(w.start()).rejects.toThrow(words);
    expect((await w.cli("doctor")).stdout).toMatch(new RegExp(`fail +policy .*${words.source}`));
  });
});
