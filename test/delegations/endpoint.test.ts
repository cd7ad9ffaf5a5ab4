// /v1/mcp, as the official client sees it.
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { createTestVault } from "../../src/testing/index.ts";
import { latch } from "../agents/agent.ts";
import { JSON_RPC, rpc } from "../mcp/world.ts";
import { ECHO } from "../support/connected.ts";
import { ADA, agentOf, askForWrites, startDelegating, TASK, THREAD } from "./world.ts";

const UNKNOWN = ["notes_tools", "notes_call", "wiki_tools", "wiki_call", "salesforce_request"];
const note = { text: "Released" };

describe.each(["2025-11-25", "2026-07-28"])("a client of %s", (revision) => {
  test("goes from nothing connected to an approved write, on any instance", async () => {
    const w = await startDelegating({ policy: askForWrites });
    await w.instance();
    const agent = await agentOf(await w.delegate(), revision);
    expect([await agent.list(), w.questions(), w.notes.issuer.requests]).toEqual([UNKNOWN, [], []]);

    const listing = agent.call("notes_tools");
    await w.accept(await w.next(/Connect Notes/));
    expect(JSON.parse(await listing)).toMatchObject([{ name: "whoami" }, { name: "add_note" }]);
    expect(await agent.list()).toEqual(["notes__whoami", "notes__add_note", ...UNKNOWN.slice(1)]);

    const writing = agent.call("wiki_call", { name: "add_note", arguments: note });
    await w.accept(await w.next(/Connect Wiki/));
    const card = await w.next(/Approve/);
    expect([card.threadTs, card.text, w.wiki.notes]).toEqual([THREAD, expect.stringContaining("An agent"), []]);
    await w.ada.click(card, "Approve");
    expect([await writing, w.wiki.notes]).toEqual(["1", ["Released"]]);

    const denied = agent.call("notes__add_note", note);
    await w.ada.click(await w.next(/Approve/), "Deny");
    expect([await denied, w.notes.notes]).toEqual([expect.stringMatching(/^Error: The person denied/), []]);
  });

  test("that gives up on a call does not have it sent", async () => {
    const w = await startDelegating({ policy: askForWrites });
    await w.instance();
    await w.join("notes");
    const agent = await agentOf(await w.delegate(), revision);
    const leave = new AbortController();
    const writing = agent.call("notes__add_note", note, { signal: leave.signal }).catch(() => "left");
    const card = await w.next(/Approve/);
    const waiting = () => w.sql(`SELECT sealed FROM vault_ticket WHERE kind = 'call'`).then(JSON.stringify);
    const before = await waiting();
    leave.abort();
    await expect.poll(waiting).not.toBe(before);
    await (await w.ada.click(card, "Approve")).reply();

    expect([await writing, w.notes.notes]).toEqual(["left", []]);
  });
});

test("a call that is made again, after its wait or a restart, makes no second card or write", async () => {
  const w = await startDelegating({ policy: askForWrites });
  await w.join("notes");
  const agent = await agentOf(await w.delegate());
  const first = agent.call("notes__add_note", note);
  const card = await w.next(/Approve/);
  w.clock.advance({ seconds: 45 });
  expect(await first).toMatch(/^Error: .*same call again/);

  const waiting = () => w.sql(`SELECT sealed FROM vault_ticket WHERE kind = 'call'`).then(JSON.stringify);
  const before = await waiting();
  const second = agent.call("notes_call", { name: "add_note", arguments: note });
  await expect.poll(waiting).not.toBe(before);
  await w.app.stop();
  expect(await second).toMatch(/^Error: .*restarting.*same call again/);
  await w.instance();
  await (await w.ada.click(card, "Approve")).reply();
  expect(w.notes.notes).toEqual([]);

  expect([await agent.call("notes__add_note", note), w.notes.notes]).toEqual(["1", ["Released"]]);
  expect(w.ada.inbox.filter(({ text }) => text.includes("add_note"))).toHaveLength(1);
});

