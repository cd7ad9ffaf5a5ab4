import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { expect, onTestFinished, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { JSON_RPC, rpc, startMcpWorld } from "./world.ts";

async function startApi(flags = "") {
  const w = await startMcpWorld({ env: { NOTES_READ_ONLY_TOOLS: "whoami" } });
  const app = await w.start();
  const created = await w.cli(`api-key create --name agent --tenant T1 --provider notes --json ${flags}`.trim());
  const headers = { authorization: `Bearer ${JSON.parse(created.stdout).key}`, "vault-user": "UADA" };
  const url = new URL(`${app.url}/v1/proxy/notes`);
  const post = (body: string) => fetch(url, { method: "POST", headers: { ...headers, ...JSON_RPC }, body });
  /** Follows the link that a refused call gives. */
  const mend = async (body: string) => {
    const refusal = (await (await post(body)).json()) as { reason: string; connect_url: string };
    await w.say(w.ada, `/vault confirm ${(await new Browser().open(refusal.connect_url)).byId("code")}`);
    return refusal.reason;
  };
  expect(await mend(rpc("tools/list"))).toBe("not_connected");

  const client = new Client({ name: "agent", version: "1.0.0" });
  const streams: number[] = [];
  const watching: typeof fetch = async (input, init) => {
    const response = await fetch(input, init);
    if (init?.method === "GET") streams.push(response.status);
    return response;
  };
  const transport = new StreamableHTTPClientTransport(url, { requestInit: { headers }, fetch: watching });
  await client.connect(transport);
  onTestFinished(() => client.close());
  return { ...w, app, client, transport, streams, post, mend };
}

test("an agent gets per-person MCP with two headers: sessions, event streams and more scopes", async () => {
  const w = await startApi();
  const heard: string[] = [];
  w.client.setNotificationHandler(ToolListChangedNotificationSchema, ({ method }) => void heard.push(method));
  w.server.toolScopes.add_note = ["write"];
  const adding = { name: "add_note", arguments: { text: "hello" } };

  await expect.poll(() => w.streams).toEqual([200]);
  w.server.announceNewTools();
  await expect.poll(() => heard).toHaveLength(1);
  expect(await w.mend(rpc("tools/call", adding))).toBe("missing_scope");
  await w.client.callTool(adding);

  expect(w.server.notes).toEqual(["hello"]);
  await w.client.close();
  await expect.poll(() => w.server.openStreams).toBe(0);
});

test("a read-only key can list, call a tool that is named as read-only and end its session, and no more", async () => {
  const w = await startApi("--read-only");
  const adding = rpc("tools/call", { name: "add_note", arguments: { text: "hello" } });

  expect((await w.client.listTools()).tools).toHaveLength(2);
  expect((await w.client.callTool({ name: "whoami" })).content).toEqual([{ type: "text", text: "ada" }]);
  for (const body of [adding, `[${rpc("tools/list")},${adding}]`]) {
    const { status, headers } = await w.post(body);
    expect([status, headers.get("vault-error")]).toEqual([403, "forbidden"]);
  }
  await w.transport.terminateSession();

  expect([w.server.notes, w.server.sessions.size]).toEqual([[], 0]);
});

test("a refusal keeps its status and fields, and is a JSON-RPC error too, for MCP clients alone", async () => {
  const w = await startApi();
  w.server.toolScopes.add_note = ["write"];
  const refused = await w.post(rpc("tools/call", { name: "add_note", arguments: { text: "hello" } }));
  const body = await refused.json();
  const keyless = async (headers: Record<string, string>) =>
    (await fetch(`${w.url}/v1/proxy/notes`, { method: "POST", headers, body: rpc("ping") })).json();

  expect([refused.status, body.code, body.reason]).toEqual([409, "needs_connection", "missing_scope"]);
  expect(body).toMatchObject({
    jsonrpc: "2.0",
    id: 1,
    error: { code: -32000, message: body.message, data: { code: body.code, connect_url: body.connect_url } },
  });
  expect(await keyless(JSON_RPC)).toMatchObject({ id: null, error: { data: { code: "invalid_key" } } });
  expect(Object.keys(await keyless({}))).toEqual(["code", "message", "request_id"]);
});

test("doctor discovers the server, registers nothing, and says what is lacking", async () => {
  const w = await startMcpWorld();
  const { issuer } = w.server;

  expect((await w.cli("doctor")).stdout).toMatch(/warn +notes +People will connect at.*may keep it for approved apps/s);
  issuer.metadata = { registration_endpoint: undefined };
  expect((await w.cli("doctor")).stdout).toMatch(/notes +.*cannot register itself.*NOTES_CLIENT_ID/s);
  expect((await w.cli("doctor", { NOTES_CLIENT_ID: "unknown" })).stdout).toContain("refused this app (invalid_client)");
  expect(issuer.registrations).toBe(0);
});

test("stopping the app ends an open event stream, and is no error", async () => {
  const w = await startApi();
  await expect.poll(() => w.streams).toEqual([200]);
  const logged = w.logs.length;
  await w.app.stop();

  await expect.poll(() => w.server.openStreams).toBe(0);
  expect(w.logs.slice(logged).filter(({ level }) => level !== "info")).toEqual([]);
});
