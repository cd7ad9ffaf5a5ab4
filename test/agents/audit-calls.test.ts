// The audit's record of each call.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import type { VaultOptions } from "../../src/index.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { DATABASES, type DatabaseKind, scratchFolder } from "../support/database.ts";
import { host, whoAmI } from "../support/host.ts";
import { startAppWorld, startWorld, type World } from "../support/world.ts";
import { saying, withButtons } from "./agent.ts";

async function start(options: Partial<VaultOptions>, database?: DatabaseKind) {
  const w = await startWorld({ database });
  const hosted = await host(w, { vault: { auditCalls: "writes", ...options } });
  await w.connect(w.ada, "ada");
  return { w, ...hosted, sent: () => w.sf.requests.filter(({ endpoint }) => endpoint === "api") };
}

async function recorded(w: World, ...actions: string[]) {
  const rows = await w.sql("SELECT * FROM vault_audit_event ORDER BY id");
  return rows
    .filter(({ action }) => (actions.length > 0 ? actions : ["call", "call_ended"]).includes(String(action)))
    .map((row) => ({ ...row, call: JSON.parse(String(row.call)) }));
}

test.each(DATABASES)("an approved write says who, where, what and how it ended, on %s", async (database) => {
  const { w, app, vault, stop } = await start({ policy: () => ({ decision: "ask", remember: "thread" }) }, database);
  const requestIds: string[] = [];
  app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
    requestIds.push(context.vault.requestId);
    const init = { method: "POST", body: "hush-body", headers: { "x-note": "hush-header" } };
    await context.connections.salesforce.fetch(`${ECHO}?q=hush-query`, init);
    await context.vault.reply("done");
  });
  await w.ada.mention("go", { threadTs: "1.000001" });
  await w.ada.click(await w.ada.next(withButtons), "Allow in this thread");
  await w.ada.next(saying("done"));
  await w.ada.mention("again", { threadTs: "1.000001" });
  await w.ada.next(saying("done"));
  await stop();

  const [begun, ended, again] = await recorded(w);
  expect(begun).toMatchObject({ action: "call", ...ADA, actor: "UADA", detail: "write" });
  expect(begun?.call).toEqual({
    ...{ id: expect.any(String), method: "POST", path: ECHO, account: expect.any(String) },
    ...{ channelId: "CT1GENERAL", threadId: "1.000001", requestId: requestIds[0] },
    ...{ policy: "ask", approval: "card", approvedBy: "UADA" },
  });
  expect(ended).toMatchObject({ action: "call_ended", call: { ...begun?.call, outcome: "sent", status: 200 } });
  expect(again?.call).toMatchObject({ approval: "allowance", approvedBy: "UADA", requestId: requestIds[1] });
  const stored = JSON.stringify(await w.sql("SELECT detail, call FROM vault_audit_event"));
  expect(["hush", ...w.sf.issued].filter((secret) => stored.includes(secret))).toEqual([]);
  expect(JSON.stringify(w.logs)).not.toMatch(/echo|hush/);
});

test.each([
  [undefined, []],
  ["writes", ["call TOKEN", "call_ended TOKEN"]],
  ["all", ["call GET", "call TOKEN", "call_ended TOKEN"]],
] as const)("auditCalls %s records %j of a read and a token", async (auditCalls, expected) => {
  const { w, vault, stop } = await start({ auditCalls });
  await whoAmI(vault.connection(ADA));
  await vault.connection(ADA).accessToken();
  await stop();

  expect((await recorded(w)).map((row) => `${Reflect.get(row, "action")} ${row.call.method}`).sort()).toEqual(expected);
});

test("a write is in the database when it reaches the provider, and one with no reply has an unknown outcome", async () => {
  const { w, vault, stop } = await start({});
  const gate = w.sf.faults.hold("api", "after");
  const writing = vault.connection(ADA).fetch(`${ECHO}?_method=DELETE`, { method: "POST" });
  await gate.arrived;
  const seen = await recorded(w);
  gate.drop();
  await expect(writing).rejects.toMatchObject({ code: "provider_unavailable" });
  await stop();

  expect(seen).toMatchObject([{ action: "call", call: { method: "POST", override: "DELETE" } }]);
  expect((await recorded(w, "call_ended"))[0]?.call.outcome).toBe("outcome_unknown");
});

