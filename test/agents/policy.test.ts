// A policy sees every call at the door, and an approval is one person's, once, for those bytes.
import { describe, expect, test } from "vitest";
import type { Connection, PolicyCall, VaultOptions } from "../../src/index.ts";
import { ADA, ECHO } from "../support/connected.ts";
import { host, whoAmI } from "../support/host.ts";
import { startAppWorld, startWorld } from "../support/world.ts";

const askFirst = ({ writes }: PolicyCall) => (writes ? "ask" : "allow");
const post = (body: RequestInit["body"]) => (connection: Connection) => whoAmI(connection, { method: "POST", body });

/** Ada is connected, and a mention makes `call` and answers with its result or its error's code. */
async function start(
  policy: VaultOptions["policy"],
  call: (connection: Connection) => Promise<unknown> = post("hello"),
) {
  const w = await startWorld();
  const { app, vault, stop } = await host(w, { vault: { policy } });
  app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
    await context.vault.reply(String(await call(context.connections.salesforce).catch((error) => error.code)));
  });
  await w.connect(w.ada, "ada");
  const sent = () => w.sf.requests.filter(({ endpoint }) => endpoint === "api").map(({ body }) => body);
  const outcome = async () => (await w.ada.next({ where: ({ text }) => /^(I am|call_denied)/.test(text) })).text;
  const audited = () => w.logs.filter(({ action }) => String(action).startsWith("call_"));
  return { w, app, vault, stop, sent, outcome, audited };
}

describe("a policy", () => {
  test("sees the calls of listeners and jobs, and taking a token as a write", async () => {
    const calls: PolicyCall[] = [];
    const { w, vault, outcome } = await start(async (call) => (calls.push(call) ? "allow" : "deny"));
    await w.ada.mention("go");
    await outcome();
    const job = vault.connection(ADA);
    await job.fetch(`${ECHO}?q=1`);
    await job.accessToken();
    await job.fetch(ECHO, { method: "post", idempotent: true });
    await job.fetch(ECHO, { method: "DELETE", idempotent: true });
    await job.fetch(ECHO, { headers: { "X-HTTP-Method-Override": "DELETE" } });
    await job.fetch(`${ECHO}?_HttpMethod=PATCH`);

    const url = w.sf.apiUrl + ECHO;
    expect(calls.slice(0, 3)).toEqual([
      {
        ...ADA,
        actor: "UADA",
        channelId: "CT1GENERAL",
        threadId: expect.any(String),
        method: "POST",
        url,
        path: ECHO,
        writes: true,
      },
      { ...ADA, actor: "job", method: "GET", url: `${url}?q=1`, path: ECHO, writes: false },
      { ...ADA, actor: "job", method: "TOKEN", url: w.sf.apiUrl, writes: true },
    ]);
    expect(calls.slice(3).map(({ writes }) => writes)).toEqual([false, true, true, true, true, true]);
  });

  test.each([
    ["denies", () => "deny"],
    ["throws", () => JSON.parse("secret")],
    ["rejects", async () => JSON.parse("secret")],
    ["gives anything else", () => true],
  ])("that %s lets nothing out, not even a refresh", async (_name, policy) => {
    const { w, vault, sent, outcome, audited } = await start(policy as VaultOptions["policy"]);
    w.clock.advance({ hours: 3 });
    await w.ada.mention("go");

    expect(await outcome()).toBe("call_denied");
    await expect(vault.connection(ADA).accessToken()).rejects.toMatchObject({ code: "call_denied" });
    expect([sent(), w.sf.counts.refreshes, audited().length]).toEqual([[], 0, 2]);
  });

  test("sees a write in each spelling of another method, and none in a parameter that is only called method", async () => {
    const { vault } = await start(({ writes }) => (writes ? "deny" : "allow"));
    const job = vault.connection(ADA);
    const queries = [
      "$httpMethod",
      "a=1;_method",
      ".method",
      "+_method",
      "_method[]",
      "_method%00",
      "%5Fmethod",
      "_m%65thod",
      "_meth%4Fd",
    ];
    const calls = queries.map((query) => job.fetch(`${ECHO}?${query}=DELETE`));
    calls.push(job.fetch(ECHO, { headers: { x_http_method_override: "DELETE" } }));

    const outcomes = await Promise.all(calls.map((call) => call.catch((error) => error.code)));
    expect(outcomes).toEqual(calls.map(() => "call_denied"));
    expect((await job.fetch(`${ECHO}?method=search&payment_method=card`)).status).toBe(200);
  });

  test("is asked again if a refresh moves the API", async () => {
    const asked: string[] = [];
    const { w, vault } = await start(({ url }) => (asked.push(url) > 1 ? "deny" : "allow"));
    const moved = w.sf.apiUrl.replace("127.0.0.1", "localhost");
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", { kind: "alter", alter: (json) => ({ ...json, instance_url: moved }) });

    await expect(vault.connection(ADA).fetch(ECHO)).rejects.toMatchObject({ code: "call_denied" });
    expect(asked).toEqual([w.sf.apiUrl + ECHO, moved + ECHO]);
  });

  test("sees where a redirect leads", async () => {
    const { w, vault } = await start(({ url }) => (url.includes("private") ? "deny" : "allow"));
    w.sf.faults.next("api", { kind: "reply", status: 302, headers: { location: "/private" } });

    await expect(vault.connection(ADA).fetch(ECHO)).rejects.toMatchObject({ code: "call_denied" });
  });
});

