// One tenant's or one provider's trouble must not delay the upkeep of another.
import { describe, expect, onTestFinished, test } from "vitest";
import { closeCore, type Opening, openCore } from "../src/core/core.ts";
import type { Notice } from "../src/core/notices.ts";
import { NO_PLATFORM } from "../src/core/platform.ts";
import { newConnection, openConnection } from "../src/core/records/connections.ts";
import { revocationOf } from "../src/core/revocation/revoke.ts";
import { upkeep } from "../src/ops/upkeep.ts";
import type { Person } from "../src/owner.ts";
import { oauth2, perTenant } from "../src/providers/index.ts";
import { oldGrant } from "./from-code/old-system.ts";
import type { Fault } from "./stand-ins/oauth/faults.ts";
import { type Salesforce, startSalesforce } from "./stand-ins/salesforce/index.ts";
import { DATABASES } from "./support/database.ts";
import { startWorld, type WorldOptions } from "./support/world.ts";

const REFUSED: Fault = { kind: "reply", status: 400, body: { error: "unauthorized_client" } };
const DOWN: Fault = { kind: "reply", status: 503, body: "" };
const LIMITED: Fault = { kind: "reply", status: 429, body: "", headers: { "retry-after": "600" } };
const CUT: Fault = { kind: "drop", when: "after" };

const tenants = (count: number) => Array.from({ length: count }, (_, index) => `TX${index}`);

function settingsFor({ url, apiUrl, clientId, clientSecret }: Salesforce, id: string, more = {}) {
  const base = `${url}/services/oauth2`;
  const urls = { authorizeUrl: `${base}/authorize`, tokenUrl: `${base}/token`, revokeUrl: `${base}/revoke`, apiUrl };
  return oauth2({ id, clientId, clientSecret, clientAuth: "body", idleLimitDays: 30, ...urls, ...more });
}

/** Two providers: `crm`, and `silent`, which answers nothing while the test lasts. */
async function start(options: WorldOptions = {}, crm = (sf: Salesforce) => settingsFor(sf, "crm")) {
  const w = await startWorld(options);
  const silent = await startSalesforce();
  const ending = new AbortController();
  const ended = new Promise<"drop">((resolve) => ending.signal.addEventListener("abort", () => resolve("drop")));
  const SILENCE: Fault = { kind: "hold", when: "before", wait: () => ended };
  silent.faults.always(() => SILENCE);
  const providers = [crm(w.sf), settingsFor(silent, "silent")];
  const instance = () => w.vault({ providers, providerTimeoutMs: 90_000, slack: { botToken: w.slack.botToken } });
  const vault = await instance();
  const { key: keys, url: publicUrl, databaseUrl, logger, clock } = w;
  const open = (opening?: Opening) =>
    openCore({ keys, publicUrl, databaseUrl, logger, providers, now: clock.now }, opening);
  const core = await open();
  onTestFinished(async () => {
    ending.abort();
    await Promise.all([silent.close(), core.audit.close(), core.store.close()]);
  });

  /** Grants that the provider does not know. Each one's refresh token starts with its tenant's ID. */
  async function madeUp(provider: string, tenantId: string, count: number) {
    await vault.import({ tenantId, userId: "U0", provider, refreshToken: `${tenantId}-${provider}-0` });
    const { grant } = openConnection(core, (await core.store.findConnection(tenantId, "U0", provider))!);
    return Array.from({ length: count - 1 }, (_, index) => ({
      key: { tenantId, userId: `U${index + 1}`, provider },
      grant: { ...grant, unidentified: undefined, refreshToken: `${tenantId}-${provider}-${index + 1}` },
    }));
  }

  return {
    ...w,
    vault,
    instance,
    openCore: open,
    silent,
    SILENCE,
    /** Connections that have been idle for longer than any that a test adds. */
    async seed(provider: string, tenantId: string, count: number, more = {}) {
      const rows = (await madeUp(provider, tenantId, count)).map(({ key, grant }) => ({
        ...newConnection(core, key, tenantId, grant),
        refreshedAt: -1,
        ...more,
      }));
      await core.store.changeAll([{ action: "add", table: "connection", rows }]);
    },
    async seedRevocations(provider: string, tenantId: string, count: number) {
      const grants = await madeUp(provider, tenantId, count + 1);
      await core.store.atomically(async ({ revocations }) => {
        for (const { key, grant } of grants) await revocations.add({ ...revocationOf(core, key, grant), dueAt: 0 });
        return true;
      });
    },
    /** A grant that works, and is due to be kept alive. */
    async healthy(tenantId: string, account: string, userId = "UHEALTHY") {
      const key = { tenantId, userId, provider: "crm" };
      await vault.import({ ...key, refreshToken: (await oldGrant(w, account)).refreshToken });
      return key;
    },
    /** `crm` meets the made-up grants of these tenants with a fault. */
    fail: (fault: Fault, prefix = "TX") =>
      w.sf.faults.always((_, { body }) => (body.includes(`token=${prefix}`) ? fault : undefined)),
    sent: (endpoint = "token") =>
      w.sf.requests.filter((request) => request.endpoint === endpoint && request.body.includes("token=TX")).length,
    audited: (action: string) => w.logs.filter((line) => line.action === action),
  };
}

