import { createHash } from "node:crypto";
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { generateKey, parseKeyring } from "../src/crypto/keyring.ts";
import { writeBackup } from "../src/ops/backup/backup.ts";
import { checkBackup, restoreBackup } from "../src/ops/backup/restore.ts";
import { TABLES } from "../src/store/copy/tables.ts";
import { openStore } from "../src/store/store.ts";
import { targetOf } from "../src/store/url.ts";
import facts from "./fixtures/release-1.0/facts.json" with { type: "json" };
import { cli, runNode } from "./support/cli.ts";
import { ADA, ECHO, startConnected } from "./support/connected.ts";
import { DATABASES, emptyDatabase, POSTGRESQL, scratchFolder, sql } from "./support/database.ts";
import { linkIn, startWorld } from "./support/world.ts";

/** The SQLite database of release 1.0, in format 1. It must restore for good: never rewrite it. */
const FIXTURE = fileURLToPath(new URL("fixtures/backup/format-1.jsonl", import.meta.url));
const KEYS = facts.sqlite.keys;
const TEXT = readFileSync(FIXTURE, "utf8");

const restore = (url: string, file = FIXTURE, keys = KEYS) =>
  restoreBackup(targetOf(url), file, parseKeyring(keys), () => {});
const built = (path: string) => `await import(${JSON.stringify(new URL(`../dist/${path}.js`, import.meta.url))})`;
const pathOf = (url: string) => url.slice("file:".length);

function fileOf(content: string | Uint8Array): string {
  const file = join(scratchFolder(), "backup.jsonl");
  writeFileSync(file, content);
  return file;
}

async function backup(url: string, onProgress = () => {}): Promise<string> {
  const file = join(scratchFolder(), "backup.jsonl");
  await writeBackup(targetOf(url), file, onProgress, new AbortController().signal);
  return file;
}

const rowsIn = (file: string) =>
  readFileSync(file, "utf8")
    .split("\n")
    .slice(1, -2)
    .filter((row) => !row.includes("backup_restored"))
    .sort();

/** A file with the checksum that the specification gives it. */
function resummed(edit: (body: string) => string): string {
  const body = edit(TEXT.slice(0, TEXT.lastIndexOf('{"sha256"')));
  return `${body}{"sha256":"${createHash("sha256").update(body).digest("hex")}"}\n`;
}

async function addEvents(url: string, count: number) {
  const store = await openStore(url);
  await store.addAuditEvents(Array.from({ length: count }, (_, at) => ({ at, action: "used", tenantId: "T9" })));
  await store.close();
}

test.each(POSTGRESQL.flatMap((other) => [["sqlite", other] as const, [other, "sqlite"] as const]))(
  "a serving app on %s moves to %s, and people stay connected",
  async (from, to) => {
    const w = await startConnected({ database: from });
    const file = join(scratchFolder(), "vault.backup");
    const taken = await w.cli(`backup ${file}`, { VAULT_KEYS: undefined });
    expect(taken).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("1 connection"),
      stderr: expect.stringContaining("Copying [###"),
    });
    expect(statSync(file).mode & 0o077).toBe(0);
    const clear = readFileSync(file, "utf8").replace(
      /"([\w+/]{40,}=*)"/g,
      (all, bytes) => all + Buffer.from(bytes, "base64").toString("latin1"),
    );
    expect(w.sf.issued.filter((secret) => clear.includes(secret))).toEqual([]);
    await w.app.stop();

    const env = { DATABASE_URL: await emptyDatabase(to) };
    expect(await w.cli(`restore ${file}`, env)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/replaces.*--yes/s),
    });
    expect(existsSync(pathOf(env.DATABASE_URL))).toBe(false);
    expect(await w.cli(`restore ${file} --yes`, env)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("beside the original"),
    });

    const app = await w.start(env);
    w.sf.expireAccessTokens();
    expect((await app.vault.connection(ADA).fetch(ECHO)).status).toBe(200);
    await app.stop();
    expect(
      (await sql(env.DATABASE_URL, "SELECT action FROM vault_audit_event ORDER BY id")).map(({ action }) => action),
    ).toEqual(expect.arrayContaining(["connected", "refreshed"]));
  },
);

