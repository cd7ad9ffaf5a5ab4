// Each of these is one transaction, so it works through a pooler.
import { MINUTE } from "../../time.ts";
import { allowLongStatements, appliedMigrations, columnsIn, migrate, SCHEMA } from "../pg-migrate.ts";
import { Pool } from "../pg-pool.ts";
import { takeAlone } from "../pg-presence.ts";
import type { PostgresqlTarget } from "../pg-url.ts";
import { statementOf } from "./pg-rows.ts";
import {
  BATCH_ROWS,
  type Batch,
  columnsOf,
  type Row,
  type Snapshot,
  TABLES,
  type Table,
  tablesAmong,
} from "./tables.ts";

/** The limit also covers the time between two statements, which here goes to a disk that may be slow. */
const LIMITS = { statementMs: MINUTE };

const namesOf = (tables: readonly Table[]): string => tables.map(({ name }) => `${SCHEMA}.${name}`).join(", ");

export async function withSnapshot<T>(target: PostgresqlTarget, work: (snapshot: Snapshot) => Promise<T>): Promise<T> {
  const pool = new Pool(target, LIMITS);
  try {
    const toLock = tablesAmong(await columnsIn(pool));
    return await pool.transaction(async (client) => {
      await client.query(
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL extra_float_digits = 3",
      );
      // Before the snapshot is taken: a table that a restore empties later would look empty in it too.
      if (toLock.length > 0) await client.query(`LOCK TABLE ${namesOf(toLock)} IN ACCESS SHARE MODE`);
      const migrations = await appliedMigrations(client);
      const query = await allowLongStatements(client);
      const tables: Snapshot["tables"] = [];
      for (const table of tablesAmong(await columnsIn(client))) {
        tables.push({
          ...table,
          count: Number((await query(`SELECT count(*) FROM ${namesOf([table])}`)).rows[0]?.[0]),
        });
      }
      async function* read(table: Table): AsyncGenerator<Row[]> {
        await query(`DECLARE vault_rows NO SCROLL CURSOR FOR SELECT ${columnsOf(table)} FROM ${namesOf([table])}`);
        const next = async (): Promise<Row[]> => (await query(`FETCH ${BATCH_ROWS} FROM vault_rows`)).rows;
        for (let rows = await next(); rows.length > 0; rows = await next()) yield rows;
        await query("CLOSE vault_rows");
      }
      return work({ migrations, tables, read });
    });
  } finally {
    await pool.end();
  }
}

export async function replaceContent(target: PostgresqlTarget, batches: AsyncIterable<Batch>): Promise<object> {
  const pool = new Pool(target, LIMITS);
  try {
    await migrate(pool);
    await pool.transaction(async (client) => {
      await takeAlone(client);
      await client.query(`TRUNCATE ${namesOf(TABLES)}`);
      const query = await allowLongStatements(client);
      for await (const { table, rows } of batches) {
        await query(...statementOf({ action: "add", table, rows }));
        for (const { name } of table.columns.filter(({ serial }) => serial)) {
          // A rollback does not undo setval, so the counter only ever moves forward.
          await query(
            `SELECT setval(counter, greatest(nextval(counter), (SELECT max("${name}") FROM ${namesOf([table])})))
             FROM pg_get_serial_sequence($1, $2) AS counter`,
            [namesOf([table]), name],
          );
        }
      }
      await query(`ANALYZE ${namesOf(TABLES)}`);
    });
    return {};
  } finally {
    await pool.end();
  }
}
