import { describe, expect, onTestFinished, test } from "vitest";
import { apiToken } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { type Scheme, startTokenService } from "../stand-ins/vendors/token-service.ts";
import type { Env } from "../support/cli.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { settingsOf } from "./vendor-world.ts";

const basic = (pair: string): [string, string] => ["authorization", `Basic ${btoa(pair)}`];

/** The app with Salesforce and `acme`, a service with personal tokens. */
async function startTokenWorld(settings: Env = {}, scheme?: Scheme) {
  const service = await startTokenService(scheme);
  const own = settingsOf("acme", {
    TYPE: "api_token",
    NAME: "Acme",
    API_URL: service.url,
    CHECK_PATH: "/me",
    ...settings,
  });
  const w = await startWorld({ env: { CUSTOM_PROVIDERS: "acme", ...own } });
  const app = await w.start();
  onTestFinished(async () => {
    await service.close();
    const output = JSON.stringify([w.logs, w.slack.transcript, service.requests.map(({ rawPath }) => rawPath)]);
    expect(service.issued.filter((token) => output.includes(token))).toEqual([]);
  });
  const browser = new Browser();
  const connection = (vault = app.vault) => vault.connection({ tenantId: "T1", userId: "UADA", provider: "acme" });
  const open = async (by = browser) => by.open(linkIn(await w.say(w.ada, "/vault connect acme")));
  const paste = async (token: string, fields = {}) => browser.submit(await open(), "Connect", { token, ...fields });
  return {
    ...w,
    app,
    service,
    browser,
    connection,
    open,
    paste,
    seenAs: async (vault = app.vault) => (await (await connection(vault).fetch("/echo")).json()).account,
    async connectAcme(token = service.issue("ada"), fields = {}) {
      const page = await paste(token, fields);
      return { page, reply: await w.say(w.ada, `/vault confirm ${page.byId("code")}`) };
    },
  };
}

test("a refused token is told at the top of a page that can be reloaded, which names the user name too", async () => {
  const w = await startTokenWorld({ BASIC: "{username}:{token}" });
  const page = await w.paste("not-the-token", { username: "ada@example.com" });
  const reloaded = await w.browser.open(page.url);

  expect(reloaded.html).toMatch(/<\/h1>\s*<p id="note".*Check the user name/);
  expect([reloaded.html, w.service.requests.length]).toEqual([expect.stringContaining('value="ada@example.com"'), 1]);
});

test("a pasted token counts once its owner gives the code, and is sealed, audited and ended like any grant", async () => {
  const w = await startTokenWorld({ HELP_URL: "https://acme.example/tokens" });
  const form = await w.open();
  expect(form.text).toMatch(/Connect Acme.*Create a token.*Ada/);
  const token = w.service.issue("ada");

  const page = await w.browser.submit(form, "Connect", { token });
  expect(page.text).toContain("ada@acme.example");
  await expect(w.seenAs()).rejects.toMatchObject({ reason: "not_connected" });
  expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("connected as ada@acme.example");

  w.clock.advance({ days: 100 });
  await w.app.vault.upkeep();
  expect(await w.seenAs()).toBe("ada");
  const access = await w.connection().accessToken();
  expect([access.token.reveal(), access.expiresAt]).toEqual([token, undefined]);
  expect(JSON.stringify([await w.sql("SELECT * FROM vault_connection"), page.html, page.trail])).not.toContain(token);

  expect((await w.say(w.ada, "/vault disconnect acme")).text).toContain("delete the token");
  await expect(w.seenAs()).rejects.toMatchObject({ reason: "not_connected" });
  const actions = w.logs.filter(({ provider }) => provider === "acme").map(({ action }) => action);
  expect(actions).toEqual(expect.arrayContaining(["connected", "disconnected"]));
});

