// The official clients give up on a call that waits for approval, and the model tries again.
import * as v2 from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { describe, expect, onTestFinished, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { host } from "../support/host.ts";
import { startMcpWorld } from "./world.ts";

const OWNER = { tenantId: "T1", userId: "UADA", provider: "notes" };
const INFO = { name: "test", version: "1.0.0" };
const CALL = { name: "add_note", arguments: { text: "once" } };
const policy = ({ writes }) => (writes ? "ask" : "allow");

/** Each gives a function that calls the tool. A time-out and a signal take the same path in both. */
const CLIENTS = {
  "@modelcontextprotocol/sdk": async (url, options) => {
    const client = new Client(INFO);
    await client.connect(new StreamableHTTPClientTransport(url, options));
    onTestFinished(() => client.close());
    return (how = {}) => client.callTool(CALL, undefined, how);
  },
  "@modelcontextprotocol/client": async (url, options) => {
    const client = new v2.Client(INFO);
    await client.connect(new v2.StreamableHTTPClientTransport(url, options));
    onTestFinished(() => client.close());
    return (how = {}) => client.callTool(CALL, how);
  },
};

describe.each(Object.keys(CLIENTS))("%s", (name) => {
  test.each(["a connection", "the HTTP API on two instances"])("runs the tool once, through %s", async (way) => {
    const w = await startMcpWorld();
    const start = () => host(w, { vault: { providers: [w.provider()], policy } });
    const { vault } = await start();
    await vault.confirm({ ...OWNER, code: (await new Browser().open(await vault.connectUrl(OWNER))).byId("code") });
    await w.ada.next();
    let call = await CLIENTS[name](new URL(w.server.url), { fetch: vault.connection(OWNER).fetch });
    if (way !== "a connection") {
      const { key } = JSON.parse((await w.cli("api-key create --name x --tenant T1 --provider notes --json")).stdout);
      const vaults = [vault, (await start()).vault];
      let turn = 0;
      const fetch = (url, init) => vaults[turn++ % 2].handleRequest(new Request(url, init), { waitUntil() {} });
      const requestInit = { headers: { authorization: `Bearer ${key}`, "vault-user": "UADA" } };
      call = await CLIENTS[name](new URL(`${w.url}/v1/proxy/notes/`), { fetch, requestInit });
    }
    const giveUp = new AbortController();
    const first = call({ signal: giveUp.signal }).catch(() => "gave up");
    const card = await w.ada.next();
    giveUp.abort();
    await expect.poll(() => w.logs.filter(({ detail }) => /cancelled/.test(detail))).not.toEqual([]);
    await (await w.ada.click(card, "Approve")).reply();
    expect([await first, w.server.notes]).toEqual(["gave up", []]);

    await call();
    expect([w.server.notes, w.ada.unread.filter(({ buttons }) => buttons.length > 0)]).toEqual([["once"], []]);
  });
});