test.each(POSTGRESQL)("every column of every model survives the way to %s and back", async () => {
  const samples = {
    String: 'é "\\\n{,}😀',
    Int: -7,
    BigInt: 2n ** 60n + 1n,
    Float: 1797750792401.0625,
    Boolean: 1,
    Bytes: Buffer.from([0, 10, 255]),
  };
  const [first, second, third] = [
    await emptyDatabase("sqlite"),
    await emptyDatabase("postgresql"),
    await emptyDatabase("sqlite"),
  ];
  await (await openStore(first)).close();
  for (const { name, columns } of TABLES) {
    const insert = `INSERT INTO ${name} (${columns.map((column) => `"${column.name}"`)}) VALUES (${columns.map(() => "?")})`;
    await sql(
      first,
      insert,
      ...columns.map((column) =>
        name === "vault_key_check" && column.name === "keyId" ? "unused" : samples[column.type],
      ),
    );
  }
  await sql(first, 'UPDATE vault_revocation SET "dueAt" = 1e999');

  await restore(second, await backup(first));
  await restore(third, await backup(second));

  await sql(third, "DELETE FROM vault_audit_event WHERE action = 'backup_restored'");
  for (const { name } of TABLES)
    expect(await sql(third, `SELECT * FROM ${name}`)).toEqual(await sql(first, `SELECT * FROM ${name}`));
  expect(await sql(third, "SELECT CAST(id AS TEXT) AS id FROM vault_audit_event")).toEqual([
    { id: String(samples.BigInt) },
  ]);
  const others =
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name LIKE 'vault%' AND name NOT LIKE 'vault_migration%'";
  expect(await sql(first, others)).toHaveLength(TABLES.length);
});

describe.each(DATABASES)("on %s", (database) => {
  test("the fixture replaces what was there, and its tokens open", async () => {
    const w = await startWorld({ database, startAt: facts.sqlite.writtenAt });
    await (await w.vault()).close();
    await addEvents(w.databaseUrl, 3);

    await restore(w.databaseUrl);

    const vault = await w.vault({ keys: KEYS });
    expect((await vault.connection(ADA).accessToken()).token.reveal()).toBe(facts.sqlite.accessTokens.UADA);
    expect(await w.sql(`SELECT id FROM vault_audit_event WHERE "tenantId" = 'T9'`)).toEqual([]);
  });

  test("a restore is refused beside an idle instance, works straight after its crash, and is audited", async () => {
    const w = await startWorld({ database });
    const instance = await w.spawn();
    const file = await backup(w.databaseUrl);
    await w.connect(w.ada, "ada");

    expect(await w.cli(`restore ${file} --yes`)).toMatchObject({ code: 1, stderr: expect.stringContaining("in use") });
    expect((await w.say(w.ada, "/user whoami@example.com")).text).toContain("Seen by ada");

    const [newest] = await w.sql("SELECT max(id) AS id FROM vault_audit_event");
    instance.child.kill("SIGKILL");
    await instance.finished;
    expect(await w.cli(`restore ${file} --yes`)).toMatchObject({ code: 0 });
    expect(await w.sql("SELECT id FROM vault_connection")).toEqual([]);
    const event = JSON.parse((await w.cli("audit --action backup_restored")).stdout);
    expect(event).toMatchObject({ actor: "cli", detail: expect.stringMatching(/^\d{4}-.*Z$/) });
    // Whoever follows the audit by its IDs must meet it.
    expect(event.id).toBeGreaterThan(Number(newest?.id));
  });

  test("a restore ends what was open, so that nothing is sent or run a second time", async () => {
    const w = await startConnected({ database });
    const { id } = await w.app.vault.connection(ADA).propose(ECHO, { method: "POST", body: "{}" });
    const card = await w.ada.next();
    const link = linkIn(await w.say(w.bob, "/user whoami@example.com"));
    for (const kind of ["allowance", "delegation", "waiting"]) {
      const columns = `"tenantId", "userId", "keyId", sealed, "createdAt", "expiresAt"`;
      await w.sql(
        `INSERT INTO vault_ticket (id, kind, ${columns}) SELECT '${kind}', '${kind}', ${columns} FROM vault_ticket LIMIT 1`,
      );
    }
    await w.app.stop();

    await restore(w.databaseUrl, await backup(w.databaseUrl), w.key);

    const { vault, stop } = await w.start();
    const calls = () => w.sf.requests.filter(({ endpoint }) => endpoint === "api").length;
    expect(await vault.proposal(id)).toEqual({ status: "outcome_unknown" });
    const before = calls();
    await w.ada.click(card, "Approve");
    await w.say(w.bob, `/vault confirm ${(await w.consent(link, "bob")).byId("code")}`);
    await stop();
    expect(calls()).toBe(before);
    expect(await w.sql("SELECT kind FROM vault_ticket WHERE id = kind")).toEqual([]);
  });

  test("a backup is of one moment, whatever is written while it runs", async () => {
    const url = await emptyDatabase(database);
    await restore(url);
    await addEvents(url, 3000);
    const before = rowsIn(await backup(url));
    let deleting: Promise<unknown> | undefined;

    const during = await backup(url, () => {
      deleting ??= sql(url, "DELETE FROM vault_audit_event");
    });
    await deleting;

    expect(rowsIn(during)).toEqual(before);
    expect(await sql(url, "SELECT id FROM vault_audit_event")).toEqual([]);
  });

  test("a restore that fails at the last line, or is killed, changes nothing", async () => {
    const url = await emptyDatabase(database);
    await restore(url);
    await addEvents(url, 2);
    const before = rowsIn(await backup(url));

    await expect(restore(url, fileOf(TEXT.replace("UADA", "UMAL")))).rejects.toThrow(/damaged/);
    const script = `(${built("ops/backup/restore")}).restoreBackup((${built("store/url")}).targetOf(process.argv[1]), process.argv[2],
      (${built("crypto/keyring")}).parseKeyring(process.argv[3]), (done, total) => done === total && process.kill(process.pid, "SIGKILL"))`;
    expect(await runNode(["--input-type=module", "-e", script, url, FIXTURE, KEYS]).finished).toMatchObject({
      code: null,
    });

    expect(rowsIn(await backup(url))).toEqual(before);
  });

  test("a database that holds no vault is not backed up, nor made into one", async () => {
    const url = await emptyDatabase(database);

    await expect(backup(url)).rejects.toThrow(/There is no vault at/);
    await expect(backup(url)).rejects.toThrow(/There is no vault at/);
    expect(existsSync(pathOf(url))).toBe(false);
  });
});

