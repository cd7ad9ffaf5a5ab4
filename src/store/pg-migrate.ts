import type pg from "pg";
import { codeOf } from "../errors.ts";
import { MINUTE, retry, SECOND } from "../time.ts";
import { StoreError } from "./faults.ts";
import { type Applied, checkApplied, LEDGERS, missingScripts } from "./migrations.ts";
import { CLIENT_MARGIN_MS, type Pool } from "./pg-pool.ts";

/** A schema of our own, which a host app's Prisma migrations never see. */
export const SCHEMA = "bolt_vault";

/** While ALTER TABLE waits for its lock, every read of that table waits behind it. So it soon gives way, and tries again. */
const LOCK_WAIT_MS = 250;
const PATIENCE_MS = MINUTE;
const LONG_STATEMENT_MS = 10 * MINUTE;

/** Lets the statements of this transaction take minutes. Send them through the function that this gives. */
export async function allowLongStatements(client: pg.ClientBase) {
  await client.query(`SET LOCAL statement_timeout = ${LONG_STATEMENT_MS}`);
  return (text: string, values?: unknown[]): Promise<pg.QueryArrayResult> => {
    const query = { text, values, rowMode: "array" as const, query_timeout: LONG_STATEMENT_MS + CLIENT_MARGIN_MS };
    return client.query(query);
  };
}

/** Throws `database_too_new` if this release may not use the database. */
export async function appliedMigrations(client: pg.ClientBase): Promise<string[]> {
  const ledgers = await client.query<{ tablename: string }>(
    "SELECT tablename FROM pg_tables WHERE schemaname = $1 AND tablename = ANY($2) ORDER BY tablename",
    [SCHEMA, LEDGERS],
  );
  const applied: Applied[] = [];
  for (const { tablename } of ledgers.rows) {
    applied.push(...(await client.query<Applied>(`SELECT * FROM ${SCHEMA}.${tablename} ORDER BY name`)).rows);
  }
  return checkApplied(applied);
}

/** Each as `table.column`. */
export async function columnsIn(client: Pick<Pool, "query">): Promise<string[]> {
  const { rows } = await client.query<{ name: string }>(
    `SELECT relname || '.' || attname AS name FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
     WHERE relnamespace = to_regnamespace('${SCHEMA}') AND NOT attisdropped`,
  );
  return rows.map(({ name }) => name);
}

/** One transaction, so it works through a pooler. A database that is up to date is only read. */
export async function migrate(pool: Pool): Promise<void> {
  const migrateIfBehind = async (): Promise<void> => {
    if (missingScripts("postgresql", await pool.transaction(appliedMigrations)).length === 0) return;
    await pool.transaction(applyMissing).catch((error: unknown) => {
      throw codeOf(error) === "42501" ? new StoreError("no_create_right", "42501") : error;
    });
  };
  const isBlocked = (error: unknown): boolean => ["55P03", "40P01"].includes(codeOf(error));
  await retry(
    SECOND * (0.5 + Math.random()),
    migrateIfBehind,
    (error, waitedMs) => isBlocked(error) && waitedMs < PATIENCE_MS,
  );
}

async function applyMissing(client: pg.ClientBase): Promise<void> {
  // Whatever the server's default, what is read after the wait must include the work of whoever was waited for.
  await client.query("SET TRANSACTION ISOLATION LEVEL READ COMMITTED");
  const query = await allowLongStatements(client);
  await query("SELECT pg_advisory_xact_lock(hashtext('bolt_vault.migrate'))");
  await query(`SET LOCAL lock_timeout = ${LOCK_WAIT_MS}`);
  // IF NOT EXISTS would still demand the right to create schemas, which a role given a ready one need not have.
  const existing = await query("SELECT 1 FROM pg_namespace WHERE nspname = $1", [SCHEMA]);
  if (existing.rowCount === 0) await query(`CREATE SCHEMA ${SCHEMA}`);
  await query(`SET LOCAL search_path TO ${SCHEMA}`);
  for (const script of missingScripts("postgresql", await appliedMigrations(client))) await query(script);
}