describe("an approval", () => {
  test("shows the call in private, and sends those bytes once, for its own person's answer", async () => {
    const bytes = Buffer.from("<!channel> \u202eclose the deal");
    const { w, sent, outcome, audited } = await start(askFirst, post(bytes));
    await w.ada.mention("go", { threadTs: "1.000001" });
    const question = await w.ada.next();
    const original = String(bytes);
    bytes.fill("x");
    expect(question).toMatchObject({
      private: true,
      threadTs: "1.000001",
      text: expect.stringContaining(`POST ${w.sf.apiUrl}${ECHO}`),
    });
    expect(question.text).toContain("<!channel> \\u{202e}close the deal");

    await w.bob.click(question, "Approve");
    expect([(await w.bob.next()).text, sent()]).toEqual([expect.stringContaining("Only the person"), []]);
    await Promise.all([w.ada.click(question, "Approve"), w.ada.click(question, "Approve")]);

    expect([await outcome(), sent()]).toEqual(["I am ada", [original]]);
    await expect.poll(audited).toMatchObject([{ action: "call_approved", actor: "UADA", detail: "POST" }]);
    expect(JSON.stringify([w.logs, await w.sql("SELECT * FROM vault_audit_event")])).not.toContain("deal");
  });

  test.each(["a denial", "five minutes", "a restart", "another account"])(
    "that ends by %s sends nothing",
    async (how) => {
      const { w, stop, sent, outcome, audited } = await start(askFirst);
      await w.ada.mention("go");
      const question = await w.ada.next();
      if (how === "five minutes") w.clock.advance({ minutes: 5 });
      else if (how === "a restart") await stop().then(() => host(w));
      else if (how === "another account") await w.connect(w.ada, "bob");
      await w.ada.click(question, how === "a denial" ? "Deny" : "Approve");

      expect([await outcome(), sent()]).toEqual(["call_denied", []]);
      await expect.poll(() => audited().map(({ action }) => action)).toContain("call_denied");
    },
  );

  test("lays JSON out in a box, and keeps what parsing it would lose", async () => {
    const { w } = await start(askFirst, post('{"to":"a",  "to":"b, {c}:\\" ","n":[12345678901234567890,{}]}'));
    await w.ada.mention("go");

    const text = '{\n  "to": "a",\n  "to": "b, {c}:\\" ",\n  "n": [\n    12345678901234567890,\n    {}\n  ]\n}';
    expect((await w.ada.next()).blocks).toContainEqual(
      expect.objectContaining({ elements: [{ type: "rich_text_preformatted", elements: [{ type: "text", text }] }] }),
    );
  });

  test("says when the content is cut, or is not text", async () => {
    const { w } = await start(askFirst, (connection) =>
      Promise.all([post("é😀".repeat(5000))(connection), post(Buffer.of(255, 0))(connection)]),
    );
    await w.ada.mention("go");

    const shown = [await w.ada.next(), await w.ada.next()].map(({ text }) => text).join();
    expect(shown).toMatch(/cut short.*6,30\d more characters/);
    expect(shown).toContain("2 bytes that are not text");
  });

  test("of a job's call is the owner's, on any instance, and the team's account has nobody to ask", async () => {
    const { w, sent } = await start(undefined);
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    const jobs = await w.vault({ policy: askFirst, slack: { botToken: w.slack.botToken } });
    const call = post("nightly")(jobs.connection(ADA));
    const question = await w.ada.next();
    await w.ada.click(question, "Approve");

    expect([question.via, await call]).toEqual(["dm", "I am ada"]);
    await expect(
      post("shared")(jobs.connection({ tenantId: "T1", team: true, provider: "salesforce" })),
    ).rejects.toMatchObject({ code: "call_denied" });
    expect(sent()).toEqual(["nightly"]);
  });
});

test.each([
  ["allow", 200],
  ["deny", 403],
  ["ask", 200],
])("VAULT_WRITES=%s holds for the HTTP API", async (VAULT_WRITES, status) => {
  const w = await startAppWorld({ env: { VAULT_WRITES } });
  await w.connect(w.ada, "ada");
  const { key } = JSON.parse((await w.cli("api-key create --name x --tenant T1 --provider salesforce --json")).stdout);
  const headers = { authorization: `Bearer ${key}`, "vault-user": "UADA" };
  const call = (method: string) => fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, { method, headers });
  expect((await call("GET")).status).toBe(200);
  const writing = call("POST");
  if (VAULT_WRITES === "ask") await w.ada.click(await w.ada.next(), "Approve");

  const response = await writing;
  expect([response.status, response.headers.get("vault-error")]).toEqual([
    status,
    status === 403 ? "call_denied" : null,
  ]);
});
