import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { VERSION } from "../src/store/release.ts";
import { openSqlite } from "../src/store/sqlite.ts";
import { openStore } from "../src/store/store.ts";
import { DATABASES, type DatabaseKind, emptyDatabase, scratchFolder, sql } from "./support/database.ts";
import { storeAt, ticket } from "./support/store.ts";
import { startWorld } from "./support/world.ts";

describe.each(DATABASES)("the store, on %s", (database) => {
  test("a write made while another caller's transaction is open survives that one's rollback", async () => {
    const store = await storeAt(await emptyDatabase(database));
    let outside: Promise<void> | undefined;

    const committed = await store.atomically(async ({ tickets }) => {
      await tickets.add(ticket("undone"));
      outside = store.tickets.add(ticket("kept"));
      // Enough turns for the outside write to run, if anything would let it.
      for (let turn = 0; turn < 20; turn++) await tickets.byId("undone");
      return false;
    });
    await outside;

    expect(committed).toBe(false);
    expect([await store.tickets.byId("undone"), await store.tickets.byId("kept")]).toEqual([undefined, ticket("kept")]);
  });

  test("writes made together each get their own answer, and outlive a transaction that is undone", async () => {
    const url = await emptyDatabase(database);
    const [store, other] = [await storeAt(url), await storeAt(url)];
    await store.tickets.add(ticket("taken"));
    const stale = { id: "taken", sealed: new Uint8Array([9, 9]) };
    let outside: Promise<boolean[]> | undefined;

    await store.atomically(async ({ tickets }) => {
      await tickets.addIfAbsent(ticket("undone"));
      outside = Promise.all([
        store.tickets.addIfAbsent(ticket("taken")),
        store.tickets.addIfAbsent(ticket("kept")),
        store.tickets.update(stale, { expiresAt: 1 }),
        store.tickets.signal(ticket("taken")),
      ]);
      await sleep(20);
      return false;
    });

    expect(await outside).toEqual([false, true, false, true]);
    expect(await Promise.all(["undone", "kept", "taken"].map(other.tickets.byId))).toEqual([
      undefined,
      ticket("kept"),
      { ...ticket("taken"), dueAt: 0 },
    ]);
  });

  test("a single-use row goes to exactly one of many callers", async () => {
    const url = await emptyDatabase(database);
    const stores = [await storeAt(url), await storeAt(url)];
    await stores[0]?.tickets.add(ticket("once"));

    const results = await Promise.all(
      Array.from({ length: 20 }, (_, index) => stores[index % 2]?.tickets.consume("once")),
    );

    expect(results.filter(Boolean)).toHaveLength(1);
  });

  test("a failure names no value of the query", async () => {
    const store = await storeAt(await emptyDatabase(database));
    await store.tickets.add(ticket("private-value"));

    await expect(store.tickets.add(ticket("private-value"))).rejects.toMatchObject({
      code: "store_unavailable",
      message: expect.not.stringContaining("private"),
    });
  });

  test("processes that start together on an empty database migrate it once, and share its work", async () => {
    const w = await startWorld({ database });
    await Promise.all([w.spawn(), w.spawn(), w.spawn()]);
    expect(await w.sql("SELECT name FROM vault_migration ORDER BY name")).toEqual([
      { name: "0001_init.sql" },
      { name: "0002_release_1_1.sql" },
    ]);
    expect(await w.sql("SELECT * FROM vault_migration_2")).toEqual([
      { name: "0003_release_1_2.sql", oldestRelease: "1.1.0" },
    ]);

    await w.connect(w.ada, "ada");
    w.sf.expireAccessTokens();
    const answers = await Promise.all(Array.from({ length: 12 }, () => w.say(w.ada, "/user whoami@example.com")));

    expect(answers.map(({ text }) => text)).toEqual(Array(12).fill(expect.stringContaining("Seen by ada")));
    expect(w.sf.counts).toMatchObject({ refreshes: 1, reuses: 0 });
  });

  test.each([
    "vault_migration VALUES ('9999_future.sql')",
    "vault_migration_2 VALUES ('9999_future.sql', '1.100.0')",
    "vault_migration_2 VALUES ('9999_future.sql', '')",
  ])("a database that a newer release has closed to this one is refused untouched: %s", async (row) => {
    const w = await startWorld({ database });
    await (await openStore(w.databaseUrl)).close();
    await w.sql(`INSERT INTO ${row}`);

    await expect(w.vault()).rejects.toMatchObject({ code: "database_too_new" });
    expect(await w.sql("SELECT * FROM vault_key_check")).toEqual([]);
  });

  test("a database that a newer release has left open to this one is served, backed up and restored", async () => {
    const w = await startWorld({ database });
    await (await openStore(w.databaseUrl)).close();
    await w.sql("ALTER TABLE vault_connection ADD COLUMN later TEXT");
    await w.sql(`INSERT INTO vault_migration_2 VALUES ('9999_future.sql', '${VERSION}')`);

    const instance = await w.spawn();
    await w.connect(w.ada, "ada");
    await instance.stop();
    const file = join(scratchFolder(), "backup");
    expect(await w.cli(`backup ${file}`)).toMatchObject({ code: 0 });
    expect(await w.cli(`restore ${file} --yes`)).toMatchObject({ code: 0 });

    await w.spawn();
    expect((await w.say(w.ada, "/user whoami@example.com")).text).toContain("Seen by ada");
  });

  test("the migrations build exactly the Prisma models", async () => {
    const url = await emptyDatabase(database);
    await storeAt(url);

    expect(await built(database, url)).toEqual(modelled(database));
  });

  test("a host app's tables and Prisma history are left alone", async () => {
    const url = await emptyDatabase(database);
    const own = database === "sqlite" ? "" : "public.";
    await sql(url, `CREATE TABLE ${own}_prisma_migrations (id TEXT)`);
    await sql(url, `CREATE TABLE ${own}"Connection" (id TEXT)`);
    await sql(url, `INSERT INTO ${own}"Connection" VALUES ('host')`);
    await storeAt(`${url}?schema=public`);

    expect(await sql(url, `SELECT id FROM ${own}"Connection" UNION SELECT id FROM ${own}_prisma_migrations`)).toEqual([
      { id: "host" },
    ]);
    const visible =
      database === "sqlite"
        ? "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'vault_%' AND name NOT LIKE 'sqlite_%'"
        : "SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public'";
    expect((await sql(url, visible)).map(({ name }) => name).sort()).toEqual(["Connection", "_prisma_migrations"]);
  });
});

