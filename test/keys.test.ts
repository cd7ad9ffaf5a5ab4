import { describe, expect, test } from "vitest";
import { closeCore, openCore } from "../src/core/core.ts";
import { newConnection } from "../src/core/records/connections.ts";
import { CLI, runNode } from "./support/cli.ts";
import { ADA, startConnected } from "./support/connected.ts";
import { DATABASES, POSTGRESQL } from "./support/database.ts";
import { linkIn } from "./support/world.ts";

const NEW_KEY = `new:${"A".repeat(43)}`;

describe.each(DATABASES)("keys, on %s", (database) => {
  test("a wrong or missing key stops the start, and never looks like 'not connected'", async () => {
    const w = await startConnected({ database });
    const id = w.key.split(":")[0];

    await expect(w.vault({ keys: `${id}:${"B".repeat(43)}` })).rejects.toMatchObject({ code: "wrong_key" });
    await expect(w.vault({ keys: NEW_KEY })).rejects.toMatchObject({
      code: "unknown_key",
      message: expect.stringContaining(id!),
    });
    expect(await w.cli("serve", { VAULT_KEYS: NEW_KEY })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^The database has records.*\n$/),
    });
    expect(await w.whoAmI()).toBe("ada");
  });

  test("a row that is changed, cut or moved to another person does not open", async () => {
    const w = await startConnected({ database });
    await w.connect(w.mal, "bob");
    const mallory = w.app.vault.connection({ ...ADA, userId: "UMAL" });
    const sealedOf = async (userId: string) =>
      (await w.sql(`SELECT sealed FROM vault_connection WHERE "userId" = ?`, userId))[0]?.sealed as Buffer;
    const own = await sealedOf("UMAL");

    for (const sealed of [await sealedOf("UADA"), own.subarray(0, -12), Buffer.from(own).fill(~own[90]!, 90, 91)]) {
      await w.sql(`UPDATE vault_connection SET sealed = ? WHERE "userId" = 'UMAL'`, sealed);
      await expect(w.whoAmI(mallory)).rejects.toMatchObject({ code: "decrypt_failed" });
    }
    expect((await w.say(w.mal, "/user whoami@example.com")).buttons[0]?.label).toBe("Reconnect Salesforce");
    await w.connect(w.mal, "bob");
    expect(await w.whoAmI(mallory)).toBe("bob");
  });

  test("rotation re-seals every kind of record during a refresh, after which the old key can go", async () => {
    const w = await startConnected({ database });
    await w.connect(w.mal, "bob");
    w.sf.faults.next("revoke", { kind: "reply", status: 503 });
    await w.say(w.mal, "/vault disconnect");
    const pending = await w.consent(linkIn(await w.say(w.bob, "/user whoami@example.com")), "bob");
    const { key } = JSON.parse(
      (await w.cli("api-key create --name n --tenant T1 --provider salesforce --json")).stdout,
    );
    await w.app.stop();
    const both = { VAULT_KEYS: `${NEW_KEY},${w.key}` };
    const serving = await w.start(both);
    const status = async () => JSON.parse((await w.cli("keys status --json", both)).stdout).keys;

    const dryRun = JSON.parse((await w.cli("keys rotate --dry-run --json", both)).stdout);
    const [fresh, old] = await status();
    expect(fresh).toMatchObject({ id: "new", role: "seals", total: 0 });
    expect(old.records).toEqual({ connection: 1, pendingGrant: 1, revocation: 1, apiKey: 1, ticket: 14 });
    expect(dryRun.resealed).toBe(old.total);

    w.sf.expireAccessTokens("ada");
    const gate = w.sf.faults.hold("token", "after");
    const call = w.whoAmI(serving.vault.connection(ADA));
    await gate.arrived;
    expect(await w.cli("keys rotate", both)).toMatchObject({ code: 0, stderr: expect.stringContaining("] 18/18") });
    gate.open();
    expect(await call).toBe("ada");
    await serving.stop();

    const { vault } = await w.start({ VAULT_KEYS: NEW_KEY });
    w.sf.expireAccessTokens("ada");
    const headers = { authorization: `Bearer ${key}`, "vault-user": "UADA" };
    expect((await fetch(`${w.url}/v1/proxy/salesforce/services/data/v66.0/echo`, { headers })).status).toBe(200);
    await w.say(w.bob, `/vault confirm ${pending.byId("code")}`);
    expect((await w.bob.next()).text).toContain("Seen by bob");
    w.clock.advance({ minutes: 2 });
    await vault.upkeep();
    expect(w.sf.grants("bob")[0]?.ended).toBe("revoked_by_client");
  });

  test("rotation reports a corrupt row, does the rest, and deletes it only when told to", async () => {
    const w = await startConnected({ database });
    await w.connect(w.bob, "bob");
    await w.sql(`UPDATE vault_connection SET sealed = ? WHERE "userId" = 'UADA'`, Buffer.from("damaged"));
    const both = { VAULT_KEYS: `${NEW_KEY},${w.key}` };

    const result = await w.cli("keys rotate --json", both);
    expect(result.code).toBe(1);
    expect(JSON.parse(result.stdout)).toMatchObject({ unreadable: 1, remaining: 1, examples: [{ userId: "UADA" }] });
    expect((await w.cli("keys rotate --delete-unreadable", both)).code).toBe(1);
    expect((await w.cli("keys rotate --delete-unreadable --yes", both)).code).toBe(0);

    expect(await w.whoAmI((await w.vault({ keys: NEW_KEY })).connection({ ...ADA, userId: "UBOB" }))).toBe("bob");
  });
});

