// What a delegation reaches, and all that ends it.
import { describe, expect, test } from "vitest";
import type { PolicyCall } from "../../src/index.ts";
import { JSON_RPC, rpc } from "../mcp/world.ts";
import { ECHO } from "../support/connected.ts";
import { DATABASES } from "../support/database.ts";
import { ADA, agentOf, askForWrites, startDelegating, TASK, THREAD } from "./world.ts";

type World = Awaited<ReturnType<typeof startDelegating>>;

const send = (w: World, token: string, path: string, init: RequestInit = {}) =>
  fetch(w.url + path, { ...init, headers: { authorization: `Bearer ${token}`, ...init.headers } });
const echo = (w: World, token: string, headers = {}) => send(w, token, `/v1/proxy/salesforce${ECHO}`, { headers });
const toNotes = (w: World, token: string, body: string) =>
  send(w, token, "/v1/proxy/notes", { method: "POST", headers: JSON_RPC, body });

async function createKey(w: World, flags = ""): Promise<{ id: string; key: string }> {
  return JSON.parse(
    (
      await w.cli(`api-key create --name helpdesk --tenant T1 --json --provider ${flags}`, {
        CUSTOM_PROVIDERS: "notes",
      })
    ).stdout,
  );
}
const post = (w: World, key: string, body: object, user = "UADA") =>
  send(w, key, "/v1/delegations", { method: "POST", headers: { "vault-user": user }, body: JSON.stringify(body) });
const tokenIn = async (response: Response) => ((await response.json()) as { token: string }).token;

describe.each(DATABASES)("on %s", (database) => {
  test("calls on two instances make one prompt, hold no link, and go on once the person connects", async () => {
    const w = await startDelegating({ database });
    await w.instance();
    const { token } = await w.delegate({ waitMs: 0 });
    const refusals = await Promise.all([1, 2, 3, 4].map(() => echo(w, token)));
    await echo(w, token);

    expect(refusals.map(({ status }) => status)).toEqual([409, 409, 409, 409]);
    expect(await refusals[0]!.json()).toMatchObject({ connect_url: null, message: expect.stringContaining("again") });
    expect(w.questions()).toMatchObject([{ private: true, threadTs: THREAD }]);
    await w.accept(w.questions()[0]!);
    expect(await (await echo(w, token)).json()).toMatchObject({ account: "ada" });
    expect(w.ada.inbox.filter(({ text }) => /ask again/i.test(text))).toEqual([]);
    expect(await w.sql("SELECT id FROM vault_ticket WHERE kind = 'delegation'")).toHaveLength(1);
    expect(JSON.stringify([w.logs, await w.sql("SELECT id FROM vault_ticket")])).not.toContain(token);
  });
});

test.each(["revoke()", "its time", "a deleted message", "Not now", "deactivation", "erasure", "revoke --all"])(
  "%s ends it, and the call that waits on it",
  async (how) => {
    const w = await startDelegating();
    await w.instance();
    const delegation = await w.delegate({ waitMs: 300_000, ttlMs: 60_000 });
    const waiting = (await agentOf(delegation)).call("notes_tools");
    const prompt = await w.next(/Connect/);
    const previous_message = { ts: delegation.ts, user: "UADA", thread_ts: THREAD };

    if (how === "revoke()") await delegation.revoke();
    if (how === "its time") w.clock.advance({ minutes: 1 });
    if (how === "a deleted message")
      await w.ada.cause({ type: "message", subtype: "message_deleted", channel: prompt.channelId, previous_message });
    if (how === "Not now") expect((await (await w.ada.click(prompt, "Not now")).reply()).text).toContain("All right");
    if (how === "deactivation") await w.slack.deliver(w.slack.deactivate("UADA"));
    if (how === "erasure") await w.cli("erase --tenant T1 --user UADA --yes");
    if (how === "revoke --all") await w.join("salesforce").then(() => w.cli("revoke --all --yes"));

    expect(await waiting).toMatch(/^Error: This delegation has ended/);
    expect([(await echo(w, delegation.token)).status, (await echo(w, delegation.token)).status]).toEqual([401, 401]);
  },
);

