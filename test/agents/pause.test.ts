// A pause stops the calls that it covers, on every instance and by every way in, until it is lifted.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import Sqlite from "better-sqlite3";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { generateKey } from "../../src/crypto/keyring.ts";
import type { Connection, VaultOptions } from "../../src/index.ts";
import { oauth2 } from "../../src/providers/index.ts";
import * as mcp from "../mcp/world.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import { ADA, ECHO, startConnected } from "../support/connected.ts";
import { DATABASES, type DatabaseKind, scratchFolder } from "../support/database.ts";
import { host, whoAmI } from "../support/host.ts";
import { startWorld } from "../support/world.ts";
import { saying, toolsIn, withButtons } from "./agent.ts";

const PAUSED = { code: "call_denied", denial: "paused" };
const POST = { method: "POST" };
const outcome = (call: Promise<unknown>) =>
  call.then(
    () => "sent",
    (error) => error.denial ?? error.code,
  );

/** Ada is connected. `operator` is another instance, with no Slack. */
async function start(options: Partial<VaultOptions> = {}, database?: DatabaseKind) {
  const w = await startWorld({ database });
  const hosted = await host(w, { vault: options });
  await w.connect(w.ada, "ada");
  const sent = () => w.sf.requests.filter(({ endpoint }) => endpoint === "api");
  return { w, ...hosted, operator: await w.vault(), job: hosted.vault.connection(ADA), sent };
}

test.each(DATABASES)("a pause covers what it names, at once and on another instance, on %s", async (database) => {
  const { w, vault, operator, job } = await start({}, database);
  await w.connect(w.bob, "bob");
  const bob = vault.connection({ ...ADA, userId: "UBOB" });
  const calls = [() => job.fetch(ECHO), () => job.fetch(ECHO, POST), () => job.accessToken(), () => bob.fetch(ECHO)];
  const stopped = async () => (await Promise.all(calls.map((call) => outcome(call())))).map((one) => one[0]).join("");

  for (const [filter, expected] of [
    [{}, "pppp"],
    [{ writesOnly: true }, "spps"],
    [{ tenantId: "T1" }, "pppp"],
    [{ tenantId: "T2" }, "ssss"],
    [{ provider: "salesforce" }, "pppp"],
    [{ userId: "UBOB" }, "sssp"],
    [{ ...ADA, writesOnly: true }, "spps"],
  ] as const) {
    await operator.pause(filter);
    expect([filter, await stopped()]).toEqual([filter, expected]);
    expect([await operator.unpause(filter), await stopped()]).toEqual([{ lifted: true }, "ssss"]);
  }
});

test.each(DATABASES)("pauses that are made at once all hold, and are lifted one by one, on %s", async (database) => {
  const { w, vault, operator, job } = await start({}, database);
  const filters = [{}, { tenantId: "T1" }, { userId: "UADA" }, ADA];
  await Promise.all(filters.flatMap((filter) => [vault.pause(filter), operator.pause(filter)]));
  expect(await vault.metrics()).toContain('bolt_vault_pauses{by="operator"} 4');
  expect(await operator.unpause({ writesOnly: true })).toEqual({ lifted: false });

  for (const filter of filters) {
    await expect(job.fetch(ECHO)).rejects.toMatchObject(PAUSED);
    await operator.unpause(filter);
  }
  expect(await whoAmI(job)).toBe("I am ada");
  expect(await w.sql("SELECT id FROM vault_audit_event WHERE action IN ('paused', 'unpaused')")).toHaveLength(8);
});

test("a filter that is undefined, empty or misspelt is refused", async () => {
  const { vault, job } = await start();
  const filters = [
    undefined,
    null,
    [],
    { userId: undefined },
    { tenantId: "" },
    { user: "UADA" },
    { writesOnly: "no" },
  ];
  for (const filter of filters) {
    await expect(vault.pause(filter as never)).rejects.toMatchObject({ code: "invalid_argument" });
    await expect(vault.unpause(filter as never)).rejects.toMatchObject({ code: "invalid_argument" });
  }
  await expect(vault.pause({ provider: "salesfarce" })).rejects.toMatchObject({ code: "unknown_provider" });
  expect(await whoAmI(job)).toBe("I am ada");
  await vault.pause();
  await expect(job.fetch(ECHO)).rejects.toMatchObject(PAUSED);
});