test("a write that cannot be recorded is not sent, while reads go on", async () => {
  const { w, vault, sent } = await start({ auditCalls: "all" });
  await w.sql("CREATE TRIGGER refuse BEFORE INSERT ON vault_audit_event BEGIN SELECT RAISE(FAIL, 'no'); END");
  const job = vault.connection(ADA);

  await expect(job.fetch(ECHO, { method: "DELETE" })).rejects.toMatchObject({ code: "store_unavailable" });
  await expect(job.accessToken()).rejects.toMatchObject({ code: "store_unavailable" });
  expect([sent(), await whoAmI(job)]).toEqual([[], "I am ada"]);
  await w.sql("DROP TRIGGER refuse");
  await expect.poll(() => recorded(w, "call"), { timeout: 10_000 }).toMatchObject([{ detail: "read" }]);
});

test("a denied call says what it was, and a proposal's write names the proposal", async () => {
  const { w, vault, stop } = await start({ policy: ({ method }) => (method === "DELETE" ? "deny" : "allow") });
  await expect(vault.connection(ADA).fetch(ECHO, { method: "DELETE" })).rejects.toThrow();
  const { id } = await vault.connection(ADA).propose(ECHO, { method: "POST" });
  await w.ada.click(await w.ada.next(withButtons), "Approve");
  await expect.poll(() => vault.proposal(id)).toMatchObject({ status: "sent" });
  await stop();

  expect(await recorded(w, "call_denied", "call")).toMatchObject([
    { action: "call_denied", call: { method: "DELETE", path: ECHO, policy: "deny" } },
    { action: "call", actor: "job", call: { proposalId: id, approvedBy: "UADA" } },
  ]);
});

test("the HTTP API's write names its key, and the export has the details as JSON", async () => {
  const w = await startAppWorld({ env: { VAULT_AUDIT_CALLS: "Writes" } });
  await w.connect(w.ada, "ada");
  const made = JSON.parse((await w.cli("api-key create --name x --tenant T1 --provider salesforce --json")).stdout);
  const headers = { authorization: `Bearer ${made.key}`, "vault-user": "UADA" };
  await fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, { method: "DELETE", headers });

  expect(JSON.parse((await w.cli("audit --action call")).stdout)).toMatchObject({
    actor: `key:${made.id}`,
    call: { method: "DELETE", path: ECHO, requestId: expect.any(String) },
  });
});

test.each(DATABASES)("erasure reaches an approver, and a call that ends after it, on %s", async (database) => {
  const { w, app, vault, stop } = await start({ policy: () => "ask" }, database);
  await w.connect(w.ada, "bob", "/vault admin share salesforce");
  app.event("app_mention", vault.require({ provider: "salesforce", team: true }), async ({ context }) => {
    await context.teamConnections.salesforce.fetch(`${ECHO}/UBOB`, { method: "POST" });
    await context.vault.reply("done");
  });
  const gate = w.sf.faults.hold("api");
  await w.bob.mention("go");
  await w.bob.click(await w.bob.next(withButtons), "Approve");
  await gate.arrived;
  expect((await w.cli("erase --tenant T1 --user UBOB --yes")).code).toBe(0);
  gate.open();
  await stop();

  const kept = { userId: "@team", actor: "@erased", call: { method: "POST", approvedBy: "@erased" } };
  expect(await recorded(w)).toMatchObject([kept, kept]);
  expect(JSON.stringify(await w.sql(`SELECT "userId", actor, call FROM vault_audit_event`))).not.toContain("UBOB");
});

test("init turns it on for a new app, and a wrong value is refused", async () => {
  const w = await startWorld();
  const folder = scratchFolder();
  await w.cli("init --public-url https://bot.example.com", {}, folder);

  expect(readFileSync(`${folder}/.env`, "utf8")).toContain("\nVAULT_AUDIT_CALLS=writes\n");
  await expect(w.vault({ auditCalls: true as never })).rejects.toThrow('"writes" or "all"');
  await expect(w.start({ VAULT_AUDIT_CALLS: "yes" })).rejects.toThrow("writes, all or off");
});