test("an instance that lacks a key which another has begun to use is not ready, and asks nobody to connect", async () => {
  const w = await startConnected();
  w.sf.expireAccessTokens();
  await w.whoAmI((await w.vault({ keys: async () => `${NEW_KEY},${w.key}` })).connection(ADA));

  expect(await (await fetch(`${w.url}/readyz`)).json()).toEqual({ status: "not_ready", code: "unknown_key" });
  expect(await w.say(w.ada, "/user bob@example.com")).toMatchObject({
    buttons: [],
    text: expect.stringContaining("Key new is not in the keyring"),
  });
});

test("rotation that is killed part-way loses nothing, and finishes when run again", async () => {
  const w = await startConnected();
  const core = await openCore({
    publicUrl: w.url,
    keys: w.key,
    databaseUrl: w.databaseUrl,
    providers: [],
    logger: w.logger,
  });
  const grant = { accessToken: "a", apiUrl: "", refreshAt: 0, requestedScopes: [], grantedScopes: [] };
  await core.store.atomically(async ({ connections }) => {
    for (let index = 0; index < 3000; index++)
      await connections.add(newConnection(core, { ...ADA, userId: `U${index}` }, "T1", grant));
    return true;
  });
  await closeCore(core);
  const both = { VAULT_KEYS: `${NEW_KEY},${w.key}` };

  const { child, finished } = runNode([CLI, "keys", "rotate"], { ...w.env, ...both });
  child.stderr?.once("data", () => child.kill("SIGKILL"));
  await finished;
  const again = JSON.parse((await w.cli("keys rotate --json", both)).stdout);

  expect(again).toMatchObject({ unreadable: 0, remaining: 0 });
  expect(again.resealed).toBeLessThan(3000);
  expect(await w.whoAmI((await w.vault({ keys: NEW_KEY })).connection(ADA))).toBe("ada");
});

test.each(POSTGRESQL)("on %s, a rotation's statements get longer than a request's", async () => {
  const w = await startConnected({ database: "postgresql" });
  await w.sql(`CREATE TABLE public.seen (setting text);
    CREATE FUNCTION public.note() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN INSERT INTO public.seen VALUES (current_setting(''statement_timeout'')); RETURN NULL; END';
    CREATE TRIGGER note AFTER UPDATE OF sealed ON vault_connection FOR EACH ROW EXECUTE FUNCTION public.note()`);

  w.sf.expireAccessTokens();
  await w.whoAmI();
  expect((await w.cli("keys rotate", { VAULT_KEYS: `${NEW_KEY},${w.key}` })).code).toBe(0);

  expect(await w.sql("SELECT DISTINCT setting FROM public.seen ORDER BY 1")).toEqual([
    { setting: "10s" },
    { setting: "2min" },
  ]);
});