test.each([
  ["Approve", "1"],
  ["Deny", "The person denied"],
])("a call that may not wait at all takes the %s that it finds", async (label, said) => {
  const w = await startDelegating({ policy: askForWrites });
  await w.join("notes");
  const agent = await agentOf(await w.delegate({ waitMs: 0 }));
  await agent.call("notes__add_note", note);
  await (await w.ada.click(await w.next(/Approve/), label)).reply();

  expect(await agent.call("notes__add_note", note)).toContain(said);
});

test("the newer of two identical calls supersedes the older, but only on the same delegation", async () => {
  const w = await startDelegating({ policy: askForWrites });
  await w.join("notes");
  const [one, other] = [await agentOf(await w.delegate()), await agentOf(await w.delegate())];
  const older = one.call("notes__add_note", note);
  const card = await w.next(/Approve/);
  const newer = one.call("notes__add_note", note);
  expect(await older).toMatch(/^Error: The same call has been made again/);
  const apart = other.call("notes__add_note", note);
  await w.ada.click(await w.next(/Approve/), "Deny");
  await w.ada.click(card, "Approve");

  expect([await newer, await apart, w.notes.notes]).toEqual(["1", expect.stringContaining("denied"), ["Released"]]);
});

test("of identical writes that wait for a connection, on any instance, only the last is sent", async () => {
  const w = await startDelegating();
  await w.instance();
  const agent = await agentOf(await w.delegate());
  const older = agent.call("notes__add_note", note);
  const prompt = await w.next(/Connect/);
  // The note in the thread is the last that the first call has to do before it waits.
  await w.bob.next();
  const stored = () => w.sql(`SELECT sealed FROM vault_ticket WHERE kind = 'delegation'`).then(JSON.stringify);
  const reads = [agent.call("notes__whoami"), agent.call("notes__whoami")];
  await agent.list();
  const before = await stored();
  const newer = agent.call("notes_call", { name: "add_note", arguments: note });
  await expect.poll(stored).not.toBe(before);
  await w.accept(prompt);

  expect(await Promise.all([older, newer, ...reads])).toEqual([expect.stringContaining("not sent"), "1", "ada", "ada"]);
  expect(w.notes.notes).toEqual(["Released"]);
});

test("a session is reused, is one person's, and is reopened without a second approval", async () => {
  const w = await startDelegating({ policy: askForWrites });
  await w.join("notes");
  await w.join("notes", w.bob);
  const [ada, bob] = [await agentOf(await w.delegate()), await agentOf(await w.delegate({}, w.bob))];
  await Promise.all([ada, ada, ada, bob].map((agent) => agent.call("notes__whoami")));
  expect(w.notes.sessions.size).toBe(2);

  const writing = ada.call("notes__add_note", note);
  const card = await w.next(/Approve/);
  w.notes.sessions.clear();
  await w.ada.click(card, "Approve");
  expect([await writing, w.notes.notes, w.notes.sessions.size]).toEqual(["1", ["Released"], 1]);
});

test("a write that is refused for any other reason than its session is not sent again", async () => {
  const w = await startDelegating();
  await w.join("notes");
  w.notes.failsAfterActing = true;
  const answer = await (await agentOf(await w.delegate())).call("notes__add_note", { text: "once" });

  expect([answer, w.notes.notes]).toEqual([expect.stringMatching(/^Error/), ["once"]]);
});

test("a call that lacks a scope asks for it, and goes on", async () => {
  const w = await startDelegating();
  await w.join("notes");
  w.notes.toolScopes.add_note = ["write"];
  const writing = (await agentOf(await w.delegate())).call("notes__add_note", note);
  await w.accept(await w.next(/permission that you have not approved/));

  expect([await writing, w.notes.notes]).toEqual(["1", ["Released"]]);
});

