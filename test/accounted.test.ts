// Every grant that we were given is in use, revoked or on record, and people are told "revoked" only when it is.
import { describe, expect, onTestFinished, test } from "vitest";
import { perTenant } from "../src/providers/index.ts";
import { oldGrant, salesforceOf } from "./from-code/old-system.ts";
import { startMcpServer } from "./mcp/server.ts";
import { startVendorWorld } from "./providers/vendor-world.ts";
import { actsAs, codeFor, connect, deliver, startInstalled, upstream } from "./slack/helpers.ts";
import { Browser } from "./stand-ins/browser.ts";
import { microsoft } from "./stand-ins/vendors/index.ts";
import { ADA, startConnected } from "./support/connected.ts";
import { POSTGRESQL } from "./support/database.ts";
import { acmeEnv } from "./support/generic.ts";
import { host } from "./support/host.ts";
import { startLossyLink } from "./support/lossy-link.ts";
import { linkIn, startAppWorld, startWorld, type World } from "./support/world.ts";

const HELD = `SELECT id FROM vault_revocation WHERE "waitsFor" IS NOT NULL`;

async function callbackFor(w: World, browser: Browser): Promise<string> {
  return w.sf.approve((await browser.open(linkIn(await w.say(w.ada, "/vault connect")))).url, "ada");
}

const LOSSES = [
  ["request", "a code"],
  ["answer", "a code"],
  ["answer", "a remembered browser"],
] as const;

test.each(POSTGRESQL.flatMap((database) => LOSSES.map((row) => [...row, database] as const)))(
  "a callback survives the loss of any one %s of the database, with %s, on %s",
  async (loss, proof, database) => {
    const w = await startWorld({ database });
    const link = await startLossyLink(w.databaseUrl);
    const app = await w.start({ DATABASE_URL: link.url, VAULT_PROVIDER_TIMEOUT_MS: "2000" });
    const browser = new Browser();
    if (proof !== "a code") await browser.open((await w.connect(w.ada, "ada", "/vault connect", browser)).page.url);
    const goal = proof === "a code" ? "/vault confirm" : "account is connected";

    let steps = 0;
    for (let didBreak = true; didBreak; steps++) {
      w.clock.advance({ minutes: 1 });
      const callback = await callbackFor(w, browser);
      const mend = link.breakAfter(steps, loss);
      await browser.open(callback);
      didBreak = mend();
      await expect.poll(async () => (await browser.open(callback)).text, { message: `step ${steps}` }).toContain(goal);
    }

    await app.stop();
    w.clock.advance({ minutes: 5 });
    await (await w.vault()).upkeep();
    expect(steps).toBeGreaterThan(8);
    expect(upstream(w, "ada").filter((state) => state === "live")).toHaveLength(1);
    const connected = await w.sql("SELECT id FROM vault_audit_event WHERE action = 'connected'");
    expect(connected.length).toBeGreaterThanOrEqual(proof === "a code" ? 0 : steps + 1);
  },
  240_000,
);

test.each(POSTGRESQL)(
  "a confirmation that loses any one answer of the database says what came of it, on %s",
  async () => {
    const w = await startWorld({ database: "postgresql" });
    const link = await startLossyLink(w.databaseUrl);
    await w.start({ DATABASE_URL: link.url });

    let steps = 0;
    for (let didBreak = true; didBreak; steps++) {
      w.clock.advance({ minutes: 1 });
      const browser = new Browser();
      const confirm = `/vault confirm ${(await browser.open(await callbackFor(w, browser))).byId("code")}`;
      const mend = link.breakAfter(steps, "answer");
      let { text } = await w.say(w.ada, confirm);
      didBreak = mend();
      if (/try again/i.test(text)) ({ text } = await w.say(w.ada, confirm));
      expect(text, `step ${steps}`).toContain("is connected");
    }
    expect(steps).toBeGreaterThan(8);
  },
  120_000,
);

test.each(POSTGRESQL)(
  "a refresh that loses any one answer of the database holds up no later call, on %s",
  async () => {
    const w = await startConnected({ database: "postgresql" });
    const link = await startLossyLink(w.databaseUrl);
    const connection = (await w.vault({ databaseUrl: link.url, providerTimeoutMs: 2000 })).connection(ADA);

    let steps = 0;
    for (let didBreak = true; didBreak; steps++) {
      w.clock.advance({ hours: 3 });
      const mend = link.breakAfter(steps, "answer");
      await w.whoAmI(connection).catch(() => {});
      didBreak = mend();
      expect(await w.whoAmI(connection), `step ${steps}`).toBe("ada");
    }
    expect(steps).toBeGreaterThan(4);
  },
  120_000,
);