describe.each(DATABASES)("on %s", (database) => {
  test("5,000 refused grants in one tenant and a silent provider delay no other tenant", async () => {
    const w = await start({ database });
    await w.seed("crm", "TX", 5000);
    await w.seedRevocations("crm", "TXR", 300);
    await w.seed("silent", "TXS", 200);
    await w.seedRevocations("silent", "TXSR", 200);
    // An admin has asked all of these to reconnect, and Slack takes four messages a second.
    await w.seed("crm", "TXN", 1000, { state: "reauth", notifyAt: 0 });
    for (let index = 1; index < 1000; index++) w.slack.addPerson({ id: `U${index}`, teamId: "T1" });

    // No pass ends while the test lasts, so each round also shows that none waits for the one before it.
    for (const [round, account] of ["ada", "bob"].entries()) {
      const leaver = await w.healthy(`TLEAVES${round}`, "mal");
      w.sf.faults.always(() => REFUSED);
      expect(await w.vault.disconnect(leaver)).toEqual({ status: "pending" });
      w.fail(REFUSED);
      await w.healthy(`TIDLE${round}`, account);
      const owner = round === 0 ? w.ada : w.bob;
      await w.vault.import({ tenantId: "T1", userId: owner.id, provider: "crm", refreshToken: `ended-${round}` });
      w.clock.advance({ minutes: 1 });
      void w.vault.upkeep();

      await expect.poll(() => w.audited("refreshed").map(({ tenantId }) => tenantId)).toContain(`TIDLE${round}`);
      await expect.poll(() => w.sf.grants("mal")[round]?.ended).toBe("revoked_by_client");
      // The first pass finds the grant dead, and the next one says so.
      await expect.poll(() => w.audited("grant_dead")).toHaveLength(round + 1);
      void w.vault.upkeep();
      expect((await owner.next()).text).toContain("Reconnect crm");
    }
    expect(w.slack.calls.map(({ args }) => args.channel)).toContainEqual(expect.stringMatching(/^U\d/));
    expect(w.silent.requests.map(({ status }) => status)).not.toContainEqual(expect.any(Number));
  });

  test("a notice waits for an instance that has its platform's adapter, and holds up no other", async () => {
    const w = await start({ database });
    const reauth = { state: "reauth", notifyAt: 0 };
    await w.seed("crm", "other:TX", 300, reauth);
    await w.seed("crm", "chat:TX", 3, reauth);
    await w.healthy("T1", "ada", "UADA");
    await w.sql(`UPDATE vault_connection SET state = 'reauth', "notifyAt" = 1 WHERE "tenantId" = 'T1'`);

    await w.vault.upkeep();
    expect((await w.ada.next()).text).toContain("Reconnect crm");

    const told: string[] = [];
    const notify = async ({ tenantId, userId }: Person, { type }: Notice) =>
      void told.push(`${tenantId} ${userId} ${type}`);
    const adapter = await w.openCore({ platforms: () => [{ ...NO_PLATFORM, id: "chat", notify }] });
    await upkeep(adapter);
    await closeCore(adapter);
    expect(told.sort()).toEqual(["U0", "U1", "U2"].map((userId) => `chat:TX ${userId} connect`));
    expect(
      await w.sql(`SELECT id FROM vault_connection WHERE "tenantId" = 'other:TX' AND "notifyAt" = 0`),
    ).toHaveLength(299);
  });

  test("a Retry-After stops keep-alive on every instance until it has passed", async () => {
    const w = await start({ database });
    await w.seed("crm", "TX", 200);
    w.fail(LIMITED);

    await w.vault.upkeep();
    w.clock.advance({ minutes: 9 });
    await Promise.all([w.vault.upkeep(), (await w.instance()).upkeep()]);
    expect(w.sent()).toBe(2);

    w.fail(REFUSED);
    w.clock.advance({ minutes: 1 });
    await w.vault.upkeep();
    expect(w.sent()).toBe(102);
  });
});

