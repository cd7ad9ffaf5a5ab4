// What real servers answer at the MCP endpoint itself.
import { describe, expect, test } from "vitest";
import { SDKS } from "./clients.ts";
import { ADA, JSON_RPC, rpc, startMcpWorld } from "./world.ts";

const adding = { method: "POST", headers: JSON_RPC, body: rpc("tools/call", { name: "add_note", arguments: {} }) };

describe.each([
  ["/mcp/", "/mcp"],
  ["/mcp", "/mcp/"],
])("configured as %s and served at %s", (configured, path) => {
  async function start() {
    const w = await startMcpWorld({ server: { path } });
    const url = new URL(configured, w.server.url).href;
    const vault = await w.instance({ url });
    await w.join(vault);
    return { ...w, url, fetch: vault.connection(ADA).fetch };
  }

  test.for(Object.entries(SDKS))("works for %s, and a write runs once", async ([, open]) => {
    const w = await start();
    const client = await open(w.url, { fetch: w.fetch });
    w.server.issuer.expireAccessTokens();

    await client.call("add_note", { text: "hello" }).finally(() => client.close());

    expect([w.server.notes, w.server.issuer.consents[0]?.scopes]).toEqual([["hello"], ["read"]]);
  });

  test("follows no other redirect", async () => {
    const w = await start();

    for (const elsewhere of ["/other", configured, w.server.url.replace("127.0.0.1", "localhost")]) {
      w.server.otherSlashLeadsTo = elsewhere;
      expect((await w.fetch("/", adding)).status).toBe(307);
    }
    expect(w.server.bearers).toEqual([]);
  });
});

describe("a 401 to a new token", () => {
  test("on an old session is a 404, costs one refresh, and a new session works at once", async () => {
    const w = await startMcpWorld();
    w.server.tiesSessionsToTokens = true;
    const vault = await w.instance();
    await w.join(vault);
    const old = await w.client(vault.connection(ADA));
    await expect.poll(() => w.server.openStreams).toBe(1);
    w.server.issuer.expireAccessTokens();

    for (const text of ["first", "second"])
      await expect(old.call("add_note", { text })).rejects.toMatchObject({ code: 404 });
    await (await w.client(vault.connection(ADA))).call("add_note", { text: "third" });

    expect([w.server.notes, w.server.issuer.refreshes]).toEqual([["third"], 1]);
    expect(w.logs.filter(({ action }) => action === "token_rejected")).toEqual([]);
  });

  test("on a new session too is the token's fault", async () => {
    const w = await startMcpWorld();
    const vault = await w.instance();
    await w.join(vault);
    const old = await w.client(vault.connection(ADA));
    w.server.issuer.refusesAllTokens = true;

    await expect(old.call("whoami")).rejects.toMatchObject({ code: 404 });
    await expect(w.client(vault.connection(ADA))).rejects.toMatchObject({ code: "token_rejected" });
    expect(w.server.issuer.refreshes).toBe(1);
  });
});