test("SQLite flushes every commit to disk, in a file that only its owner can read", async () => {
  const path = join(scratchFolder(), "vault.db");
  const db = await openSqlite(path);
  onTestFinished(() => db.close());

  expect(await db.run((prisma) => prisma.$queryRaw`SELECT * FROM pragma_synchronous, pragma_journal_mode`)).toEqual([
    { synchronous: 2n, journal_mode: "wal" },
  ]);
  await db.execute?.("CREATE TABLE grouped AS SELECT * FROM pragma_synchronous", []);
  expect(await sql(`file:${path}`, "SELECT * FROM grouped")).toEqual([{ synchronous: 2 }]);
  expect(statSync(path).mode & 0o077).toBe(0);
});

const TYPES: Record<DatabaseKind, Record<string, string>> = {
  sqlite: { String: "text", Int: "integer", BigInt: "integer", Float: "real", Bytes: "blob", Boolean: "boolean" },
  postgresql: {
    String: "text",
    Int: "integer",
    BigInt: "bigint",
    Float: "double precision",
    Bytes: "bytea",
    Boolean: "boolean",
  },
};

/** A line for each column and index that the models call for. */
function modelled(database: DatabaseKind): string[] {
  const models = readFileSync(new URL("../prisma/models.prisma", import.meta.url), "utf8").replace(/\/\/.*/g, "");
  return [...models.matchAll(/model \w+ \{(.*?)@@map\("(\w+)"\)/gs)]
    .flatMap(([, body = "", table]) => [
      ...[...body.matchAll(/^ *(\w+) +(\w+)(\??)(.*)$/gm)].flatMap(([, name, type = "", optional, rest = ""]) => [
        `${table}.${name} ${TYPES[database][type]} ${optional ? "null" : "not null"} ${/@default\((\w+)\)/.exec(rest)?.[1] ?? ""}`,
        ...(/@id|@unique/.test(rest) ? [`${table} unique ${name}`] : []),
      ]),
      ...[...body.matchAll(/@@(unique|index)\(\[(.*)\]/g)].map(([, kind, columns]) => `${table} ${kind} ${columns}`),
    ])
    .sort();
}

/** The same lines, from the database's own catalogue. */
async function built(database: DatabaseKind, url: string): Promise<string[]> {
  const query =
    database === "sqlite"
      ? `SELECT t.name || '.' || c.name || ' ' || lower(c.type) || iif(c."notnull", ' not null ', ' null ') || coalesce(c.dflt_value, '') AS line
           FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'
         UNION SELECT t.name || ' unique ' || c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.pk
         UNION SELECT t.name || iif(i."unique", ' unique ', ' index ') || (SELECT group_concat(name, ', ') FROM pragma_index_info(i.name))
           FROM sqlite_master t, pragma_index_list(t.name) i WHERE t.type = 'table'`
      : `SELECT concat(table_name, '.', column_name, ' ', data_type, CASE is_nullable WHEN 'NO' THEN ' not null ' ELSE ' null ' END,
             regexp_replace(column_default, '^nextval.*', '')) AS line FROM information_schema.columns WHERE table_schema = 'bolt_vault'
         UNION SELECT concat(tablename, CASE WHEN indexdef LIKE '%UNIQUE%' THEN ' unique ' ELSE ' index ' END,
             replace(substring(indexdef FROM '\\((.*)\\)'), '"', '')) FROM pg_indexes WHERE schemaname = 'bolt_vault'`;
  const lines = (await sql(url, query)).map(({ line }) => String(line));
  return lines.filter((line) => !/^(vault_migration|sqlite_)/.test(line)).sort();
}
