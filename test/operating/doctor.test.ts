import { closeSync, openSync, writeSync } from "node:fs";
import { expect, test } from "vitest";
import { checkProvider } from "../../src/app/cli/checks/provider.ts";
import { checkAppToken, checkBotToken } from "../../src/app/cli/checks/slack.ts";
import { checkStorage } from "../../src/app/cli/checks/storage.ts";
import { readServe } from "../../src/app/cli/config.ts";
import { Reader } from "../../src/app/cli/reader.ts";
import type { Env } from "../support/cli.ts";
import { startConnected } from "../support/connected.ts";
import { POSTGRESQL } from "../support/database.ts";
import { startWorld, type World } from "../support/world.ts";

const configOf = (w: World, env: Env = {}) => readServe(new Reader({ ...w.env, ...env }));
const verdict = (status: string, message: RegExp) => ({ status, message: expect.stringMatching(message) });

test("a provider fails only for what is known to be wrong", async () => {
  const w = await startWorld();
  const config = configOf(w);

  for (const [reply, expected] of [
    [{ status: 401, body: { error: "invalid_client" } }, verdict("fail", /SALESFORCE_CLIENT_SECRET/)],
    [{ status: 404, body: "<html>", headers: { "content-type": "text/html" } }, verdict("fail", /name an address/)],
    [{ status: 400, body: "" }, verdict("warn", /made-up token/)],
    [{ status: 400, body: { error: "invalid_request" } }, verdict("warn", /made-up token/)],
    [{ status: 503 }, verdict("warn", /http_503/)],
  ] as const) {
    w.sf.faults.next("token", { kind: "reply", ...reply });
    expect(await checkProvider(config, config.providers[0]!), JSON.stringify(reply)).toMatchObject(expected);
  }
});

test("Slack's tokens are tried, and an outage is only a warning", async () => {
  const w = await startWorld();
  const config = configOf(w, { SLACK_APP_TOKEN: w.slack.appToken });

  expect(await checkAppToken(config)).toMatchObject([{ status: "ok" }]);
  w.slack.fail("apps.connections.open", { error: "missing_scope" });
  expect(await checkAppToken(config)).toMatchObject([verdict("fail", /missing_scope.*connections:write/)]);
  w.slack.fail("*", { status: 503 }, { times: 2 });
  expect([...(await checkAppToken(config)), ...(await checkBotToken(config))]).toMatchObject([
    { status: "warn" },
    { status: "warn" },
  ]);
  expect(await checkBotToken(configOf(w, { SLACK_BOT_TOKEN: "xoxe.xoxb-1-abc" }))).toMatchObject([
    verdict("fail", /12 hours.*SLACK_CLIENT_ID/),
  ]);
});

test("a SQLite file that opens, but has a damaged page, fails", async () => {
  const w = await startConnected();
  await w.app.stop();
  const [index] = await w.sql(
    "SELECT rootpage FROM sqlite_master WHERE type = 'index' AND tbl_name LIKE 'vault_audit%'",
  );
  const [size] = await w.sql("PRAGMA page_size");
  const file = openSync(w.databaseUrl.slice("file:".length), "r+");
  writeSync(file, Buffer.alloc(64, 0xff), 0, 64, (Number(index?.rootpage) - 1) * Number(size?.page_size));
  closeSync(file);

  expect(await checkStorage(configOf(w), { withKeys: true })).toMatchObject([verdict("fail", /damaged.*restore/i)]);
});

test.each(POSTGRESQL)("what a database URL asks for in vain is a warning, on %s", async () => {
  const w = await startWorld({ database: "postgresql" });

  const findings = await checkStorage(configOf(w, { DATABASE_URL: `${w.databaseUrl}?schema=staging` }), {
    withKeys: true,
  });

  expect(findings).toMatchObject([verdict("warn", /schema/), verdict("ok", /took a write/), { check: "keys" }]);
});

test("connections that came from another client than is set now are a warning", async () => {
  const w = await startConnected();
  const check = (env: Env) => checkStorage(configOf(w, env), { withKeys: true });

  expect(await check({})).toHaveLength(2);
  expect((await check({ SALESFORCE_CLIENT_ID: "another" })).at(-1)).toMatchObject(verdict("warn", /another client ID/));
});
