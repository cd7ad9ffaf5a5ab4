import { statementOf } from "./copy/pg-rows.ts";
import {
  AUDIT_COLUMNS,
  auditJson,
  type Client,
  columnList,
  connectionColumns,
  type Database,
  type FoundConnection,
  type FoundTicket,
  type OpenOptions,
  pauseTagSql,
  signalledSql,
  TICKET_COLUMNS,
  tableName,
  UNTIMED,
} from "./database.ts";
import type { KeyCheck, PrismaClient } from "./generated/postgresql/client.ts";
import { type Absent, absentColumns, isBehind } from "./migrations.ts";
import { appliedMigrations, columnsIn, migrate, SCHEMA } from "./pg-migrate.ts";
import { CLIENT_MARGIN_MS, Pool } from "./pg-pool.ts";
import { startHeartbeat } from "./pg-presence.ts";
import type { PostgresqlTarget } from "./pg-url.ts";

/** Connects and migrates. Any number of instances may do so at once. */
export async function openPostgresql(
  target: PostgresqlTarget,
  { onlyLooks, ...given }: OpenOptions = {},
): Promise<Database> {
  const pool = new Pool(target, given);
  const { limits } = pool;
  const prepare = async (): Promise<Absent | undefined> => {
    if (onlyLooks && isBehind(await pool.transaction(appliedMigrations))) return absentColumns(await columnsIn(pool));
    return void (await migrate(pool));
  };
  const omit = await prepare().catch(async (error: unknown) => {
    await pool.end();
    throw error;
  });

  const stopHeartbeat = startHeartbeat(pool);
  let loading: Promise<PrismaClient> | undefined;
  const prisma = (): Promise<PrismaClient> => (loading ??= loadPrisma(pool, omit));
  const findTicket = pool.prepare<FoundTicket>(`SELECT ${TICKET_COLUMNS} FROM ${SCHEMA}.vault_ticket WHERE id = $1`);
  const find =
    pool.prepare<FoundConnection>(`SELECT ${connectionColumns(omit)}, ${pauseTagSql(`${SCHEMA}.vault_ticket`)}
    FROM ${SCHEMA}.vault_connection WHERE "tenantId" = $1 AND "userId" = $2 AND provider = $3`);
  return {
    recoveryMs: limits.connectMs + limits.statementMs + CLIENT_MARGIN_MS,
    isBehind: omit !== undefined,
    run: async (work) => work((await prisma()) as unknown as Client),
    // Whatever the server's default, what is read after a lock must include the work of whoever was waited for.
    transaction: async (work) =>
      (await prisma()).$transaction(async (tx) => work(tx as unknown as Client), { isolationLevel: "ReadCommitted" }),
    findConnection: async (...values) => {
      const [row] = await find(values);
      if (row) row.pauseTag ??= undefined;
      return row;
    },
    findTicket: async (id) => (await findTicket([id]))[0],
    signalledTickets: async () =>
      (await pool.query<{ id: string; kind: string }>(signalledSql(`${SCHEMA}.vault_ticket`))).rows,
    keyChecks: async () => (await pool.query<KeyCheck>(`SELECT "keyId", sealed FROM ${SCHEMA}.vault_key_check`)).rows,
    hasRecords: async (table, keyId) => {
      const sql = `SELECT 1 FROM ${SCHEMA}.${tableName(table)} WHERE "keyId" = $1 LIMIT 1`;
      return (await pool.query(sql, [keyId])).rows.length > 0;
    },
    reseal: async (table, keyId, records) => {
      const columns = (["id", "stale", "fresh"] as const).map((name) => records.map((record) => record[name]));
      const { rowCount } = await pool.query(
        `UPDATE ${SCHEMA}.${tableName(table)} SET "keyId" = $1, sealed = fresh
         FROM unnest($2::text[], $3::bytea[], $4::bytea[]) AS given (target, stale, fresh)
         WHERE id = ANY($2) AND id = target AND sealed = stale`,
        [keyId, ...columns],
      );
      return rowCount ?? 0;
    },
    addAuditEvents: async (rows) => {
      const [table, columns] = [`${SCHEMA}.vault_audit_event`, columnList(AUDIT_COLUMNS)];
      const sql = `INSERT INTO ${table} (${columns}) SELECT ${columns} FROM json_populate_recordset(NULL::${table}, $1)`;
      await pool.query(sql, [auditJson(rows)]);
    },
    applyChanges: (changes, check) =>
      pool.transaction(async (client) => {
        for (const change of changes) check(change, (await client.query(...statementOf(change))).rowCount ?? 0);
      }),
    dialect: {
      table: (table) => `${SCHEMA}.${tableName(table)}`,
      parameter: (position) => `$${position}`,
      elements: "json_array_elements($1::json)",
      lockSql: "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))",
      auditWritersSql: `SELECT virtualtransaction AS id FROM pg_locks JOIN pg_database ON database = pg_database.oid
        WHERE datname = current_database() AND relation = '${SCHEMA}.vault_audit_event'::regclass AND mode = 'RowExclusiveLock'`,
    },
    probeBytes: 4096,
    isPooled: () => pool.isPooled,
    close: async () => {
      stopHeartbeat();
      await (await loading)?.$disconnect();
      await pool.end();
    },
  };
}

async function loadPrisma(pool: Pool, omit: Absent = {}): Promise<PrismaClient> {
  const { PrismaPg } = await import("@prisma/adapter-pg");
  const { PrismaClient } = await import("./generated/postgresql/client.ts");
  return new PrismaClient({
    adapter: new PrismaPg(pool, { schema: SCHEMA }),
    transactionOptions: UNTIMED,
    omit,
  });
}