test("a database of release 1.0 is backed up without being migrated", async () => {
  const url = await emptyDatabase("sqlite");
  copyFileSync(new URL("fixtures/release-1.0/sqlite.db", import.meta.url), pathOf(url));

  expect(rowsIn(await backup(url))).toEqual(rowsIn(FIXTURE));
  expect(await sql(url, "SELECT name FROM vault_migration")).toEqual([{ name: "0001_init.sql" }]);
});

test.each([
  ["is empty", "", KEYS, /cut short/],
  ["lacks its last line", TEXT.slice(0, TEXT.lastIndexOf('{"sha256"')), KEYS, /cut short/],
  ["has more after its end", `${TEXT}[]\n`, KEYS, /damaged/],
  ["is something else", "SQLite format 3\0", KEYS, /not a file that `bolt-vault backup` wrote/],
  ["has a newer format", resummed((body) => body.replace('"version":1', '"version":2')), KEYS, /Upgrade/],
  ["has a newer migration", resummed((body) => body.replace("0001_init", "9999_future")), KEYS, /Upgrade/],
  ["has an unknown column", resummed((body) => body.replace('"fault"', '"x\\"); --"')), KEYS, /Upgrade/],
  ["needs a missing key", TEXT, generateKey(), /key v1, which VAULT_KEYS lacks/],
  ["knows another key by that ID", TEXT, generateKey().replace(/^\w+/, "v1"), /not the key that this backup knows/],
])("a file that %s is refused", async (_, content, keys, message) => {
  await expect(checkBackup(fileOf(content), parseKeyring(keys), () => {})).rejects.toThrow(message);
});