test("a tenant's settings that fail after the exchange do not cost its grant", async () => {
  const w = await startWorld();
  let failsFrom = Number.POSITIVE_INFINITY;
  const forTenant = () => (w.sf.grants().length < failsFrom ? salesforceOf(w) : Promise.reject(new Error("away")));
  const { vault } = await host(w, {
    vault: { providers: [perTenant("salesforce", forTenant, { trustTenantServers: true })] },
  });
  const browser = new Browser();
  await browser.open((await w.connect(w.ada, "ada", "/vault connect", browser)).page.url);

  failsFrom = 2;
  const page = await w.consent(linkIn(await w.say(w.ada, "/vault connect")), "bob", browser);
  failsFrom = Number.POSITIVE_INFINITY;

  expect([page.status, await actsAs(vault, "T1/UADA")]).toEqual([200, "bob"]);
});

test("an approval that times out after an erasure does not name the person again", async () => {
  const w = await startConnected();
  const { vault } = await host(w, { vault: { policy: () => "ask" } });
  const call = w.whoAmI(vault.connection(ADA)).catch((error) => error.code);
  await expect.poll(() => w.sql("SELECT id FROM vault_ticket WHERE kind = 'call'")).toHaveLength(1);
  expect((await w.cli("erase --tenant T1 --user UADA --yes")).code).toBe(0);
  w.clock.advance({ minutes: 6 });

  expect(await call).toBe("call_denied");
  await vault.close();
  expect(await w.sql(`SELECT action FROM vault_audit_event WHERE "userId" = 'UADA'`)).toEqual([]);
});

describe("an exchange that is under way", () => {
  async function exchanging() {
    const w = await startInstalled();
    const browser = new Browser();
    await browser.open((await w.connect(w.ada, "ada", "/vault connect", browser)).page.url);
    const gate = w.sf.faults.hold("token", "after");
    const page = browser.open(await callbackFor(w, browser));
    await gate.arrived;
    return { w, gate, page };
  }

  test("when the app is removed gives no working connection", async () => {
    const { w, gate, page } = await exchanging();
    await deliver(w, w.slack.uninstall("T1").appUninstalled);
    gate.open();

    expect((await page).text).not.toContain("account is connected");
    expect(await actsAs(w.app.vault, "T1/UADA")).toBe("suspended");
    await expect.poll(() => upstream(w, "ada")).toEqual(["live", "revoked_by_client"]);
  });

  test("when its owner is erased is waited for, and leaves nothing", async () => {
    const { w, gate, page } = await exchanging();
    const erasing = w.cli("erase --tenant T1 --user UADA --yes");
    const browsers = () => w.sql("SELECT id FROM vault_ticket WHERE kind = 'browser'");
    await expect.poll(browsers, { timeout: 40_000 }).toEqual([]);
    await Promise.race([erasing, new Promise((resolve) => setTimeout(resolve, 1000))]);
    gate.open();
    await page;

    expect((await erasing).code).toBe(0);
    await w.app.stop();
    expect(upstream(w, "ada")).toEqual(Array(2).fill("revoked_by_client"));
    for (const table of ["connection", "ticket", "audit_event"])
      expect(await w.sql(`SELECT id FROM vault_${table} WHERE "userId" = 'UADA'`)).toEqual([]);
  });
});

describe("a disconnect does not say revoked", () => {
  const OUTAGE = { kind: "reply", status: 503 } as const;

  test("while the grant that a reconnect replaced has yet to be", async () => {
    const w = await startConnected();
    w.sf.faults.next("revoke", OUTAGE);
    await w.connect(w.ada, "ada");
    await expect.poll(() => w.logs.some(({ msg }) => msg === "revocation_failed")).toBe(true);

    expect(await w.app.vault.disconnect(ADA)).toEqual({ status: "pending" });
    expect(upstream(w, "ada")).toEqual(["live", "revoked_by_client"]);
  });

  test("while an unconfirmed one has yet to be", async () => {
    const w = await startConnected();
    await codeFor(w, await w.say(w.ada, "/vault connect salesforce"), "ada");
    const token = w.sf.grants("ada")[1]?.refreshToken ?? "";
    w.sf.faults.always((_, { body }) => (new URLSearchParams(body).get("token") === token ? OUTAGE : undefined));

    expect(await w.app.vault.disconnect(ADA)).toEqual({ status: "pending" });
    expect(upstream(w, "ada")).toEqual(["revoked_by_client", "live"]);
  });
});

test.each(["revoke --all", "erase --tenant T1"])("`%s` says which grants could not be revoked", async (line) => {
  const w = await startVendorWorld({ id: "microsoft", vendor: microsoft() });
  await w.connect(w.ada, "ada");

  expect((await w.cli(`${line} --yes`)).stderr).toContain("Microsoft could not be made to revoke 1 grant");
});

test("an admin is not told that a provider revokes, if it cannot", async () => {
  const w = await startVendorWorld({ id: "microsoft", vendor: microsoft() });
  await w.connect(w.ada, "ada");
  const admin = w.slack.addPerson({ id: "UBOSS", teamId: "T1", admin: true });
  const question = await w.say(admin, "/vault admin revoke microsoft");

  expect((await (await admin.click(question, "Revoke all")).reply()).text).toContain("cannot revoke");
});