test("a handshake that waits for the person holds up no other call, and so doubles no write", async () => {
  const w = await startDelegating();
  await w.join("notes");
  w.notes.firstScopes = ["read", "more"];
  const agent = await agentOf(await w.delegate());
  const older = agent.call("notes__add_note", note);
  const prompt = await w.next(/permission that you have not approved/);
  await w.bob.next();
  const stored = () => w.sql(`SELECT sealed FROM vault_ticket WHERE kind = 'delegation'`).then(JSON.stringify);
  await agent.list();
  const before = await stored();
  const newer = agent.call("notes__add_note", note);
  await expect.poll(stored).not.toBe(before);
  await w.accept(prompt);

  expect([await older, await newer, w.notes.notes]).toEqual([expect.stringContaining("not sent"), "1", ["Released"]]);
});

test("listing asks nobody, even where the policy would", async () => {
  const w = await startDelegating({ policy: () => "ask" });
  await w.join("notes");
  const asked = w.questions().length;

  expect([await (await agentOf(await w.delegate())).list(), w.questions().length]).toEqual([UNKNOWN, asked]);
});

test.each([true, false])(
  "with shareTools %s, another member's list is shown, and never another tenant's",
  async (shareTools) => {
    const w = await startDelegating({ notes: { shareTools } });
    await w.join("notes", w.bob);
    const listOf = async (owner: typeof ADA) =>
      (await agentOf(await w.app.vault.delegate({ ...owner, providers: ["notes"] }))).list();
    await listOf({ ...ADA, userId: "UBOB" });
    await w.instance();

    expect((await listOf(ADA)).includes("notes__whoami")).toBe(shareTools);
    expect(await listOf({ ...ADA, tenantId: "T2" })).toEqual(["notes_tools", "notes_call"]);
  },
);

test("a REST provider's tool keeps the proxy's path rules, and returns no token", async () => {
  const w = await startDelegating();
  await w.join("salesforce");
  const agent = await agentOf(await w.delegate());
  const request = (path: string, more = {}) => agent.call("salesforce_request", { method: "GET", path, ...more });

  const echoed = await request(ECHO, { query: { q: "a b" } });
  expect(echoed).toMatch(/^HTTP 200\n\n.*"ada"/s);
  expect(w.sf.requests.at(-1)?.rawPath).toContain("q=a+b");
  expect(w.sf.issued.filter((secret) => echoed.includes(secret))).toEqual([]);
  for (const path of ["/services/oauth2/token", "/services/data/../oauth2/userinfo", w.sf.url + ECHO]) {
    expect(await request(path)).toMatch(/^Error: .*(never forwarded|not a whole address)/s);
  }
  expect(await request("/services/data/v66.0/nothing")).toMatch(/^Error: HTTP 404/);
  expect(await agent.call("salesforce_request", TASK)).toMatch(/^HTTP 201/);
});

test("what is not one message from this site is refused", async () => {
  const w = await startDelegating();
  const { fetch, mcpUrl } = await w.delegate();
  const post = async (body: string, headers = {}) =>
    (await fetch(mcpUrl, { method: "POST", headers: { ...JSON_RPC, ...headers }, body })).status;

  expect(await post(rpc("tools/list"))).toBe(200);
  expect(await post(rpc("tools/list"), { origin: "https://example.com" })).toBe(403);
  expect([await post("{"), await post(`[${rpc("ping")}]`), await post(" ".repeat(6 << 20))]).toEqual([400, 400, 413]);
  expect((await fetch(mcpUrl)).status).toBe(405);
});

