import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, connect } from "node:net";
import { fileURLToPath } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { Browser } from "./stand-ins/browser.ts";
import { ADA, startConnected } from "./support/connected.ts";
import { POSTGRESQL } from "./support/database.ts";
import { createDatabase, startPostgres } from "./support/postgres.ts";
import { linkIn, startWorld } from "./support/world.ts";

const WHO = "/user whoami@example.com";

/** Sends bytes as they are, and gives the status line. */
async function sendRaw(url: string, text: string): Promise<string> {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  socket.write(text);
  const [reply] = await once(socket, "data");
  socket.destroy();
  return String(reply).slice(9, 12);
}

describe("the process", () => {
  test("finishes a running command and its refresh after SIGTERM", async () => {
    const w = await startWorld();
    const first = await w.spawn();
    await w.connect(w.ada, "ada");
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "after");
    const sent = await w.ada.command(WHO);
    await gate.arrived;

    const stopped = first.stop();
    await expect.poll(() => first.output.stdout).toContain("stopping");
    gate.open();

    expect((await sent.reply()).text).toContain("Seen by ada");
    expect(await stopped).toMatchObject({ code: 0, stderr: "" });
    await w.spawn();
    w.sf.expireAccessTokens();
    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");
  });

  test("outlives malformed, unsigned and oversized requests", async () => {
    const w = await startWorld();
    const app = await w.spawn();
    const post = async (body: string, headers: Record<string, string>) =>
      (
        await fetch(`${app.url}/slack/events`, {
          method: "POST",
          body,
          headers: { "content-type": "application/json", ...headers },
        })
      ).status;

    expect(await post("{}", {})).toBe(401);
    expect(await post("{}", w.slack.sign("{}", Date.now() - 600_000))).toBe(401);
    expect(await post("{", w.slack.sign("{"))).toBe(400);
    expect(await sendRaw(app.url, "POST /slack/events HTTP/1.1\r\nHost: x\r\nContent-Length: 2000000\r\n\r\n")).toBe(
      "413",
    );
    expect(await sendRaw(app.url, "POST /connect/code HTTP/1.1\r\nHost: x\r\nContent-Length: 2000000\r\n\r\n")).toBe(
      "403",
    );
    for (const [target, status] of [
      ["/connect/%E0%A4%A", "404"],
      ["//", "404"],
      ["http://[", "404"],
      ["/connect/code?id=%00", "410"],
      ["/connect/start?link=%00%ff", "410"],
      ["/v1/proxy/%", "401"],
      ["/slack/events", "404"],
      ["/metrics", "404"],
    ]) {
      expect(
        await sendRaw(app.url, `GET ${target} HTTP/1.1\r\nHost: x\r\nCookie: vault_guest=%%%\r\n\r\n`),
        target,
      ).toMatch(new RegExp(`${status}|400`));
    }
    // Bolt trips over this one before it can answer.
    void post("null", w.slack.sign("null")).catch(() => {});
    await expect.poll(() => app.output.stdout).toContain("unhandled rejection");

    expect((await w.say(w.ada, "/vault")).text).toContain("Not connected");
    app.child.kill("SIGKILL");
  });

  test("logs JSON lines without a secret, even with DEBUG=*", async () => {
    const w = await startWorld();
    const app = await w.spawn({ DEBUG: "*", LOG_LEVEL: "debug" });
    await w.connect(w.ada, "ada");
    w.sf.expireAccessTokens();
    await w.say(w.ada, WHO);

    const { stdout, stderr } = await app.stop();

    const lines = stdout
      .split("\n")
      .filter((line) => line.startsWith('{"level"'))
      .map((line) => JSON.parse(line));
    const { requestId } = lines.find(({ command }) => command === "/user");
    expect(lines.filter((line) => line.requestId === requestId).map(({ msg }) => msg)).toEqual([
      "refreshed",
      "request",
    ]);
    expect([...w.sf.issued, "whoami"].filter((secret) => (stdout + stderr).includes(secret))).toEqual([]);
  });

  test("logs a bot token that Slack refuses, as soon as it starts", async () => {
    const app = await (await startWorld()).spawn({ SLACK_BOT_TOKEN: "xoxb-typo" });

    await expect.poll(() => app.output.stdout).toContain("Slack refused SLACK_BOT_TOKEN (invalid_auth)");
  });

  test("says so when its port is taken", async () => {
    const w = await startWorld();

    expect(await w.cli("serve", { PORT: new URL(w.url).port })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^Port \d+ .*EADDRINUSE.*\n$/),
    });
  });
});

