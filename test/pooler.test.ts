// Behind a pooler in transaction mode, of which the URL says nothing. commits.test.ts runs through one too.
import { readFileSync } from "node:fs";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { postgresqlTarget } from "../src/store/pg-url.ts";
import { openPostgresql } from "../src/store/postgresql.ts";
import { openStore } from "../src/store/store.ts";
import { ADA, ECHO } from "./support/connected.ts";
import { emptyDatabase, POSTGRESQL, scratchFolder, sql } from "./support/database.ts";
import { NO_POOLER, startPooler } from "./support/pooler.ts";
import { startWorld } from "./support/world.ts";

const SESSION = `SELECT current_setting('statement_timeout') AS statement, current_setting('search_path') AS path,
  current_setting('idle_in_transaction_session_timeout') AS idle, (SELECT count(*)::int FROM pg_prepared_statements) AS prepared`;

async function databaseAt(url: string) {
  const db = await openPostgresql(postgresqlTarget(url));
  onTestFinished(() => db.close());
  return {
    ...db,
    session: async (run = db.run) => (await run((prisma) => prisma.$queryRawUnsafe<object[]>(SESSION)))[0],
  };
}

async function clientAt(url: string) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

describe.skipIf(NO_POOLER)("postgresql behind PgBouncer", () => {
  test("instances that start together migrate, connect, refresh once, and are backed up and restored", async () => {
    const w = await startWorld({ database: "postgresql" });
    const env = { DATABASE_URL: await startPooler(w.databaseUrl) };
    const apps = await Promise.all([w.start(env), w.start(env)]);
    await w.connect(w.ada, "ada");
    w.sf.expireAccessTokens();
    const lookups = () =>
      Promise.all(
        Array.from({ length: 40 }, async (_, at) => (await apps[at % 2]?.vault.connection(ADA).fetch(ECHO))?.status),
      );

    expect(await lookups()).toEqual(Array(40).fill(200));
    expect(w.sf.counts).toMatchObject({ refreshes: 1, reuses: 0 });

    const file = `${scratchFolder()}/backup`;
    expect(await w.cli(`backup ${file}`, env)).toMatchObject({ code: 0 });
    await w.sql("DELETE FROM vault_connection");
    expect((await w.cli(`restore ${file} --yes`, env)).stderr).toContain("in use");
    await Promise.all(apps.splice(0).map((app) => app.stop()));
    expect(await w.cli(`restore ${file} --yes`, env)).toMatchObject({ code: 0 });
    apps.push(await w.start(env), await w.start(env));
    expect(await lookups()).toEqual(Array(40).fill(200));
  });

  test.each(["", "?pgbouncer=true"])(
    "each statement has its limits, and a stranger inherits nothing: %j",
    async (hint) => {
      const url = await startPooler(await emptyDatabase("postgresql"), { default_pool_size: 1 });
      const db = await databaseAt(url + hint);
      await Promise.all(Array.from({ length: 10 }, () => db.findConnection("T1", "U1", "p")));

      expect(db.isPooled()).toBe(true);
      expect([await db.session(), await db.session(db.transaction)]).toMatchObject(
        Array(2).fill({ statement: "10s", idle: "10s" }),
      );
      expect((await (await clientAt(url)).query(SESSION)).rows).toEqual([
        { statement: "0", idle: "0", path: '"$user", public', prepared: 0 },
      ]);
    },
  );

  test("the pooler's own refusals get their remedies", async () => {
    const bare = await startPooler(await emptyDatabase("postgresql"), { auth_type: "scram-sha-256" });
    const url = bare.replace("@", ":pooler-password@");
    const faultAt = (at: string) =>
      openStore(at).then(
        (store) => store.close(),
        ({ fault }) => fault,
      );

    expect(await faultAt(url)).toBeUndefined();
    expect(await faultAt(bare)).toBe("no_password");
    expect(await faultAt(url.replace("pooler-password", "other"))).toBe("wrong_password");
    expect(await faultAt(`${url}_not`)).toBe("no_database");
    expect(await faultAt(`${url}?options=-c%20work_mem%3D1MB`)).toBe("startup_parameter");
  });
});

test.each(POSTGRESQL)(
  "a direct connection keeps its prepared read, and does without it once a pooler shows itself, on %s",
  async () => {
    const db = await databaseAt(`${await emptyDatabase("postgresql")}?connection_limit=1`);
    await db.findConnection("T1", "U1", "p");
    expect([db.isPooled(), await db.session()]).toMatchObject([false, { statement: "10s", idle: "10s", prepared: 1 }]);

    // What an unnoticed pooler's other server connection would look like.
    await db.run((prisma) => prisma.$executeRaw`DISCARD ALL`);

    expect(await db.findConnection("T1", "U1", "p")).toBeUndefined();
    expect([db.isPooled(), await db.session()]).toMatchObject([true, { statement: "10s", idle: "10s", prepared: 0 }]);
  },
);

test.each(POSTGRESQL)(
  "a migration that waits for a long reader lets the instances that serve go by, on %s",
  async () => {
    const url = await emptyDatabase("postgresql");
    await sql(url, readFileSync(new URL("fixtures/release-1.0/postgresql.sql", import.meta.url), "utf8"));
    const dump = await clientAt(url);
    await dump.query("BEGIN; SELECT FROM bolt_vault.vault_connection");

    const opening = openStore(url);
    await expect
      .poll(() =>
        sql(url, "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"),
      )
      .toHaveLength(1);
    // This queues behind the ALTER TABLE, and would wait for as long as the dump lasts.
    expect(await sql(url, "UPDATE vault_connection SET failures = 0 RETURNING id")).toHaveLength(3);
    await dump.query("COMMIT");

    await (await opening).close();
    expect((await sql(url, "SELECT name FROM vault_migration")).length).toBeGreaterThan(1);
  },
);