test("revoking it withdraws its card", async () => {
  const w = await startDelegating({ policy: askForWrites });
  await w.join("salesforce");
  const delegation = await w.delegate();
  const waiting = (await agentOf(delegation)).call("salesforce_request", TASK);
  const card = await w.next(/Approve/);
  await delegation.revoke();

  expect(await waiting).toMatch(/^Error/);
  await (await w.ada.click(card, "Approve")).reply();
  expect(w.sf.org.tasks).toEqual([]);
});

test("its limits hold at /v1/proxy as at /v1/mcp, before anyone is asked to connect", async () => {
  const w = await startDelegating();
  const named = await w.delegate({ providers: ["notes"], tools: { notes: ["whoami"] } });
  const reading = await w.delegate({ readOnly: true });
  const adding = rpc("tools/call", { name: "add_note", arguments: { text: "x" } });

  const responses = await Promise.all([
    echo(w, named.token),
    echo(w, reading.token, { "vault-user": "UBOB" }),
    echo(w, reading.token, { "vault-user": "team" }),
    toNotes(w, named.token, adding),
    toNotes(w, named.token, `[${adding}]`),
    toNotes(w, reading.token, adding),
    send(w, reading.token, `/v1/proxy/salesforce${ECHO}?_method=DELETE`),
    post(w, reading.token, { providers: ["notes"] }),
  ]);
  expect(responses.map(({ status }) => status)).toEqual(Array(8).fill(403));
  for (const delegation of [named, reading]) {
    const agent = await agentOf(delegation);
    expect(await agent.call("notes__add_note", { text: "x" })).toMatch(/^Error: This delegation/);
    expect(await agent.call("notes_call", { name: "add_note" })).toMatch(/^Error: This delegation/);
    expect(await agent.call("salesforce_request", TASK)).toMatch(/^Error/);
  }
  expect(w.questions()).toEqual([]);

  await w.join("notes");
  expect(await (await agentOf(named)).list()).toEqual(["notes__whoami", "notes_call"]);
});

test.each([
  [{ providers: ["github"] }, "only notes, wiki, salesforce"],
  [{ providers: [] }, "providers"],
  [{ readonly: true }, "readonly"],
  [{ ttlMs: 86_400_001 }, "ttlMs"],
  [{ tools: { salesforce: ["query"] } }, "MCP servers"],
])("%o is refused", async (options, said) => {
  const w = await startDelegating();

  await expect(w.delegate(options)).rejects.toMatchObject({
    code: "invalid_argument",
    message: expect.stringContaining(said),
  });
});

test("a job's asks by DM where the bot cannot post, and its fetch needs no network and goes nowhere else", async () => {
  const w = await startDelegating();
  const delegation = await w.app.vault.delegate({
    ...ADA,
    providers: ["salesforce"],
    channelId: "C404",
    threadId: THREAD,
  });
  const calling = delegation.fetch(`${w.url}/v1/proxy/salesforce${ECHO}`);
  const prompt = await w.next(/Connect/);
  await w.accept(prompt);

  expect(prompt.channelId).toMatch(/^D/);
  expect(await (await calling).json()).toMatchObject({ account: "ada" });
  await expect(delegation.fetch(w.sf.url)).rejects.toMatchObject({ code: "host_not_allowed" });
  const team = { tenantId: "T1", userId: "@team", providers: ["salesforce"] };
  await expect(w.app.vault.delegate(team)).rejects.toMatchObject({ code: "invalid_argument" });
});