test.each(POSTGRESQL)(
  "when the database goes away, the app says so, holds a rotated token, and recovers by itself, on %s",
  async () => {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.close());
    const w = await startConnected({ env: { DATABASE_URL: await createDatabase(postgres.url), METRICS_TOKEN: "m" } });
    const link = linkIn(await w.say(w.bob, WHO));
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "after");
    const call = w.whoAmI();
    await gate.arrived;

    await postgres.stop();
    gate.open();

    expect((await fetch(`${w.url}/healthz`)).status).toBe(200);
    expect(await (await fetch(`${w.url}/readyz`)).json()).toEqual({ status: "not_ready", code: "store_unavailable" });
    expect(await (await fetch(`${w.url}/metrics`, { headers: { authorization: "Bearer m" } })).text()).toContain(
      "bolt_vault_database_up 0",
    );
    for (const line of [WHO, "/vault"]) expect((await w.say(w.ada, line)).text).toMatch(/Try again.*Reference/s);
    expect((await new Browser().open(link)).status).toBe(503);
    await w.app.vault.upkeep();
    await expect
      .poll(() => w.logs.map(({ msg }) => msg))
      .toContain("holding a refresh reply until the database is back");

    await postgres.start();

    expect(await call).toBe("ada");
    expect((await fetch(`${w.url}/readyz`)).status).toBe(200);
    w.sf.expireAccessTokens();
    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");
    expect(w.sf.counts.reuses).toBe(0);
  },
);

test("metrics need their token, and count without naming anyone", async () => {
  const w = await startConnected({ env: { METRICS_TOKEN: "scrape-me" } });
  await w.connect(w.bob, "bob");
  w.sf.faults.next("revoke", { kind: "reply", status: 503 });
  await w.say(w.bob, "/vault disconnect");
  w.sf.expireAccessTokens();
  const gate = w.sf.faults.hold("token", "after");
  const elsewhere = w.whoAmI((await w.vault()).connection(ADA));
  await gate.arrived;
  const sent = await w.ada.command(WHO);
  await expect.poll(() => w.sf.requests.filter(({ status }) => status === 401)).toHaveLength(3);
  await w.say(w.bob, "/vault");
  gate.open();
  await Promise.all([elsewhere, sent.reply()]);
  w.sf.expireAccessTokens();
  await w.whoAmI();

  expect((await fetch(`${w.url}/metrics`, { headers: { authorization: "Bearer wrong" } })).status).toBe(401);
  const text = await (await fetch(`${w.url}/metrics`, { headers: { authorization: "Bearer scrape-me" } })).text();

  expect(text.split("\n")).toEqual(
    expect.arrayContaining([
      'bolt_vault_command_seconds_count{command="/user",outcome="ok"} 1',
      'bolt_vault_refreshes_total{provider="salesforce",outcome="ok"} 1',
      'bolt_vault_lease_wait_seconds_count{provider="salesforce"} 1',
      'bolt_vault_connections{provider="salesforce",state="active"} 1',
      "bolt_vault_pending_revocations 1",
      expect.stringMatching(/^bolt_vault_records\{key="k\w+"\} \d+$/),
    ]),
  );
  expect(text).not.toMatch(/UADA|UBOB|T1/);
});

describe("a proxy", () => {
  async function startTunnel() {
    const targets: string[] = [];
    const server = createServer().on("connect", (request, client) => {
      targets.push(request.url ?? "");
      const onward = connect(Number(request.url?.split(":")[1]), "127.0.0.1", () =>
        client.write("HTTP/1.1 200 OK\r\n\r\n"),
      );
      client
        .on("error", () => {})
        .pipe(onward.on("error", () => {}))
        .pipe(client);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, targets };
  }

  test("carries the calls to Slack and to the provider, except those that NO_PROXY names", async () => {
    const w = await startWorld();
    const tunnel = await startTunnel();
    const [slack, login, api] = [w.slack.url, w.sf.url, w.sf.apiUrl].map((url) => new URL(url).host);
    await w.spawn({ HTTP_PROXY: tunnel.url, NO_PROXY: api });

    await w.connect(w.ada, "ada");

    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");
    expect(new Set(tunnel.targets)).toEqual(new Set([slack, login]));
  });

  test("is used for HTTPS, where only a certificate that is trusted and names the host gets a request", async () => {
    const w = await startWorld();
    const tunnel = await startTunnel();
    let requests = 0;
    const pem = readFileSync(new URL("fixtures/untrusted.pem", import.meta.url));
    const server = createHttpsServer({ key: pem, cert: pem }, (_request, response) => response.end(String(++requests)));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const host = `localhost:${(server.address() as AddressInfo).port}`;

    const { stdout } = await w.cli("doctor", {
      HTTPS_PROXY: tunnel.url,
      SALESFORCE_LOGIN_URL: `https://${host}`,
      SLACK_BASE_URL: `https://${host}`,
    });

    expect(stdout).toMatch(/fail +slack.*did not answer.*fail +salesforce.*SELF_SIGNED_CERT/s);
    expect([tunnel.targets, requests]).toEqual([[host, host], 0]);

    const NODE_EXTRA_CA_CERTS = fileURLToPath(new URL("fixtures/untrusted.pem", import.meta.url));
    const trusting = (at: string) =>
      w.cli("doctor", { HTTPS_PROXY: tunnel.url, SALESFORCE_LOGIN_URL: `https://${at}`, NODE_EXTRA_CA_CERTS });
    expect((await trusting(host.replace("localhost", "127.0.0.2"))).stdout).toContain("ERR_TLS_CERT_ALTNAME_INVALID");
    await trusting(host);
    expect([tunnel.targets.length, requests]).toEqual([4, 1]);
  });
});
