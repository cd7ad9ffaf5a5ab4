import { execFileSync } from "node:child_process";
import Sqlite from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { open } from "../src/crypto/envelope.ts";
import { parseKeyring } from "../src/crypto/keyring.ts";
import { TABLES } from "../src/store/copy/tables.ts";
import { startVendorWorld } from "./providers/vendor-world.ts";
import { google } from "./stand-ins/vendors/google.ts";
import { ADA, startConnected } from "./support/connected.ts";
import { DATABASES } from "./support/database.ts";
import { linkIn, startAppWorld, type World } from "./support/world.ts";

const PRINT_FILES = "for (const path of process.argv.slice(1)) process.stdout.write(fs.readFileSync(path))";
const DOWN = { kind: "reply", status: 503, body: "" } as const;

/** The tables in which an ID stands in the clear. */
async function naming(w: World, id: string): Promise<string[]> {
  const found = [];
  for (const { name } of TABLES) {
    const values = (await w.sql(`SELECT * FROM ${name}`)).flatMap(Object.values);
    if (values.some((value) => typeof value === "string" && value.split(/[\s,=]/).includes(id))) found.push(name);
  }
  return found;
}

const addEvent = (w: World, tenantId: string, userId: string, actor: string, detail: string) =>
  w.sql(
    `INSERT INTO vault_audit_event (at, action, "tenantId", "userId", actor, detail) VALUES (?, 'moved', ?, ?, ?, ?)`,
    w.clock.now(),
    tenantId,
    userId,
    actor,
    detail,
  );
const added = (w: World) =>
  w.sql(`SELECT "userId", actor, detail FROM vault_audit_event WHERE action = 'moved' ORDER BY id`);
const endings = (w: World, account: string) => w.sf.grants(account).map(({ ended }) => ended);

describe.each(DATABASES)("on %s", (database) => {
  test("erasing a person revokes their grants, and leaves nothing that names them and all that is others'", async () => {
    const w = await startConnected({ database });
    await w.connect(w.bob, "bob");
    await w.consent(linkIn(await w.say(w.ada, "/vault connect salesforce")), "ada");
    await w.cli("api-key create --name job --tenant T1 --user UADA --provider salesforce");
    await addEvent(w, "T1", "UBOB", "UADA", "for UADA");
    await addEvent(w, "T1", "UBOB", "UADAM", "UADAM");
    // The app has yet to write this use down.
    await w.whoAmI();

    expect(await w.cli("erase --tenant T1 --user UADA")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/1 connection.*--yes/s),
    });
    expect(await w.cli("erase --tenant t1 --user uada --yes")).toMatchObject({ code: 0 });
    await w.app.vault.upkeep();

    expect(await naming(w, "UADA")).toEqual([]);
    expect(endings(w, "ada")).toEqual(Array(2).fill("revoked_by_client"));
    expect(await added(w)).toEqual([
      { userId: "UBOB", actor: "@erased", detail: "@erased" },
      { userId: "UBOB", actor: "UADAM", detail: "UADAM" },
    ]);
    expect(await w.sql(`SELECT "tenantId", "userId", count FROM vault_audit_event WHERE action = 'erased'`)).toEqual([
      { tenantId: "T1", userId: null, count: 1 },
    ]);
    expect(await w.whoAmI(w.app.vault.connection({ ...ADA, userId: "UBOB" }))).toBe("bob");
  });

  test.each([
    ["UADA", "--tenant T1 --user UADA"],
    ["T1", "--tenant T1"],
  ])("a grant of %s that cannot be revoked now is kept nameless, and revoked later", async (id, aim) => {
    const w = await startConnected({ database });
    await addEvent(w, "E1", "W1", "slack", "T1");
    w.sf.faults.next("revoke", DOWN);

    expect(await w.cli(`erase ${aim} --yes`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("yet to revoke 1 grant"),
    });
    expect([await naming(w, id), endings(w, "ada")]).toEqual([[], [undefined]]);

    w.clock.advance({ hours: 2 });
    await w.app.vault.upkeep();
    await w.app.stop();
    expect([await naming(w, id), endings(w, "ada")]).toEqual([[], ["revoked_by_client"]]);
    expect(await added(w)).toHaveLength(1);
  });
});

describe("SQLite's files", () => {
  async function startWithHistory() {
    const w = await startConnected();
    const path = w.databaseUrl.slice("file:".length);
    const traces: Buffer[] = [Buffer.from("UADA")];
    for (let refreshes = 0; refreshes < 5; refreshes++) {
      const [row] = await w.sql("SELECT sealed FROM vault_connection");
      traces.push(Buffer.from(row?.sealed as Buffer).subarray(-32));
      w.sf.expireAccessTokens();
      await w.whoAmI();
    }
    // By another process: closing the file in this one would drop the app's locks on it.
    const found = () => {
      const bytes = execFileSync(process.execPath, ["-e", PRINT_FILES, path, `${path}-wal`], { maxBuffer: 2 ** 28 });
      return traces.filter((trace) => bytes.includes(trace)).length;
    };
    return { ...w, path, found };
  }

  test("hold neither the ID nor any version of the sealed grant after an erasure, while the app serves", async () => {
    const w = await startWithHistory();
    expect(w.found()).toBeGreaterThan(1);

    expect((await w.cli("erase --tenant T1 --user UADA --yes")).code).toBe(0);

    expect(w.found()).toBe(0);
    await w.connect(w.bob, "bob");
  });

  test("cannot be cleared during a backup, which the erasure says, and a second run mends", async () => {
    const w = await startWithHistory();
    const reader = new Sqlite(w.path).exec("BEGIN; SELECT * FROM vault_connection");

    const first = await w.cli("erase --tenant T1 --user UADA --yes");
    reader.close();

    expect(first).toMatchObject({ code: 1, stderr: expect.stringContaining("can still be read from SQLite's files") });
    expect((await w.cli("erase --tenant t1 --user uada --yes")).code).toBe(0);
    expect(w.found()).toBe(0);
  });
});