test.each<[string, Env, Scheme]>([
  ["Bearer", {}, (token) => ["authorization", `Bearer ${token}`]],
  ["a header of its own", { HEADER: "X-Api-Key" }, (token) => ["x-api-key", token]],
  ["a scheme of its own", { FORMAT: "Token token={token}" }, (token) => ["authorization", `Token token=${token}`]],
  ["Basic, as the user name", { BASIC: "{token}:X" }, (token) => basic(`${token}:X`)],
  ["Basic, with an address", { BASIC: "{username}/token:{token}" }, (token, email) => basic(`${email}/token:${token}`)],
])("a token goes in %s, which no caller can replace and the HTTP API never shows", async (_, settings, scheme) => {
  const w = await startTokenWorld(settings, scheme);
  const token = w.service.issue("ada");
  await w.connectAcme(token, { username: " ada@acme.example " });
  const [header, value] = scheme(token, "ada@acme.example");
  const [, bobs] = scheme(w.service.issue("bob"), "bob@acme.example");

  const direct = await w.connection().fetch("/echo", { headers: { [header]: bobs } });
  expect(await direct.json()).toMatchObject({ account: "ada" });

  const { key } = JSON.parse(
    (await w.cli("api-key create --name t --tenant T1 --provider acme --user UADA --json")).stdout,
  );
  const call = (path: string) =>
    fetch(`${w.url}/v1/proxy/acme${path}`, { headers: { authorization: `Bearer ${key}`, "vault-user": "UADA" } });
  const echoed = await (await call("/echo")).text();
  expect(JSON.parse(echoed)).toMatchObject({
    account: "ada",
    headers: { [header]: expect.stringContaining("[secret]") },
  });
  expect([token, value.split(" ").at(-1)!].filter((secret) => echoed.includes(secret))).toEqual([]);
  expect((await call("/me/api_tokens")).status).toBe(403);
});

describe("the page", () => {
  test("says what was wrong, never repeats the token, and takes another try", async () => {
    const w = await startTokenWorld();
    let page = await w.open();
    const good = w.service.issue("ada");
    const attempt = async (token: string, problem: string) => {
      page = await w.browser.submit(page, "Connect", { token });
      expect([page.status, page.byId("note"), page.html.includes("pat_")]).toEqual([
        400,
        expect.stringContaining(problem),
        false,
      ]);
    };

    await attempt("", "does not look like a token");
    await attempt(`${good}\r\nx-other: 1`, "does not look like a token");
    expect(w.service.requests).toEqual([]);
    await attempt(good.slice(0, -1), "did not accept");
    for (const [reply, problem] of [
      [{ status: 503 }, "did not answer"],
      [{ status: 200, body: { ok: false } }, "did not accept"],
      [{ status: 200, body: "<!DOCTYPE html><title>Sign in</title>" }, "ACME_CHECK_PATH"],
      [{ status: 302, headers: { location: "/login" } }, "ACME_CHECK_PATH"],
    ] as const) {
      w.service.nextReplies.push(reply);
      await attempt(good, problem);
    }

    page = await w.browser.submit(page, "Connect", { token: ` "Bearer ${good}"\u200b\n` });
    expect(page.byId("code")).toMatch(/\d/);
  });

  test("works only in the browser that opened the link, and pressing twice gives one code", async () => {
    const w = await startTokenWorld();
    const form = await w.open();
    const token = w.service.issue("ada");

    expect((await new Browser().open(form.url)).html).not.toContain("<form");
    expect((await new Browser().submit(form, "Connect", { token })).status).toBeGreaterThanOrEqual(400);
    expect(w.service.requests).toEqual([]);

    const press = async () => (await w.browser.submit(form, "Connect", { token })).byId("code");
    const codes = [...(await Promise.all([press(), press()])), await press()];
    expect([...new Set(codes)]).toEqual([expect.stringMatching(/\d/)]);
  });

  test("takes no token for an OAuth flow, and its own flow takes no callback", async () => {
    const w = await startTokenWorld();
    const form = await w.open();
    const state = new URL(form.url).searchParams.get("state");
    const link = linkIn(await w.say(w.ada, "/vault connect salesforce"));
    const other = new URL((await w.browser.open(link)).url).searchParams.get("state")!;

    const pasted = await w.browser.submit(form, "Connect", { state: other, token: w.service.issue("ada") });
    const called = await w.browser.open(`${w.url}/oauth/callback/acme?state=${state}&code=x`);

    expect([pasted.status, called.status]).toEqual([400, 400]);
    expect([w.service.requests, w.sf.requests]).toEqual([[], []]);
  });

  test("needs no code from a remembered browser", async () => {
    const w = await startTokenWorld();
    await w.browser.open((await w.connectAcme()).page.url);

    expect((await w.paste(w.service.issue("bob"))).text).toContain("account is connected");
    expect(await w.seenAs()).toBe("bob");
  });
});