test("a call costs one statement, with or without a pause elsewhere", async () => {
  const w = await startConnected();
  await w.app.stop();
  const vault = await w.vault();
  const db = new Sqlite(":memory:");
  const statement = Object.getPrototypeOf(db.prepare("SELECT 1"));
  db.close();
  const spies = ["all", "get", "run"].map((method) => vi.spyOn(statement, method));
  onTestFinished(() => void vi.restoreAllMocks());
  const statements = async () => {
    await whoAmI(vault.connection(ADA));
    for (const spy of spies) spy.mockClear();
    await whoAmI(vault.connection(ADA));
    return spies.flatMap((spy) => spy.mock.calls).length;
  };

  expect(await statements()).toBe(1);
  await vault.pause({ tenantId: "T2" });
  expect(await statements()).toBe(1);
});

test("a listener that was frozen after its connection was read does not act on that", async () => {
  const { w, app, vault, sent } = await start();
  await vault.pause();
  const [{ sealed: paused } = {}] = await w.sql("SELECT sealed FROM vault_ticket WHERE kind = 'pauses'");
  await vault.unpause();
  app.command("/user", vault.require("salesforce"), async ({ context, ack }) => {
    void w.sql("UPDATE vault_ticket SET sealed = ? WHERE kind = 'pauses'", paused);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
    await ack(await outcome(context.connections.salesforce.fetch(ECHO)));
  });

  expect([(await w.say(w.ada, "/user x")).text, sent()]).toEqual(["paused", []]);
});

test("a person's pause covers what they do with the team's account", async () => {
  const { w, app, vault, operator } = await start();
  await w.connect(w.ada, "bob", "/vault admin share salesforce");
  app.event("app_mention", vault.require({ provider: "salesforce", team: true }), async ({ context }) => {
    await context.vault.reply(await outcome(context.teamConnections.salesforce.fetch(ECHO)));
  });
  await operator.pause({ tenantId: "T1", userId: "UADA" });
  await Promise.all([w.ada.mention("go"), w.bob.mention("go")]);

  expect([(await w.ada.next()).text, (await w.bob.next()).text]).toEqual(["paused", "sent"]);
});

test("a retry is not sent once a pause has begun", async () => {
  const { w, operator, job, sent } = await start();
  const gate = w.sf.faults.hold("api");
  const reading = outcome(job.fetch(ECHO));
  await gate.arrived;
  await operator.pause();
  gate.drop();

  expect([await reading, sent().length]).toEqual(["paused", 1]);
});

describe("what waits for a person", () => {
  test("is sent away, and its card can be approved only after the pause", async () => {
    const { w, operator, job, sent } = await start({ policy: () => "ask" });
    const waiting = outcome(job.fetch(ECHO, POST));
    const card = await w.ada.next(withButtons);
    await operator.pause({ writesOnly: true });
    expect(await waiting).toBe("paused");
    await w.ada.click(card, "Approve");
    await w.ada.next(saying("Calls like that one are paused"));
    await operator.unpause();
    await w.ada.click(card, "Approve");

    expect([await outcome(job.fetch(ECHO, POST)), sent().length]).toEqual(["sent", 1]);
  });

  test("as a proposal stays pending, and no new one is made", async () => {
    const { w, vault, operator, job, sent } = await start();
    const { id } = await job.propose(ECHO, POST);
    const card = await w.ada.next(withButtons);
    await operator.pause({ writesOnly: true });
    await expect(job.propose(ECHO, POST)).rejects.toMatchObject(PAUSED);
    await w.ada.click(card, "Approve");
    await w.ada.next(saying("Calls like that one are paused"));
    expect([await vault.proposal(id), sent()]).toEqual([{ status: "pending" }, []]);
    await operator.unpause({ writesOnly: true });
    await w.ada.click(card, "Approve");

    await expect.poll(() => vault.proposal(id)).toMatchObject({ status: "sent" });
  });

  test("is not let through by an allowance", async () => {
    const { w, app, vault, operator, sent } = await start({ policy: () => ({ decision: "ask", remember: "thread" }) });
    app.event("app_mention", vault.onDemand(), async ({ context }) => {
      const connection: Connection = await toolsIn(context).connect("salesforce");
      await connection.fetch(ECHO, POST);
      await operator.pause({ writesOnly: true });
      await context.vault.reply(`then ${await outcome(connection.fetch(ECHO, POST))}`);
    });
    await w.ada.mention("go");
    await w.ada.click(await w.ada.next(withButtons), "Allow in this thread");

    expect([(await w.ada.next(saying("then"))).text, sent().length]).toEqual(["then paused", 1]);
  });
});