describe("the breach switch", () => {
  test("keeps an MCP server's registration, without which its grants cannot be revoked", async () => {
    const w = await startWorld();
    const server = await startMcpServer();
    onTestFinished(async () => void (await server.close()));
    const env = { CUSTOM_PROVIDERS: "notes", NOTES_MCP_URL: server.url };
    await w.start(env);
    const page = await new Browser().open(linkIn(await w.say(w.ada, "/vault connect notes")));
    await w.say(w.ada, `/vault confirm ${page.byId("code")}`);

    expect(JSON.parse((await w.cli("revoke --all --yes --json", env)).stdout)).toEqual({ ended: 1, pending: 0 });
    expect(server.issuer.grants.map(({ isEnded }) => isEnded)).toEqual([true]);
  });

  test("is not undone by running an import again", async () => {
    const w = await startAppWorld();
    const row = { ...ADA, ...(await oldGrant(w, "ada")) };
    await w.app.vault.import(row);
    await w.cli("revoke --all --yes");

    expect(await w.app.vault.import(row)).toEqual({ status: "unchanged" });
  });
});

describe("a move into an org", () => {
  const move = (w: World) => deliver(w, w.slack.migrateToGrid({ orgId: "E1", userIds: { UADA: "WADA" } }).finished);

  test("does not let an earlier import end the grant that is in use", async () => {
    const w = await startInstalled();
    const { vault } = w.app;
    const { refreshToken } = await oldGrant(w, "ada");
    await vault.import({ ...ADA, refreshToken });
    const client = { client_id: w.sf.clientId, client_secret: w.sf.clientSecret };
    const body = new URLSearchParams({ ...client, grant_type: "refresh_token", refresh_token: refreshToken });
    await fetch(`${w.sf.url}/services/oauth2/token`, { method: "POST", body });
    const row = { ...ADA, refreshToken: w.sf.grants()[0]?.refreshToken };
    await vault.import(row, { overwrite: true });
    expect(await actsAs(vault, "T1/UADA")).toBe("ada");

    await move(w);
    await vault.upkeep();

    expect(await vault.import(row)).toEqual({ status: "unchanged" });
    expect([await actsAs(vault, "E1/WADA"), upstream(w, "ada")]).toEqual(["ada", ["live"]]);
    expect(await w.sql(`${HELD} AND "tenantId" = 'E1'`)).toHaveLength(1);
  });

  test("keeps a replaced grant tied to its successor, where the provider names no account", async () => {
    const w = await startWorld({ manyWorkspaces: true });
    const { vault } = await w.start(acmeEnv(w, { ACME_USERINFO_URL: undefined }));
    await w.install();
    for (const _ of [1, 2]) await connect(w, w.ada, "ada", "/vault connect acme");
    await expect.poll(() => w.sql(HELD)).toHaveLength(1);

    await move(w);
    await vault.upkeep();
    expect(upstream(w, "ada")).toEqual(["live", "live"]);

    expect(await vault.disconnect({ tenantId: "E1", userId: "WADA", provider: "acme" })).toEqual({ status: "revoked" });
    expect(upstream(w, "ada")).toEqual(Array(2).fill("revoked_by_client"));
  });
});

describe("a connect that fails", () => {
  test.each([
    ["token", { status: 400, body: { error: "invalid_grant" } }],
    ["token", { status: 503 }],
  ] as const)("at the %s endpoint with %j shows in the metrics", async (endpoint, reply) => {
    const w = await startAppWorld();
    w.sf.faults.next(endpoint, { kind: "reply", ...reply });
    await w.consent(linkIn(await w.say(w.ada, "/vault connect")), "ada");

    const line = `http_failures_total{route="page",status="502",code="/oauth/callback/salesforce"} 1`;
    expect(await w.app.vault.metrics()).toContain(line);
  });

  test("because its process is gone is not blamed on the provider", async () => {
    const w = await startAppWorld();
    const browser = new Browser();
    const callback = await callbackFor(w, browser);
    const gate = w.sf.faults.hold("token", "after");
    const first = browser.open(callback);
    await gate.arrived;
    w.clock.advance({ minutes: 10 });

    const { text } = await browser.open(callback);
    gate.open();
    await first;

    expect(text).toContain("This app did not finish");
  });
});

test.each([
  [200, { error: "temporarily_unavailable" }],
  [200, { ok: false }],
  [200, "<html>Down for maintenance</html>"],
  [400, { error: "invalid_token_type_hint" }],
])("a revocation that is answered with %i %j is not called done, and is tried again", async (status, body) => {
  const w = await startConnected();
  w.sf.faults.next("revoke", { kind: "reply", status, body });

  expect(await w.app.vault.disconnect(ADA)).toEqual({ status: "pending" });
  w.clock.advance({ minutes: 5 });
  await w.app.vault.upkeep();
  expect(upstream(w, "ada")).not.toContain("live");
});

test("an exchange that gives an error beside a lone token does not drop the token", async () => {
  const w = await startAppWorld();
  const alter = ({ refresh_token: _none, ...rest }: Record<string, unknown>) => ({ ...rest, error: "none" });
  w.sf.faults.next("token", { kind: "alter", alter });
  await w.connect(w.ada, "ada");

  expect(await actsAs(w.app.vault, "T1/UADA")).toBe("ada");
});
