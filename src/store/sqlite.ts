import { statSync } from "node:fs";
import pLimit from "p-limit";
import { applyChange } from "./copy/sqlite-rows.ts";
import {
  AUDIT_COLUMNS,
  auditJson,
  CONNECTION_COLUMNS,
  columnList,
  connectionColumns,
  type Database,
  type FoundTicket,
  type OpenOptions,
  pauseTagSql,
  signalledSql,
  TICKET_COLUMNS,
  tableName,
  UNTIMED,
} from "./database.ts";
import { StoreError } from "./faults.ts";
import type { Connection, KeyCheck, PrismaClient } from "./generated/sqlite/client.ts";
import { type Absent, absentColumns, isBehind } from "./migrations.ts";
import {
  appliedMigrations,
  BLOCKING_MS,
  columnsIn,
  damageIn,
  openForBulk,
  openMigrated,
  SMALL_CACHE,
  scrub,
  whenUnlocked,
} from "./sqlite-file.ts";
import { grouped, openWriter, type Writer } from "./sqlite-writer.ts";

type Work<T> = (prisma: PrismaClient) => PromiseLike<T>;

/** Opens or creates a database file and migrates it. Several processes may share the file. */
export async function openSqlite(path: string, { statementMs = 5000, onlyLooks }: OpenOptions = {}): Promise<Database> {
  // This second connection never sees what an open transaction of Prisma's has written and may yet undo.
  const reader = await openMigrated(path, onlyLooks);
  // From here on it only reads, which waits for nothing but recovery after a crash.
  reader.pragma(`busy_timeout = ${statementMs}`);
  reader.exec(SMALL_CACHE);
  const omit = isBehind(appliedMigrations(reader)) ? absentColumns(columnsIn(reader)) : undefined;
  const inode = (): bigint | undefined => statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
  const openedInode = inode();
  // As an array, since the driver takes longer to name a row's values than to find it.
  const findTicket = reader.prepare<[string], FoundTicket>(`SELECT ${TICKET_COLUMNS} FROM vault_ticket WHERE id = ?`);
  const find = reader
    .prepare<[string, string, string], unknown[]>(
      `SELECT ${connectionColumns(omit)}, ${pauseTagSql("vault_ticket")} FROM vault_connection
       WHERE "tenantId" = ? AND "userId" = ? AND provider = ?`,
    )
    .raw();

  const checkInPlace = (): void => {
    if (inode() !== openedInode) throw new StoreError("file_replaced");
  };
  let loading: Promise<PrismaClient> | undefined;
  const load = async (): Promise<PrismaClient> => {
    // Opened by its path, this connection would otherwise be to another file than the first.
    checkInPlace();
    return loadPrisma(path, omit);
  };
  const loaded = (): Promise<PrismaClient> =>
    (loading ??= whenUnlocked(load, performance.now() + statementMs).catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));

  // The adapter has one connection. A query sent while another caller's transaction is open runs inside it, reports
  // success, and is undone if that transaction rolls back. Taking turns makes that impossible.
  const turns = pLimit(1);
  const leavingNothingOpen = async <T>(prisma: PrismaClient, work: Work<T>): Promise<T> => {
    try {
      return await work(prisma);
    } catch (error) {
      // Usually there is no transaction, and this fails. One that a failed COMMIT left open would swallow later turns.
      await prisma.$executeRaw`ROLLBACK`.catch(() => {});
      throw error;
    }
  };
  const inTurn = async <T>(work: Work<T>): Promise<T> => {
    const prisma = await loaded();
    return turns(whenUnlocked<T>, () => leavingNothingOpen(prisma, work), performance.now() + statementMs);
  };
  let writer: Writer | undefined;
  const execute = grouped(
    (work) => turns(whenUnlocked<number[]>, work, performance.now() + statementMs),
    (statements) => {
      if (!writer) checkInPlace();
      writer ??= openWriter(path);
      return writer.commit(statements);
    },
  );
  return {
    recoveryMs: statementMs,
    isBehind: omit !== undefined,
    run: inTurn,
    execute,
    transaction: (work) =>
      inTurn((prisma) =>
        prisma.$transaction(async (tx) => {
          // Takes the write lock now. After a plain BEGIN and a read, SQLite would fail rather than wait for it.
          await tx.$executeRaw`UPDATE vault_migration SET name = name WHERE 0`;
          return work(tx);
        }),
      ),
    findConnection: async (tenantId, userId, provider) => {
      const values = find.get(tenantId, userId, provider);
      return values && connectionOf(values);
    },
    findTicket: async (id) => findTicket.get(id),
    signalledTickets: async () => reader.prepare<[], { id: string; kind: string }>(signalledSql("vault_ticket")).all(),
    keyChecks: async () => reader.prepare<[], KeyCheck>(`SELECT "keyId", sealed FROM vault_key_check`).all(),
    hasRecords: async (table, keyId) =>
      Boolean(reader.prepare(`SELECT 1 FROM ${tableName(table)} WHERE "keyId" = ? LIMIT 1`).get(keyId)),
    reseal: (table, keyId, records) =>
      inTurn((prisma) =>
        prisma.$executeRawUnsafe(
          `UPDATE ${tableName(table)} SET "keyId" = ?, sealed = column3
           FROM (VALUES ${records.map(() => "(?, ?, ?)")}) WHERE id = column1 AND sealed = column2`,
          keyId,
          ...records.flatMap(({ id, stale, fresh }) => [id, stale, fresh]),
        ),
      ),
    addAuditEvents: async (rows) => {
      const sql = `INSERT INTO vault_audit_event (${columnList(AUDIT_COLUMNS)})
        SELECT ${AUDIT_COLUMNS.map((name) => `value ->> '${name}'`)} FROM json_each(?)`;
      await inTurn((prisma) => prisma.$executeRawUnsafe(sql, auditJson(rows)));
    },
    applyChanges: (changes, check) => {
      const apply = async (): Promise<void> => {
        checkInPlace();
        const db = openForBulk(path);
        try {
          db.transaction(() => changes.forEach((change) => void check(change, applyChange(db, change)))).immediate();
        } finally {
          db.close();
        }
      };
      return turns(whenUnlocked<void>, apply, performance.now() + statementMs);
    },
    dialect: { table: tableName, parameter: () => "?", elements: "json_each(?)" },
    // A new connection changes a page in each of ten indexes.
    probeBytes: 64 * 1024,
    checkInPlace,
    checkIntegrity: async () => damageIn(reader),
    scrub: () => turns(scrub, reader),
    isPooled: () => false,
    close: async () => {
      if (await loading?.catch(() => undefined)) await inTurn((prisma) => prisma.$disconnect());
      await turns(() => writer?.close());
      reader.close();
    },
  };
}

