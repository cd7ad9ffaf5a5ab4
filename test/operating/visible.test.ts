// Whenever people fail, the operator can see it.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { ADA, ECHO, startConnected } from "../support/connected.ts";
import { POSTGRESQL, sql } from "../support/database.ts";
import { startAppWorld, startWorld, type World } from "../support/world.ts";

const env = { METRICS_TOKEN: "m" };
const scrape = async ({ url }: World) =>
  (await (await fetch(`${url}/metrics`, { headers: { authorization: "Bearer m" } })).text()).split("\n");
const readiness = async ({ url }: World) => (await fetch(`${url}/readyz`)).json();

describe("a CRM's failure at /user", () => {
  const limit = [{ errorCode: "REQUEST_LIMIT_EXCEEDED", message: "TotalRequests Limit exceeded." }];

  test.each([
    [{ status: 503, headers: { "retry-after": "60" } }, "http_503", "api_error"],
    [{ status: 403, body: limit }, "REQUEST_LIMIT_EXCEEDED", "api_error"],
    [{ status: 200, body: "<html>" }, "unreadable_reply", "error"],
  ])("%j is logged under its reference, and counted", async (reply, cause, outcome) => {
    const w = await startConnected({ env });
    w.sf.faults.always((endpoint) => (endpoint === "api" ? { kind: "reply", ...reply } : undefined));

    const requestId = /Reference: (\w+)/.exec((await w.say(w.ada, "/user bob@example.com")).text)?.[1];

    expect(w.logs).toContainEqual({ level: "warn", msg: "request failed", requestId, detail: `salesforce: ${cause}` });
    await expect
      .poll(() => scrape(w))
      .toContain(`bolt_vault_command_seconds_count{command="/user",outcome="${outcome}"} 1`);
    expect(JSON.stringify(w.logs)).not.toContain("bob@");
  });
});

test("a job's failing calls are logged and counted, though it says nothing of them", async () => {
  const w = await startConnected({ env });
  w.sf.faults.next("api", { kind: "reply", status: 500 }, { kind: "drop", when: "before" });

  await w.connection.fetch(`${ECHO}?who=bob`);
  await w.connection.fetch(ECHO, { method: "POST" }).catch(() => {});
  await w.whoAmI();

  expect(w.logs.filter(({ msg }) => msg === "API call failed")).toEqual([
    { level: "warn", msg: "API call failed", provider: "salesforce", method: "GET", status: 500 },
    expect.objectContaining({ method: "POST", error: "provider_unavailable" }),
  ]);
  expect(await scrape(w)).toEqual(
    expect.arrayContaining(
      ["500", "provider_unavailable", "ok"].map(
        (outcome) => `bolt_vault_api_calls_total{provider="salesforce",outcome="${outcome}"} 1`,
      ),
    ),
  );
});

test("a refusal of the HTTP API is logged under its request_id, and counted", async () => {
  const w = await startAppWorld({ env });

  const { request_id } = (await (await fetch(`${w.url}/v1/proxy/salesforce/x`)).json()) as { request_id: string };

  expect(w.logs).toContainEqual(expect.objectContaining({ requestId: request_id, status: 401, error: "invalid_key" }));
  expect(await scrape(w)).toContain('bolt_vault_http_failures_total{route="api",status="401",code="invalid_key"} 1');
});

test("a wrong signing secret is named and counted", async () => {
  const w = await startAppWorld({ env: { ...env, SLACK_SIGNING_SECRET: "stale" } });

  for (const headers of [w.slack.sign("{}"), {}]) {
    await fetch(`${w.url}/slack/events`, { method: "POST", body: "{}", headers });
  }

  expect(await scrape(w)).toContain("bolt_vault_bad_signatures_total 1");
  expect(JSON.stringify(w.logs)).toContain("SLACK_SIGNING_SECRET is wrong");
});

test.each(POSTGRESQL)(
  "a database that can only be read fails /readyz and doctor, and shows in the metrics, on %s",
  async () => {
    const w = await startWorld({ database: "postgresql", env });
    await (await w.vault()).close();
    await sql(
      w.databaseUrl,
      `ALTER DATABASE "${new URL(w.databaseUrl).pathname.slice(1)}" SET default_transaction_read_only = on`,
    );
    await w.start();

    expect(await readiness(w)).toEqual({ status: "not_ready", code: "store_unavailable" });
    await readiness(w);

    expect(w.logs.filter(({ msg }) => msg === "not ready")).toMatchObject([
      { detail: expect.stringMatching(/read.only/) },
    ]);
    await expect
      .poll(() => scrape(w))
      .toEqual(
        expect.arrayContaining([
          "bolt_vault_database_up 1",
          "bolt_vault_database_writable 0",
          expect.stringMatching(/^bolt_vault_database_errors_total\{fault="read_only"\} [1-9]/),
        ]),
      );
    expect(await w.cli("doctor")).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/fail +database.*read.only/),
    });
  },
);

