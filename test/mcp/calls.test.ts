import { describe, expect, test } from "vitest";
import type { VaultOptions } from "../../src/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { host } from "../support/host.ts";
import { linkIn } from "../support/world.ts";
import { ADA, JSON_RPC, rpc, startMcpWorld } from "./world.ts";

const LIST = rpc("tools/list");
const WHOAMI = rpc("tools/call", { name: "whoami" });
const CALL = '{"jsonrpc":"2.0","id":1,"method":"tools/call"';

test("a policy is told a read from a write by the body, and what is in doubt is a write", async () => {
  const w = await startMcpWorld();
  let seen: object | undefined;
  const policy: VaultOptions["policy"] = ({ writes, tool }) => {
    seen = { writes, tool };
    return "deny";
  };
  const vault = await w.instance({ readOnlyTools: ["whoami"] }, { policy });
  await w.join(vault);
  const cases: [body: string | Uint8Array, headers: object, writes: boolean, tool?: string][] = [
    [rpc("initialize"), {}, false],
    [LIST, { "mcp-method": "tools/list" }, false],
    [Buffer.from(LIST), { "content-type": "application/json; charset=utf-8" }, false],
    [rpc("resources/read", { uri: "notes://1" }), { "mcp-name": "notes://1" }, false],
    ['{"jsonrpc":"2.0","id":1,"result":{}}', {}, false],
    [WHOAMI, { "mcp-name": `=?base64?${btoa("whoami")}?=` }, false, "whoami"],
    [rpc("tools/call", { name: "whoami", arguments: { a: ['"b":', { c: "\\" }] } }), {}, false, "whoami"],
    [rpc("tools/call", { name: "add_note" }), {}, true, "add_note"],
    [rpc("notes/wipe"), {}, true],
    [`[${LIST}]`, {}, true],
    ['{"jsonrpc":"2.0","id":1,"result":{"action":"accept"}}', {}, true],
    [`${CALL},"method":"tools/list"}`, {}, true],
    [`${CALL},"\\u006dethod":"tools/list"}`, {}, true],
    [`${CALL},"params":{"name":"add_note","name":"whoami"}}`, {}, true],
    [`${CALL},"params":{"name":"whoami","Name":"add_note"}}`, {}, true],
    ['{"jsonrpc":"2.0","id":1,"method":"tools/list","Method":"tools/call"}', {}, true],
    [`${LIST}\n${WHOAMI}`, {}, true],
    ["", {}, true],
    [Buffer.from(LIST, "utf16le"), {}, true],
    [LIST, { "content-encoding": "gzip" }, true],
    [LIST, { "content-type": "application/json; charset=utf-7" }, true],
    [LIST, { "mcp-method": "tools/call" }, true],
    [LIST, { "mcp-name": "add_note" }, true],
    [WHOAMI, { "mcp-name": "add_note" }, true],
  ];

  for (const [body, headers, writes, tool] of cases) {
    const sending = vault.connection(ADA).fetch("/", { method: "POST", headers: { ...JSON_RPC, ...headers }, body });
    await expect(sending).rejects.toMatchObject({ code: "call_denied" });
    expect(seen, `${body} ${JSON.stringify(headers)}`).toEqual({ writes, tool });
  }
  expect(w.server.bearers).toEqual([]);
});

test("a message may be nested 200 deep, and a deeper one is refused unsent", async () => {
  const w = await startMcpWorld();
  const vault = await w.instance({}, { policy: () => "deny" });
  await w.join(vault);
  const send = (depth: number, text = "") => {
    const nested = `${"[".repeat(depth - 3)}${JSON.stringify(text)}${"]".repeat(depth - 3)}`;
    const body = `${CALL},"params":{"name":"add_note","arguments":{"text":${nested}}}}`;
    return vault.connection(ADA).fetch("/", { method: "POST", headers: JSON_RPC, body });
  };

  await expect(send(200, '\\"[{'.repeat(500))).rejects.toMatchObject({ code: "call_denied" });
  for (const depth of [201, 2_500_000]) {
    await expect(send(depth)).rejects.toMatchObject({
      code: "invalid_argument",
      message: expect.stringContaining("200 deep"),
    });
  }
  expect(w.server.bearers).toEqual([]);
});

describe("insufficient_scope", () => {
  test.for(["require", "onDemand"])(
    "prompts for the union of scopes behind %s, and the write happens once",
    async (gate) => {
      const w = await startMcpWorld();
      w.server.toolScopes.add_note = ["write"];
      const answers: unknown[] = [];
      const { app, vault } = await host(w, { vault: { providers: [w.provider()] } });
      app.command("/note", gate === "require" ? vault.require("notes") : vault.onDemand(), async ({ ack, context }) => {
        await ack();
        const client = await w.client(context.connections?.notes ?? (await context.vault.connect("notes")));
        await client.list();
        answers.push(await client.call("add_note", { text: "hello" }));
      });
      const links = () => [...new Set(w.slack.transcript.join().match(/http:[^"\\]+\/connect\/start\?link=[\w-]+/g))];

      await w.ada.command("/note");
      for (const round of [0, 1]) {
        await expect.poll(() => links().length).toBe(round + 1);
        await w.say(w.ada, `/vault confirm ${(await new Browser().open(links()[round]!)).byId("code")}`);
      }

      await expect.poll(() => answers).toHaveLength(1);
      expect(w.server.notes).toEqual(["hello"]);
      expect(w.server.issuer.consents.map(({ scopes }) => scopes)).toEqual([["read"], ["read", "write"]]);
    },
  );

  test("leaves other calls working, and does not ask twice for a scope that was withheld", async () => {
    const w = await startMcpWorld();
    w.server.toolScopes.add_note = ["write"];
    w.server.issuer.withheldScopes = ["write"];
    const vault = await w.instance();
    await w.join(vault);
    const client = await w.client(vault.connection(ADA));

    await expect(client.call("add_note")).rejects.toMatchObject({ code: "needs_connection", reason: "missing_scope" });
    expect(await client.call("whoami")).toBe("ada");
    await w.join(vault);

    await expect(client.call("add_note")).rejects.toMatchObject({ code: "scope_refused" });
  });

  test("stops after three consents to a server that always wants another scope", async () => {
    const w = await startMcpWorld();
    const vault = await w.instance();
    await w.join(vault);
    const client = await w.client(vault.connection(ADA));
    const codes: string[] = [];

    for (const scope of "abcd") {
      w.server.toolScopes.whoami = [scope];
      await client.call("whoami").catch((error) => codes.push(error.code));
      await w.join(vault);
    }

    expect(codes).toEqual([...Array(3).fill("needs_connection"), "scope_refused"]);
  });
});

test("a listener that has only shaken hands and listed runs again after its grant has died", async () => {
  const w = await startMcpWorld();
  const answers: unknown[] = [];
  const { app, vault } = await host(w, { vault: { providers: [w.provider()] } });
  let runs = 0;
  app.command("/note", vault.require("notes"), async ({ ack, context }) => {
    await ack();
    const client = await w.client(context.connections.notes);
    await client.list();
    if (++runs === 1) w.server.issuer.grants[0]!.isEnded = true;
    answers.push(await client.call("add_note", { text: "hello" }));
  });
  const confirm = async (link: string) =>
    w.say(w.ada, `/vault confirm ${(await new Browser().open(link)).byId("code")}`);
  await confirm(linkIn(await w.say(w.ada, "/vault connect notes")));

  await confirm(linkIn(await w.say(w.ada, "/note")));

  await expect.poll(() => answers).toHaveLength(1);
  expect(w.server.notes).toEqual(["hello"]);
  expect(runs).toBe(2);
});