test("with Sign in with Slack, only the link's owner reaches the page, and needs no code", async () => {
  const w = await startTokenWorld();
  await w.app.stop();
  const { clientId: SLACK_CLIENT_ID, clientSecret: SLACK_CLIENT_SECRET } = w.slack;
  const { vault } = await w.start({ VAULT_PROOF: "signin", SLACK_CLIENT_ID, SLACK_CLIENT_SECRET });
  const signIn = async (person: string) => w.browser.submit(await w.open(), "Allow", { person });

  expect((await signIn("UMAL")).status).toBe(403);
  await w.browser.submit(await signIn("UADA"), "Connect", { token: w.service.issue("ada") });

  expect(await w.seenAs(vault)).toBe("ada");
});

test("doctor tells whether the check can refuse a token", async () => {
  const w = await startTokenWorld();

  expect((await w.cli("doctor")).stdout).toContain("refuses a made-up token");
  expect((await w.cli("doctor", { ACME_CHECK_PATH: "/public" })).stdout).toContain("Set ACME_CHECK_PATH");
});

test("with no path to check, the API's base must refuse a wrong token", async () => {
  const w = await startTokenWorld({ CHECK_PATH: undefined });
  expect((await w.paste("not-a-real-token")).text).toContain("did not accept");
  expect((await w.connectAcme()).reply.text).toContain("is connected");

  await w.app.stop();
  await w.start({ ACME_API_URL: `${w.service.url}/public` });
  expect((await w.paste("not-a-real-token")).text).toContain("ACME_CHECK_PATH");
});

test("one endpoint's 401 keeps the token, and only the service's own word ends it", async () => {
  const w = await startTokenWorld();
  const token = w.service.issue("ada");
  await w.connectAcme(token);

  expect((await w.connection().fetch("/admin")).status).toBe(401);
  expect(await w.seenAs()).toBe("ada");

  w.service.remove(token);
  await expect(w.seenAs()).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
  await w.connectAcme();
  expect(await w.seenAs()).toBe("ada");
});

test("a token is not sent to an API that the settings name later", async () => {
  const w = await startTokenWorld();
  await w.connectAcme();
  const other = await startTokenService();
  onTestFinished(other.close);

  const moved = await w.start({ ACME_API_URL: other.url });

  await expect(w.seenAs(moved.vault)).rejects.toMatchObject({ reason: "reauth_required" });
  expect(other.requests).toEqual([]);
});

test.each([
  [{ header: "X Key" }, "header"],
  [{ header: "Host" }, "header"],
  [{ format: "Bearer" }, "{token}"],
  [{ basic: "{token}" }, "colon"],
  [{ basic: "{token}:", format: "{token}" }, "Keep one"],
  [{ checkPath: "https://other.example/me" }, "checkPath"],
  [{ helpUrl: "javascript:alert(1)" }, "helpUrl"],
  [{ apiUrl: "http://acme.example" }, "apiUrl"],
])("%j is refused at once", (options, named) => {
  expect(() => apiToken({ id: "acme", apiUrl: "https://acme.example", ...options })).toThrow(
    expect.objectContaining({ code: "invalid_config", message: expect.stringContaining(named) }),
  );
});