test("a healthy grant is kept alive behind its own tenant's refused ones, whose repeats are few and seldom audited", async () => {
  const w = await start();
  await w.seed("crm", "TX", 150);
  w.clock.advance({ seconds: 1 });
  await w.healthy("TX", "ada");
  w.fail(REFUSED);

  for (let pass = 0; pass < 8; pass++) {
    await w.vault.upkeep();
    w.clock.advance({ minutes: 6 });
  }
  expect(w.audited("refreshed")).toHaveLength(1);
  expect(w.audited("operator_fault")).toHaveLength(150);
  expect(w.sent()).toBeGreaterThan(150);
  expect(w.sent()).toBeLessThan(170);

  w.clock.advance({ hours: 1 });
  await w.vault.upkeep();
  expect(w.audited("operator_fault")).toHaveLength(151);
});

test.each([
  ["is rate-limited", LIMITED],
  ["is down", DOWN],
  ["loses its replies", CUT],
])("a provider that %s for every tenant is left alone, and then tried again", async (_how, fault) => {
  const w = await start();
  for (const tenantId of tenants(30)) await w.seed("crm", tenantId, 3);
  w.fail(fault);

  await w.vault.upkeep();
  const sent = w.sent();
  expect(sent).toBeLessThan(12);
  await (await w.instance()).upkeep();
  expect(w.sent()).toBe(sent);

  w.fail(REFUSED);
  w.clock.advance({ minutes: 10 });
  await w.vault.upkeep();
  expect(w.sent()).toBeGreaterThan(sent + 70);
});

test("tenants that keep failing at a shared provider go after one that does not", async () => {
  const w = await start();
  for (const tenantId of tenants(12)) await w.seed("crm", tenantId, 20);
  w.fail(LIMITED);
  const pass = async () => {
    w.clock.advance({ hours: 1 });
    await w.vault.upkeep();
  };
  for (const _ of tenants(12)) await pass();

  for (const [round, account] of ["ada", "bob", "mal"].entries()) {
    await w.healthy(`TOK${round}`, account);
    await pass();
    expect(w.audited("refreshed")).toHaveLength(round + 1);
  }
});

test("a day of lost replies puts few grants in doubt", async () => {
  const w = await start();
  await w.seed("crm", "TX", 200);
  w.fail(CUT);

  for (let minutes = 0; minutes < 24 * 60; minutes += 10) {
    await w.vault.upkeep();
    w.clock.advance({ minutes: 10 });
  }
  expect(w.sent()).toBeGreaterThan(20);
  expect(w.sent()).toBeLessThan(35);
});

test("revocations back away from a provider that is down, and all are made once it is back", async () => {
  const w = await start();
  await w.seedRevocations("crm", "TX", 60);
  w.fail(DOWN);

  await w.vault.upkeep();
  expect(w.sent("revoke")).toBeLessThan(10);

  w.sf.faults.clear();
  w.clock.advance({ minutes: 2 });
  await w.vault.upkeep();
  expect(w.audited("revoked")).toHaveLength(60);
});

test("where each tenant has its own server, those that are down do not speak for the rest", async () => {
  const w = await start({}, (sf) => perTenant("crm", () => settingsFor(sf, "crm"), { trustTenantServers: true }));
  for (const tenantId of tenants(5)) await w.seed("crm", tenantId, 3);
  w.fail(LIMITED);
  await w.vault.upkeep();

  await w.healthy("TIDLE", "ada");
  await w.vault.upkeep();
  expect(w.audited("refreshed")).toHaveLength(1);
});

test("one tenant's lost replies do not use up another's reuse window", async () => {
  const w = await start({}, (sf) => settingsFor(sf, "crm", { reuseWindowSeconds: 600, idleLimitDays: undefined }));
  await w.seed("crm", "TX", 300, { inDoubt: true, sentAt: w.clock.now() });
  w.fail(w.SILENCE);
  void w.vault.upkeep();
  await expect.poll(() => w.sent()).toBe(8);

  await w.healthy("TLOST", "ada");
  await w.sql(`UPDATE vault_connection SET "inDoubt" = true, "sentAt" = ? WHERE "tenantId" = 'TLOST'`, w.clock.now());
  void w.vault.upkeep();
  await expect.poll(() => w.audited("refreshed")).toHaveLength(1);
});