test.each(DATABASES)("an open stream ends at another instance's pause, at both ends, on %s", async (database) => {
  const w = await startWorld({ database });
  const closed: string[] = [];
  const server = createServer((req, res) => {
    res.on("close", () => closed.push(String(req.method)));
    res.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n");
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const endpoints = { authorizeUrl: `${url}/authorize`, tokenUrl: `${url}/token`, apiUrl: url };
  const providers = [oauth2({ id: "feed", clientId: "id", clientSecret: "secret", ...endpoints })];
  const [vault, operator] = [await w.vault({ providers }), await w.vault({ providers })];
  const owner = { ...ADA, provider: "feed" };
  await vault.import({ ...owner, accessToken: "imported-token", refreshToken: "r", expiresAt: new Date(2e12) });
  const open = async (method: string) => ({
    end: outcome((await vault.connection(owner).fetch("/", { method })).text()),
  });
  const [read, write] = [await open("GET"), await open("POST")];

  await operator.pause({ writesOnly: true });
  expect(await write.end).toBe("paused");
  await expect.poll(() => closed).toEqual(["POST"]);
  const { token } = await vault.delegate({ tenantId: "T1", userId: "UADA", providers: ["feed"] });
  const site = await listen((req, res) => vault.handler(req, res));
  onTestFinished(() => site.close());
  const relayed = await fetch(`${site.url}/v1/proxy/feed/`, { headers: { authorization: `Bearer ${token}` } });
  const relayEnd = expect(relayed.text()).rejects.toThrow("terminated");
  await operator.pause();
  expect(await read.end).toBe("paused");
  await relayEnd;
  await expect.poll(() => closed).toEqual(["POST", "GET", "GET"]);
});

describe("the operator's command", () => {
  test("stops the HTTP API and /user, shows in doctor, and keeps grants alive", async () => {
    const w = await startConnected({ env: { SALESFORCE_IDLE_LIMIT_DAYS: "30" } });
    const made = JSON.parse((await w.cli("api-key create --name x --tenant T1 --provider salesforce --json")).stdout);
    const headers = { authorization: `Bearer ${made.key}`, "vault-user": "UADA" };
    const call = () => fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, { headers });
    expect((await w.cli("pause --tenant t1 --provider Salesforce")).stdout).toContain("Connections covered: 1.");

    const response = await call();
    expect([response.status, await response.json()]).toMatchObject([403, PAUSED]);
    expect((await w.say(w.ada, "/user a@example.com")).text).toMatch(/paused for now.*Whoever runs this app/);
    expect((await w.cli("doctor")).stdout).toMatch(/warn +pause .*unpause --tenant T1 --provider salesforce/);
    w.clock.advance({ days: 20 });
    await w.app.vault.upkeep();
    expect(w.sf.counts.refreshes).toBe(1);
    expect((await w.cli("unpause")).stdout).toMatch(/none was lifted.\nCalls are paused/);
    expect((await w.cli("unpause --tenant T1 --provider salesforce")).stdout).toBe("Lifted.\nNothing is paused.\n");
    expect((await call()).status).toBe(200);
    expect((await w.cli("pause --user=")).code).toBe(1);
  });

  test("outlasts revoke, a key's rotation, and a backup and its restore", async () => {
    const w = await startConnected();
    const [file, keys] = [`${scratchFolder()}/backup`, generateKey()];
    await w.cli("pause --tenant T1");
    await w.cli("revoke --all --yes");
    await w.app.stop();
    expect((await w.cli("keys rotate", { VAULT_KEYS: `${keys},${w.key}` })).code).toBe(0);
    await w.cli(`backup ${file}`);
    await w.cli("unpause --tenant T1", { VAULT_KEYS: keys });
    expect((await w.cli(`restore ${file} --yes`, { VAULT_KEYS: keys })).code).toBe(0);
    const { vault } = await w.start({ VAULT_KEYS: keys });
    await w.connect(w.ada, "ada");

    await expect(vault.connection(ADA).fetch(ECHO)).rejects.toMatchObject(PAUSED);
    expect(await w.sql(`SELECT "dueAt" FROM vault_ticket WHERE kind = 'pauses'`)).toEqual([{ dueAt: 0 }]);
  });

  test("mends a damaged record, which stops everything until then; an erasure takes its person's pause", async () => {
    const w = await startConnected();
    await w.cli("pause --tenant T1 --user UBOB");
    await w.cli("erase --tenant T1 --user UBOB --yes");
    expect(await w.app.vault.metrics()).toContain('bolt_vault_pauses{by="operator"} 0');
    await w.sql("UPDATE vault_ticket SET sealed = zeroblob(99) WHERE kind = 'pauses'");

    await expect(w.whoAmI()).rejects.toMatchObject(PAUSED);
    await w.cli("unpause");
    expect(await w.whoAmI()).toBe("ada");
  });
});

test("a delegation's writes are recorded under its ID, and stopped at the HTTP API and the MCP endpoint", async () => {
  const w = await startConnected({ env: { VAULT_AUDIT_CALLS: "writes" } });
  const { token, mcpUrl } = await w.app.vault.delegate({ tenantId: "T1", userId: "UADA", providers: ["salesforce"] });
  const headers = { authorization: `Bearer ${token}` };
  const write = () => fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, { ...POST, headers });
  expect((await write()).status).toBe(200);
  await w.app.vault.pause({ userId: "UADA", writesOnly: true });
  const body = mcp.rpc("tools/call", { name: "salesforce_request", arguments: { method: "POST", path: ECHO } });

  expect(await (await write()).json()).toMatchObject(PAUSED);
  const reply = await fetch(mcpUrl, { ...POST, body, headers: { ...headers, ...mcp.JSON_RPC } });
  expect(await reply.text()).toContain("paused for now");
  const [delegation] = await w.sql("SELECT id FROM vault_ticket WHERE kind = 'delegation'");
  const calls = await w.sql("SELECT call FROM vault_audit_event WHERE action = 'call'");
  expect(calls.map(({ call }) => JSON.parse(String(call)).delegationId)).toEqual([delegation?.id]);
});

test("an instance that cannot read the pauses sends nothing", async () => {
  const { w, job, sent } = await start();
  await w.sql("ALTER TABLE vault_ticket RENAME TO away");
  expect([await outcome(job.fetch(ECHO)), sent()]).toEqual(["store_unavailable", []]);
  await w.sql("ALTER TABLE away RENAME TO vault_ticket");
});

test("a tool that is running behind the MCP endpoint is cut off, and its caller is told that it was sent", async () => {
  const w = await mcp.startMcpWorld();
  const vault = await w.instance();
  await w.join(vault);
  const { token, mcpUrl } = await vault.delegate({ tenantId: mcp.ADA.tenantId, userId: "ada", providers: ["notes"] });
  w.server.delay = () => vault.pause({ writesOnly: true }).then(() => new Promise(() => {}));
  const body = mcp.rpc("tools/call", { name: "notes_call", arguments: { name: "add_note", arguments: { text: "x" } } });
  const reply = await fetch(mcpUrl, { ...POST, body, headers: { authorization: `Bearer ${token}`, ...mcp.JSON_RPC } });

  expect(await reply.text()).toContain("was sent to Notes, and its reply was cut off by a pause");
  expect(w.server.notes).toEqual(["x"]);
});