test("an erasure of 80 people asks a silent provider about four, and leaves the rest to the app", async () => {
  const w = await startAppWorld();
  for (let person = 0; person < 80; person++) {
    await w.app.vault.import({ ...ADA, userId: `U${person}`, refreshToken: `imported-${person}` });
  }
  const gates = Array.from({ length: 80 }, () => w.sf.faults.hold("revoke", "before"));

  const { code, stderr } = await w.cli("erase --tenant T1 --yes", { VAULT_PROVIDER_TIMEOUT_MS: "1000" });

  expect([code, stderr]).toEqual([1, expect.stringContaining("yet to revoke 80 grants at Salesforce")]);
  expect(await w.sql("SELECT id FROM vault_revocation WHERE attempts > 0")).toHaveLength(4);
  expect(await naming(w, "T1")).toEqual([]);
  for (const gate of gates) gate.open();
  w.clock.advance({ hours: 2 });
  await w.app.vault.upkeep();
  expect(await w.sql("SELECT id FROM vault_revocation")).toEqual([]);
});

test("an installation forgets who made it and keeps working, until its tenant is erased", async () => {
  const w = await startAppWorld({ manyWorkspaces: true });
  await w.install();
  const installation = async () => {
    const [row] = await w.sql("SELECT * FROM vault_connection");
    const binding = { tenantId: "T1", userId: "@bot", purpose: "connection", subject: "slack:T1" };
    return JSON.stringify(open(parseKeyring(w.key), binding, row as Parameters<typeof open>[2]));
  };
  expect(await installation()).toContain("UADA");

  expect((await w.cli("erase --tenant T1 --user UADA --yes")).code).toBe(0);
  expect(await installation()).not.toContain("UADA");
  await w.connect(w.bob, "bob");

  expect((await w.cli("erase --tenant T1 --yes")).code).toBe(0);
  expect([await naming(w, "T1"), await naming(w, "UBOB"), endings(w, "bob")]).toEqual([[], [], ["revoked_by_client"]]);
});

test("another platform's IDs are taken as they are, and a wrong or empty one erases nothing", async () => {
  const w = await startConnected();
  await addEvent(w, "gchat:C01", "users/a_b%", "job", "one");
  await addEvent(w, "gchat:C01", "USERS/A_B%", "users/a_b%", "users/a_b%");

  for (const aim of [
    "--tenant T1 --user=",
    "--tenant T1 --user @bot",
    "--tenant T1 --user UNOBODY",
    "--tenant gchat:c01",
  ]) {
    expect((await w.cli(`erase ${aim} --yes`)).code).toBe(1);
  }
  expect((await w.cli("erase --tenant gchat:C01 --user users/a_b% --yes")).code).toBe(0);

  expect(await added(w)).toEqual([{ userId: "USERS/A_B%", actor: "@erased", detail: "@erased" }]);
  expect(await w.whoAmI()).toBe("ada");
});

test("revoke --user ends one person's connections, and keeps their history", async () => {
  const w = await startConnected();
  await w.connect(w.bob, "bob");

  expect((await w.cli("revoke --tenant T1 --user UNOBODY --yes")).stderr).toContain("no such person");
  expect((await w.cli("revoke --user ubob --yes")).stdout).toContain("Ended 1 connection");

  expect([endings(w, "ada"), endings(w, "bob")]).toEqual([[undefined], ["revoked_by_client"]]);
  expect(await naming(w, "UBOB")).toContain("vault_audit_event");
});

test("an erasure waits for a running refresh, and revokes the token that it brings", async () => {
  const w = await startConnected();
  w.sf.expireAccessTokens();
  const gate = w.sf.faults.hold("token", "after");
  const lookup = w.whoAmI().catch(() => {});
  await gate.arrived;

  const erasing = w.cli("erase --tenant T1 --user UADA --yes");
  // Its first step takes the remembered browser away.
  await expect.poll(() => w.sql("SELECT id FROM vault_ticket"), { timeout: 40_000 }).toEqual([]);
  gate.open();
  await lookup;

  expect((await erasing).code).toBe(0);
  expect([await naming(w, "UADA"), endings(w, "ada")]).toEqual([[], ["revoked_by_client"]]);
});

describe("where revoking one grant ends all of an account's", () => {
  async function startSharing() {
    const w = await startVendorWorld({ id: "google", vendor: google() });
    await w.connect(w.ada, "ada");
    await w.connect(w.bob, "ada");
    await w.say(w.ada, "/vault disconnect google");
    return { ...w, ended: () => w.server.grants().map(({ ended }) => Boolean(ended)) };
  }

  test("an erased person's grant waits, nameless, for the other connection to end", async () => {
    const w = await startSharing();

    expect(JSON.parse((await w.cli("erase --tenant T1 --user UADA --yes --json")).stdout)).toMatchObject({
      pending: 0,
      shared: 1,
    });
    expect([await naming(w, "UADA"), await w.seenAs("UBOB"), w.ended()]).toEqual([[], "ada", [false, false]]);

    await w.say(w.bob, "/vault disconnect google");
    await w.app.stop();
    expect([await naming(w, "UADA"), await w.sql("SELECT id FROM vault_revocation"), w.ended()]).toEqual([
      [],
      [],
      [true, true],
    ]);
  });

  test("the breach switch does not wait", async () => {
    const w = await startSharing();

    expect((await w.cli("revoke --user UADA --yes")).code).toBe(0);
    expect(w.ended()).toEqual([true, true]);
  });
});