test("a key's is no wider than the key, proves no channel, and ends with the key", async () => {
  const seen: PolicyCall[] = [];
  const w = await startDelegating({ policy: (call) => (seen.push(call) && call.writes ? "ask" : "allow") });
  await w.join("salesforce");
  const [{ id, key }, narrow] = await Promise.all([
    createKey(w, "salesforce"),
    createKey(w, "salesforce --read-only --user UADA"),
  ]);
  const providers = ["salesforce"];
  const refused = [
    post(w, key, { providers: ["notes"] }),
    post(w, key, { providers }, "team"),
    post(w, narrow.key, { providers }, "UBOB"),
    post(w, key, { providers, ttl: 5 }),
    send(w, key, "/v1/mcp", { method: "POST" }),
  ];
  expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([403, 403, 403, 400, 401]);
  const mcpUrl = `${w.url}/v1/mcp`;
  const reader = await agentOf({
    mcpUrl,
    token: await tokenIn(await post(w, narrow.key, { providers, read_only: false })),
  });
  expect(await reader.call("salesforce_request", TASK)).toContain("read-only");

  const own = await w.delegate();
  await echo(w, own.token);
  const { channelId } = seen[0]!;
  const token = await tokenIn(await post(w, key, { providers, channel_id: channelId, thread_id: THREAD }));
  const writing = (await agentOf({ mcpUrl, token })).call("salesforce_request", TASK);
  const card = await w.next(/Approve/);
  expect(card).toMatchObject({ channelId, threadTs: THREAD, text: expect.stringContaining("helpdesk") });
  expect(seen).toMatchObject([
    { actor: "UADA", userId: "UADA", channelId: expect.any(String), threadId: THREAD },
    { actor: `key:${id}`, userId: "UADA", channelId: undefined },
  ]);

  // As release 1.1 revokes it.
  await w.sql(`DELETE FROM vault_api_key WHERE id = '${id}'`);
  expect(await writing).toMatch(/^Error/);
  expect((await echo(w, token)).status).toBe(401);
});

test("each has its own rate limit, which a tool call hears as a tool error", async () => {
  const w = await startDelegating();
  const [busy, other] = [await w.delegate({ providers: ["notes"] }), await w.delegate({ providers: ["notes"] })];
  const agent = await agentOf(busy);
  const refuse = async ({ fetch }: typeof busy) => (await fetch(`${w.url}/v1/proxy/wiki`)).status;
  for (let count = 0; count < 600; count++) await refuse(busy);

  expect([await refuse(busy), await refuse(other)]).toEqual([429, 403]);
  expect(await agent.call("notes_tools")).toMatch(/^Error: A delegation may make 600/);
});

test.each(["its key is revoked", "its delegation is revoked", "the grant is ended", "the app stops"])(
  "an open event stream ends when %s, with nothing wrong in the log",
  async (how) => {
    const w = await startDelegating();
    await w.join("notes");
    const delegation = await w.delegate();
    const created = how.includes("key") ? await createKey(w, "notes") : undefined;
    const token = created?.key ?? delegation.token;
    const hello = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "a", version: "1" } };
    const init = { method: "POST", headers: { ...JSON_RPC, "vault-user": "UADA" }, body: rpc("initialize", hello) };
    const opened = await send(w, token, "/v1/proxy/notes", init);
    const headers = { ...init.headers, "mcp-session-id": opened.headers.get("mcp-session-id")! };
    const stream = await send(w, token, "/v1/proxy/notes", { headers });
    expect([stream.status, w.notes.openStreams]).toEqual([200, 1]);

    if (created) await w.cli(`api-key revoke ${created.id}`);
    if (how.includes("delegation")) await delegation.revoke();
    if (how.includes("grant")) await w.app.vault.disconnect({ ...ADA, provider: "notes" });
    if (how.includes("stops")) await w.app.vault.close();

    await stream.text();
    await expect.poll(() => w.notes.openStreams).toBe(0);
    expect(w.logs.filter(({ level }) => level !== "info")).toEqual([]);
  },
);