test("a socket that is down fails /readyz, says why, and is reopened even after invalid_auth", async () => {
  const w = await startWorld({ env });
  await w.start({ SLACK_APP_TOKEN: w.slack.appToken });
  expect(await scrape(w)).toContain("bolt_vault_socket_up 1");
  const mend = w.slack.fail("apps.connections.open", { error: "invalid_auth" }, { times: 100 });

  w.slack.refreshSockets();
  await expect.poll(() => JSON.stringify(w.logs)).toMatch(/could not reconnect.*invalid_auth.*SLACK_APP_TOKEN/);
  w.slack.dropSockets();

  await expect.poll(() => readiness(w)).toEqual({ status: "not_ready", code: "socket_down" });
  expect(await scrape(w)).toContain("bolt_vault_socket_up 0");
  mend();
  await expect.poll(() => readiness(w), { timeout: 30_000 }).toEqual({ status: "ready" });
  expect((await w.say(w.ada, "/vault")).text).toContain("Your connections");
});

test("the health routes answer with and without the public URL's path", async () => {
  const w = await startWorld({ env });
  await w.start({ PUBLIC_URL: `${w.url}/bots/vault` });

  for (const path of ["/healthz", "/readyz", "/metrics"].flatMap((path) => [path, `/bots/vault${path}`])) {
    expect((await fetch(w.url + path, { headers: { authorization: "Bearer m" } })).status, path).toBe(200);
  }
});

test("a scrape of a large database is given the last counts, which are renewed behind it", async () => {
  const w = await startConnected({ env });
  const addRows = (count: number, label: string) =>
    w.sql(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
       INSERT INTO vault_connection (id, "userId", ${columns}) SELECT '${label}' || i, '${label}' || i, ${columns}
       FROM n, vault_connection WHERE "userId" = 'UADA'`,
    );
  const [row = {}] = await w.sql("SELECT * FROM vault_connection");
  const columns = Object.keys(row)
    .flatMap((name) => (["id", "userId"].includes(name) ? [] : `"${name}"`))
    .join();
  const active = (count: number) => `bolt_vault_connections{provider="salesforce",state="active"} ${count}`;
  await addRows(4999, "UA");
  await expect.poll(() => scrape(w)).toContain(active(5000));

  await addRows(10, "UB");

  for (let scrapes = 0; scrapes < 3; scrapes++) expect(await scrape(w)).toContain(active(5000));
  w.clock.advance({ seconds: 6 });
  expect(await scrape(w)).toContain(active(5000));
  await expect.poll(() => scrape(w)).toContain(active(5010));
});

test.each(POSTGRESQL)("a database that freezes during a refresh is blamed, and the grant survives, on %s", async () => {
  const w = await startConnected({ database: "postgresql" });
  const url = new URL(w.databaseUrl);
  const [port, sockets] = [Number(url.port), new Set<Socket>()];
  let isFrozen = false;
  const relay = createServer((client) => {
    const server = connect(port, "127.0.0.1");
    for (const [from, to] of [
      [client, server],
      [server, client],
    ] as const) {
      from
        .on("data", (bytes) => to.write(bytes))
        .on("error", () => {})
        .on("close", () => to.destroy());
      sockets.add(isFrozen ? from.pause() : from);
    }
  });
  const freeze = (frozen: boolean) => {
    isFrozen = frozen;
    for (const socket of sockets) frozen ? socket.pause() : socket.resume();
  };
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  url.port = String((relay.address() as AddressInfo).port);
  const vault = await w.vault({ databaseUrl: url.href, providerTimeoutMs: 3000 });
  w.sf.expireAccessTokens();
  const gate = w.sf.faults.hold("token", "after");
  const failure = w.whoAmI(vault.connection(ADA)).catch((error: unknown) => error);
  await gate.arrived;

  freeze(true);
  gate.open();

  expect(await failure).toMatchObject({ code: "store_unavailable", message: expect.stringContaining("database") });
  expect(await vault.metrics()).toContain("bolt_vault_database_up 0");
  freeze(false);
  expect(await w.whoAmI(vault.connection(ADA))).toBe("ada");
  expect(w.sf.counts.reuses).toBe(0);
});