const BLANK_ROW = Object.fromEntries([...CONNECTION_COLUMNS, "pauseTag"].map((name) => [name, undefined]));

function connectionOf(values: unknown[]): Connection {
  const row: Record<string, unknown> = { ...BLANK_ROW };
  CONNECTION_COLUMNS.forEach((name, at) => {
    row[name] = values[at];
  });
  row.inDoubt = Boolean(row.inDoubt);
  row.pauseTag = values[CONNECTION_COLUMNS.length] ?? undefined;
  return row as Connection;
}

async function loadPrisma(path: string, omit: Absent = {}): Promise<PrismaClient> {
  const { PrismaBetterSqlite3 } = await import("@prisma/adapter-better-sqlite3");
  const { PrismaClient } = await import("./generated/sqlite/client.ts");
  const adapter = new PrismaBetterSqlite3({ url: path, timeout: BLOCKING_MS });
  const prisma = new PrismaClient({ adapter, transactionOptions: UNTIMED, omit }) as unknown as PrismaClient;
  try {
    // The default in WAL mode can lose the last commits at a power cut, and one of them may be a rotated token.
    await prisma.$executeRaw`PRAGMA synchronous = FULL`;
    await prisma.$executeRawUnsafe(SMALL_CACHE);
    return prisma;
  } catch (error) {
    await prisma.$disconnect();
    throw error;
  }
}
