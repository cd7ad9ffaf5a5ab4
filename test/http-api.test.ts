import { execFile, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type IncomingMessage, request } from "node:http";
import { text as readAll } from "node:stream/consumers";
import { promisify } from "node:util";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { listen } from "./stand-ins/oauth/http.ts";
import { ECHO, startConnected } from "./support/connected.ts";
import { DATABASES } from "./support/database.ts";
import type { WorldOptions } from "./support/world.ts";

const spec = parse(readFileSync(new URL("../docs/openapi.yaml", import.meta.url), "utf8"));

interface Call {
  key?: string;
  user?: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

async function startApi(options: WorldOptions = {}) {
  const w = await startConnected(options);
  const createKey = async (flags = "", provider = "salesforce"): Promise<{ id: string; key: string }> =>
    JSON.parse(
      (await w.cli(`api-key create --name bot --tenant T1 --provider ${provider} --json ${flags}`.trim())).stdout,
    );
  const { id, key } = await createKey();

  /** `fetch` would tidy the path, so this sends it as given. */
  async function open(path: string, { user = "UADA", method, body, ...call }: Call = {}): Promise<IncomingMessage> {
    const headers = { authorization: `Bearer ${call.key ?? key}`, "vault-user": user, ...call.headers };
    const sent = request(w.app.url, { path: `/v1/proxy/${path}`, method, headers, agent: false }).on("error", () => {});
    return (await once(sent.end(body), "response"))[0];
  }
  async function send(path: string, call: Call = {}) {
    const response = await open(path, call);
    const text = await readAll(response);
    const error = response.headers["vault-error"];
    if (error) {
      expect(spec.components.schemas.VaultError.properties.code.enum).toContain(error);
      expect(Object.keys(spec.components.responses)).toContain(`Vault${response.statusCode}`);
    }
    return { status: response.statusCode, headers: response.headers, error, text, json: () => JSON.parse(text) };
  }
  return { ...w, id, key, createKey, open, send, echo: (call?: Call) => send(`salesforce${ECHO}`, call) };
}

describe("the proxy", () => {
  test("calls as the named owner, refreshing as it goes, and attributes the use to the key", async () => {
    const w = await startApi();
    w.sf.expireAccessTokens();

    const reply = await w.send(`salesforce${ECHO}/a%2Fb?q=x+y%27`, {
      method: "PATCH",
      body: '{"é":1}',
      headers: { "content-type": "application/json" },
    });

    expect(reply.json()).toMatchObject({
      account: "ada",
      method: "PATCH",
      body: '{"é":1}',
      headers: { "content-type": "application/json" },
    });
    expect(w.sf.requests.at(-1)?.rawPath).toBe(`${ECHO}/a%2Fb?q=x+y%27`);
    await w.app.stop();
    expect(JSON.parse((await w.cli("audit --action used")).stdout)).toMatchObject({
      actor: `key:${w.id}`,
      userId: "UADA",
    });
    expect(JSON.parse((await w.cli("api-key list --json")).stdout)).toMatchObject([
      { id: w.id, name: "bot", lastUsedAt: new Date(w.clock.now()).toISOString() },
    ]);
  });

  test("gives 409 and a link for someone unconnected, who confirms in Slack as usual", async () => {
    const w = await startApi();
    const refusal = await w.echo({ user: "UBOB" });
    expect([refusal.status, refusal.json()]).toMatchObject([
      409,
      { code: "needs_connection", reason: "not_connected" },
    ]);

    const page = await w.consent(refusal.json().connect_url, "bob");
    for (let polls = 0; polls < 40; polls++) expect((await w.echo({ user: "UBOB" })).status).toBe(409);
    await w.say(w.bob, `/vault confirm ${page.byId("code")}`);

    expect((await w.echo({ user: "UBOB" })).json().account).toBe("bob");
    w.sf.revokeGrant("bob");
    expect((await w.echo({ user: "UBOB" })).json()).toMatchObject({
      reason: "expired",
      connect_url: expect.stringContaining("/connect/"),
    });
  });

  test("marks its own errors, which a provider cannot imitate", async () => {
    const w = await startApi();
    w.sf.faults.next("api", {
      kind: "reply",
      status: 409,
      headers: { "vault-error": "needs_connection", "set-cookie": "sid=1" },
      body: "theirs",
    });
    const theirs = await w.echo();

    expect(theirs).toMatchObject({ status: 409, error: undefined, text: "theirs" });
    expect(theirs.headers["set-cookie"]).toBeUndefined();
    expect(await w.echo({ user: "@team" })).toMatchObject({ status: 400, error: "invalid_argument" });
    expect(await w.echo({ method: "TRACE" })).toMatchObject({ status: 405 });
    expect(
      await w.echo({ method: "POST", body: "x".repeat(5 * 2 ** 20 + 1), headers: { connection: "keep-alive" } }),
    ).toMatchObject({ status: 413, error: "body_too_large" });
    w.sf.faults.next("api", { kind: "drop", when: "before" });
    expect(await w.echo({ method: "POST" })).toMatchObject({ status: 502, error: "provider_unavailable" });
  });

  test("passes on no cookie, hop-by-hop header or key, and returns no token", async () => {
    const w = await startApi();
    const dropped = {
      cookie: "a=1",
      connection: "x-hop",
      "x-hop": "1",
      te: "trailers",
      "proxy-authorization": "x",
      "x-forwarded-host": "elsewhere.invalid",
      "x-http-method-override": "DELETE",
      x_http_method_override: "DELETE",
      x_original_url: "/elsewhere",
      _method: "DELETE",
      "x-api-key": w.key,
    };

    const reply = await w.echo({ headers: { ...dropped, "x-kept": "1", host: "elsewhere.invalid" } });

    const arrived = w.sf.requests.at(-1)!.headers;
    expect(
      Object.keys(arrived).filter((name) => name === "vault-user" || (name in dropped && name !== "connection")),
    ).toEqual([]);
    expect(arrived).toMatchObject({ "x-kept": "1", host: new URL(w.sf.apiUrl).host });
    expect(reply.json().headers.authorization).toBe("Bearer [secret]");
  });

  test("streams a reply, and removes a token that is split between chunks", async () => {
    let finish = () => {};
    const api = await listen(({ headers }, response) => {
      const token = headers.authorization ?? "";
      response.writeHead(200, { "x-echo": token }).write(`first ${token.slice(0, 20)}`);
      finish = () => response.end(`${token.slice(20)} last`);
    });
    onTestFinished(() => api.close());
    const w = await startApi();
    w.sf.faults.next("token", { kind: "alter", alter: (json) => ({ ...json, instance_url: api.url }) });
    w.clock.advance({ hours: 1 });

    const response = await w.open("salesforce/services/data/big");
    const [first] = await once(response, "data");
    finish();

    expect([String(first), await readAll(response), response.headers["x-echo"]]).toEqual([
      "first Bearer ",
      "[secret] last",
      "Bearer [secret]",
    ]);
  });

  test("refuses the provider's OAuth endpoints and other ways to a session, however spelled", async () => {
    const w = await startApi();
    const before = w.sf.requests.length;
    for (const path of [
      "services/oauth2/token",
      "SERVICES/OAuth2/userinfo",
      "services/%6fauth2/token",
      "services/data/../oauth2/token",
      "services/data/%252e%252e/Soap/u",
      "services/data/..;/x",
      "services//oauth2;x/token",
      "secur/frontdoor.jsp",
      "services/data/v66.0/tooling/executeAnonymous/",
      "services\\data",
    ]) {
      expect(await w.send(`salesforce/${path}`), path).toMatchObject({ status: 403, error: "path_not_allowed" });
    }

    expect(w.sf.requests).toHaveLength(before);
  });

  test("stays below the provider's API base for any path, header or redirect", async () => {
    const elsewhere: string[] = [];
    const bystander = await listen(({ url }, response) => void response.end(String(elsewhere.push(url ?? ""))));
    const arrived: string[] = [];
    const api = await listen(({ url = "" }, response) => {
      if (url === "/token") return void response.end('{"access_token":"a-token-for-the-team"}');
      response
        .writeHead([200, 302, 307][arrived.push(url) % 3]!, {
          location: arrived.length % 2 ? bystander.url : "/outside",
        })
        .end();
    });
    onTestFinished(() => Promise.all([api.close(), bystander.close()]).then(() => {}));
    const plain = {
      PLAIN_CLIENT_ID: "a",
      PLAIN_CLIENT_SECRET: "b",
      PLAIN_GRANT: "client_credentials",
      PLAIN_TOKEN_URL: `${api.url}/token`,
      PLAIN_API_URL: `${api.url}/api/v1`,
    };
    const w = await startApi({ env: { CUSTOM_PROVIDERS: "plain", ...plain } });
    const { key } = await w.createKey("--team-account", "plain");
    const { host } = new URL(bystander.url);
    const piece = fc.constantFrom(
      "/",
      "/",
      "//",
      "\\",
      "..",
      ".",
      "%2e",
      "%2E%2e",
      "%252e",
      "%2f",
      "%5c",
      "%00",
      "%0d%0a",
      "%09",
      "%",
      "%c0%ae",
      "%ef%bc%8e",
      "@",
      ":",
      ";",
      "?",
      "#",
      "a",
      "token",
      "http:",
      host,
      bystander.url,
    );
    const header = fc.constantFrom("host", "x-forwarded-host", "x-original-url", "forwarded", "referer");

    await fc.assert(
      fc.asyncProperty(fc.array(piece, { maxLength: 7 }), header, async (pieces, name) => {
        const { status } = await w.send(`plain/${pieces.join("")}`, { key, user: "team", headers: { [name]: host } });
        expect([200, 302, 307, 403]).toContain(status);
      }),
      { seed: 1, numRuns: 400 },
    );

    expect(elsewhere).toEqual([]);
    expect(arrived.length).toBeGreaterThan(100);
    const asLenientServerReads = (url: string) =>
      new URL(unescape(unescape(url.split("?")[0]!)).replace(/\/+/g, "/"), api.url).pathname;
    expect(arrived.filter((url) => !asLenientServerReads(url).startsWith("/api/v1/"))).toEqual([]);
  });

  test("limits a key to 600 requests a minute", async () => {
    const w = await startApi();
    const statuses = new Set();
    for (let count = 0; count < 600; count++) statuses.add((await w.echo({ user: "" })).status);

    expect([...statuses]).toEqual([400]);
    w.clock.advance({ seconds: 20 });
    expect(await w.echo()).toMatchObject({ status: 429, error: "rate_limited", headers: { "retry-after": "40" } });
    w.clock.advance({ seconds: 40 });
    expect((await w.echo()).status).toBe(200);
  });
});

describe("a key", () => {
  test("does only what it was made for", async () => {
    const w = await startApi();
    await w.connect(w.bob, "bob");
    const [own, team, reader] = [
      await w.createKey("--user UADA"),
      await w.createKey("--team-account"),
      await w.createKey("--read-only"),
    ];
    const statuses = async ({ key }: { key: string }) =>
      Promise.all(["UADA", "UBOB", "team"].map(async (user) => (await w.echo({ key, user })).status));

    expect([await statuses(w), await statuses(own), await statuses(team)]).toEqual([
      [200, 200, 403],
      [200, 403, 403],
      [403, 403, 409],
    ]);
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    expect((await w.echo({ key: team.key, user: "team" })).json().account).toBe("bob");
    expect((await w.echo({ key: reader.key })).status).toBe(200);
    expect((await w.echo({ key: reader.key, method: "POST" })).status).toBe(403);
    expect((await w.send(`salesforce${ECHO}?_HttpMethod=DELETE`, { key: reader.key })).status).toBe(403);
    expect((await w.send("github/user")).status).toBe(403);
  });

  test("stops when it expires, and with its person", async () => {
    const w = await startApi();
    const [brief, own] = [await w.createKey("--expires 1d"), await w.createKey("--user UADA")];
    expect((await w.echo({ key: brief.key })).status).toBe(200);
    w.clock.advance({ days: 2 });
    expect((await w.echo({ key: brief.key })).status).toBe(401);

    await w.slack.deliver(w.slack.deactivate("UADA"));
    await expect.poll(async () => (await w.echo({ key: own.key })).status).toBe(401);
  });

  test.each(DATABASES)(
    "is stored as a hash on %s, cannot be widened there, and is revoked at once",
    async (database) => {
      const w = await startApi({ database });
      const narrow = await w.createKey("--user UBOB");
      expect(w.key).toMatch(/^bvk_[\w-]{43}$/);
      expect(
        JSON.stringify(await w.sql("SELECT * FROM vault_api_key")) + (await w.cli("api-key list")).stdout,
      ).not.toContain(w.key.slice(4));

      await w.sql(`UPDATE vault_api_key SET "userId" = 'UADA' WHERE id = ?`, narrow.id);
      expect((await w.echo({ key: narrow.key })).status).toBe(401);
      await w.sql(
        `UPDATE vault_api_key SET "userId" = '@team', sealed = (SELECT sealed FROM vault_api_key WHERE id = ?) WHERE id = ?`,
        w.id,
        narrow.id,
      );
      expect((await w.echo({ key: narrow.key })).status).toBe(401);

      expect((await w.echo()).status).toBe(200);
      await w.cli(`api-key revoke ${w.id}`);
      expect(await w.echo()).toMatchObject({ status: 401, error: "invalid_key" });
      expect((await w.cli(`api-key revoke ${w.id}`)).code).toBe(1);
    },
  );
});

test("the examples in the manual run", async ({ skip }) => {
  const lacking = ["curl", "python3"].filter((program) => spawnSync(program, ["--version"]).error);
  skip(lacking.length > 0 && !process.env.CI, `Install ${lacking.join(" and ")} to run the examples.`);
  const w = await startApi();
  const manual = readFileSync(new URL("../docs/http-api.md", import.meta.url), "utf8");
  const run = async (program: string, pattern: RegExp, SLACK_USER: string) => {
    const env = { PATH: process.env.PATH, VAULT_URL: w.url, VAULT_API_KEY: w.key, SLACK_USER };
    return (await promisify(execFile)(program, ["-c", pattern.exec(manual)?.[1] ?? ""], { env })).stdout;
  };

  expect(await run("sh", /```sh\n(curl .*?)```/s, "UADA")).toContain("Bob Marsh");
  expect(await run("python3", /```python\n(.*?)```/s, "UADA")).toBe("Bob Marsh\n");
  expect(await run("python3", /```python\n(.*?)```/s, "UBOB")).toContain(`${w.url}/connect/`);
});