describe("with servers of the testing kit", () => {
  async function start(options: Parameters<typeof createTestVault<string, string>>[0]) {
    const kit = await createTestVault(options);
    onTestFinished(() => kit.close());
    const providers = Object.keys({ ...options.apis, ...options.servers });
    const delegation = await kit.vault.delegate({ tenantId: kit.tenantId, userId: "U1", providers });
    return { kit, ada: kit.person("U1"), providers, agent: await agentOf(delegation) };
  }
  const serving = (register: (server: McpServer, request?: Request) => void, legacy?: "reject") => {
    const { fetch } = createMcpHandler(
      ({ requestInfo }) => {
        const server = new McpServer({ name: "test", version: "1" });
        register(server, requestInfo);
        return server;
      },
      { legacy },
    );
    return (request: Request) => fetch(request);
  };
  const saying = (text: string) => ({ content: [{ type: "text" as const, text }] });

  test.each([undefined, "reject" as const])(
    "structured content and progress pass, and no token (legacy: %s)",
    async (legacy) => {
      const inputSchema = z.object({ region: z.string().meta({ "x-mcp-header": "Region" }) });
      const outputSchema = z.object({ region: z.string(), bearer: z.string() });
      const server = serving((server, request) => {
        server.registerTool("count", { inputSchema, outputSchema }, async ({ region }, { mcpReq }) => {
          const params = { progressToken: mcpReq._meta?.progressToken ?? "", progress: 1, total: 2 };
          await mcpReq.notify({ method: "notifications/progress", params });
          return { content: [], structuredContent: { region, bearer: request?.headers.get("authorization") } };
        });
      }, legacy);
      const { ada, agent } = await start({ servers: { db: server } });
      await ada.connect("db");
      const progress: object[] = [];
      const call = { name: "db__count", arguments: { region: "Zürich" } };
      const result = await agent.client.callTool(call, { onprogress: (update) => progress.push(update) });

      expect(result.structuredContent).toEqual({ region: "Zürich", bearer: "Bearer [secret]" });
      expect(progress).toEqual([{ progress: 1, total: 2 }]);
    },
  );

  test("names are distinct, fit a model's API, and lead to their own tool", async () => {
    const names = ["a.b", "a_b", "b__c", "_call", `${"x".repeat(70)}1`, `${"x".repeat(70)}2`, "y-0123456789"];
    const server = (id: string) => ({ tools: Object.fromEntries(names.map((name) => [name, () => `${id} ${name}`])) });
    const { ada, agent, providers } = await start({
      servers: { a: server("a"), a_: server("a_"), a__b: server("a__b") },
    });
    for (const id of providers) await ada.connect(id);
    const listed = (await agent.list()).filter((name) => name.includes("__"));

    expect(listed.filter((name) => !/^[\w-]{1,64}$/.test(name))).toEqual([]);
    const results = await Promise.all(listed.map((name) => agent.call(name)));
    expect(results).toEqual(providers.flatMap((id) => names.map((name) => `${id} ${name}`)));
  });

  test("a silent or broken server costs only its own tools, and the team's account tells the rest", async () => {
    const silence = latch();
    const servers = {
      silent: () => silence.opened.then(() => new Response(null, { status: 503 })),
      broken: () => new Response("<html>"),
      shared: serving((server) => void server.registerTool("find", {}, () => saying("found"))),
    };
    const { ada, agent } = await start({ servers });
    onTestFinished(silence.open);
    for (const id of ["silent", "broken"]) await ada.connect(id);
    await ada.connect("shared", { team: true });

    expect((await agent.list()).filter((name) => !name.endsWith("_call"))).toEqual([
      "silent_tools",
      "broken_tools",
      "shared__find",
    ]);
    expect(await agent.call("broken_tools")).toMatch(/^Error: .*is not MCP/);
  });

  test("a REST reply that is too large is cut, and says so", async () => {
    const { ada, agent } = await start({ apis: { big: () => new Response("é".repeat(1_000_000)) } });
    await ada.connect("big");
    const text = await agent.call("big_request", { method: "GET", path: "/" });

    expect([text.length < 51_000, text.slice(-100)]).toEqual([true, expect.stringContaining("was cut")]);
  });
});