test("a file cut anywhere, or with any bit flipped, is refused", async () => {
  const [bytes, file] = [Buffer.from(TEXT), fileOf("")];
  const property = fc.asyncProperty(fc.nat(bytes.length - 1), fc.option(fc.nat(7), { freq: 3 }), async (at, bit) => {
    writeFileSync(file, bit === null ? bytes.subarray(0, at) : bytes.with(at, Number(bytes[at]) ^ (1 << bit)));
    await expect(checkBackup(file, parseKeyring(KEYS), () => {})).rejects.toMatchObject({ code: "invalid_argument" });
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test("the log that a killed process left does not undo a restore", async () => {
  const [live, crashed] = [await emptyDatabase("sqlite"), await emptyDatabase("sqlite")];
  await restore(live);
  const store = await openStore(live);
  await store.apiKeys.remove({});
  for (const suffix of ["", "-wal", "-shm"]) copyFileSync(pathOf(live) + suffix, pathOf(crashed) + suffix);
  await store.close();

  await restore(crashed);

  expect(await sql(crashed, "SELECT id FROM vault_api_key")).toHaveLength(1);
  expect(await sql(crashed, "PRAGMA integrity_check")).toEqual([{ integrity_check: "ok" }]);
});

test.each([0, 8192])("a SQLite file that is ruined from byte %i is restored, and kept aside", async (from) => {
  const url = await emptyDatabase("sqlite");
  await restore(url);
  const sound = rowsIn(await backup(url));
  const ruined = readFileSync(pathOf(url)).fill(7, from, from + 40_000);
  writeFileSync(pathOf(url), ruined);

  await expect(restore(url, fileOf(TEXT.slice(0, -5)))).rejects.toThrow(/cut short/);
  expect(readdirSync(dirname(pathOf(url)))).toEqual(["vault.db"]);
  const { setAside = "" } = await restore(url);

  expect(rowsIn(await backup(url))).toEqual(sound);
  expect(readFileSync(setAside).equals(ruined)).toBe(true);
});

test("a backup replaces only an earlier backup, and only with a whole one", async () => {
  const url = await emptyDatabase("sqlite");
  await restore(url);
  const [settings, earlier] = [fileOf("VAULT_KEYS=…"), fileOf(TEXT)];
  const write = (file: string, signal = new AbortController().signal) =>
    writeBackup(targetOf(url), file, () => {}, signal);

  await expect(write(settings)).rejects.toThrow(/not a backup/);
  await expect(write(pathOf(url))).rejects.toThrow(/database's own files/);
  await expect(write(dirname(settings))).rejects.toThrow(/not a folder/);
  await expect(write(earlier, AbortSignal.abort())).rejects.toThrow(/Stopped/);
  expect([readdirSync(dirname(earlier)), readFileSync(earlier, "utf8")]).toEqual([["backup.jsonl"], TEXT]);
  expect((await cli(`backup ${settings}.d/file`, { DATABASE_URL: url })).stderr).toMatch(
    /could not be written \(ENOENT\)/,
  );
  await write(earlier);
  expect(readFileSync(earlier, "utf8")).not.toBe(TEXT);
});

test("a backup clears away what killed ones left, and nothing else", async () => {
  const [url, folder] = [await emptyDatabase("sqlite"), scratchFolder()];
  await restore(url);
  const backupUntil = (name: string, signal: string) => {
    const script = `(${built("ops/backup/backup")}).writeBackup((${built("store/url")}).targetOf(process.argv[1]),
      process.argv[2], () => process.kill(process.pid, "${signal}"), new AbortController().signal)`;
    return runNode(["--input-type=module", "-e", script, url, join(folder, name)]);
  };
  const running = backupUntil("running", "SIGSTOP");
  onTestFinished(() => void running.child.kill("SIGKILL"));
  await expect.poll(() => readdirSync(folder)).toHaveLength(1);
  await backupUntil("killed", "SIGKILL").finished;
  expect(readdirSync(folder)).toHaveLength(2);
  for (const [name, content, writtenAt] of [
    ["old.0123abcd.partial", TEXT, 0],
    ["recent.0123abcd.partial", TEXT, new Date()],
    ["foreign.0123abcd.partial", "somebody's download", 0],
  ] as const) {
    writeFileSync(join(folder, name), content);
    utimesSync(join(folder, name), writtenAt, writtenAt);
  }

  await writeBackup(targetOf(url), join(folder, "new"), () => {}, new AbortController().signal);

  expect(readdirSync(folder).map((name) => name.split(".")[0])).toEqual(["foreign", "new", "recent", "running"]);
});
