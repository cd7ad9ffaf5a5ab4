import { randomBytes, randomUUID } from "node:crypto";
import { codeOf } from "../errors.ts";
import { apiKeyTable } from "./api-keys.ts";
import { auditTable } from "./audit.ts";
import { bulkTables } from "./bulk.ts";
import { connectionTable } from "./connections.ts";
import { batchOf, type Change } from "./copy/tables.ts";
import {
  type Database,
  type Dialect,
  type Execute,
  type OpenOptions,
  type RunQuery,
  type SealedTable,
  tableName,
} from "./database.ts";
import { diagnose } from "./diagnose.ts";
import { dueRows } from "./due.ts";
import { type Fault, StoreError } from "./faults.ts";
import { mentionTables } from "./mentions.ts";
import { pendingTable, revocationTable } from "./queued-grants.ts";
import { sealedTables } from "./sealed.ts";
import { ticketTable } from "./tickets.ts";
import { type Target, targetOf } from "./url.ts";

export interface Tables {
  bulk: ReturnType<typeof bulkTables>;
  connections: ReturnType<typeof connectionTable>;
  pending: ReturnType<typeof pendingTable>;
  revocations: ReturnType<typeof revocationTable>;
  due: ReturnType<typeof dueRows>;
  tickets: ReturnType<typeof ticketTable>;
  apiKeys: ReturnType<typeof apiKeyTable>;
  audit: ReturnType<typeof auditTable>;
  mentions: ReturnType<typeof mentionTables>;
  sealed: ReturnType<typeof sealedTables>;
}

/** Persistence. It holds only ciphertext, and every failure surfaces as a `StoreError`. */
export interface Store extends Tables {
  recoveryMs: Database["recoveryMs"];
  isBehind: Database["isBehind"];
  findConnection: Database["findConnection"];
  findTicket: Database["findTicket"];
  signalledTickets: Database["signalledTickets"];
  keyChecks: Database["keyChecks"];
  hasRecords: Database["hasRecords"];
  reseal: Database["reseal"];
  addAuditEvents: Database["addAuditEvents"];
  /**
   * Commits what `work` wrote if it gives true, and undoes it all if it gives false or meets a duplicate key.
   * `work` must use the tables that it is given, and must not wait on the network.
   */
  atomically(work: (tables: Tables) => Promise<boolean>): Promise<boolean>;
  /** Makes many changes in one transaction. False, with none made, if a row to add is there or one to remove is not. */
  changeAll(
    changes: { action: Change["action"]; table: SealedTable | "auditEvent"; rows: object[] }[],
  ): Promise<boolean>;
  /** Commits a write that leaves nothing behind. Rejects as a real write would, on a full disk or a read-only database. */
  probeWrite(): Promise<void>;
  /** What is damaged in a SQLite file: nothing, if it is sound. It reads the whole file, and blocks. Undefined on PostgreSQL. */
  checkIntegrity(): Promise<string[] | undefined>;
  /** Rewrites a SQLite file without its deleted rows, and says whether it could. It blocks. Undefined on PostgreSQL. */
  scrub(): Promise<boolean | undefined>;
  isPooled: Database["isPooled"];
  /** What the URL asks for in vain, or at a risk. */
  readonly warnings: readonly string[];
  /** How many calls have failed since the store was opened, by cause. */
  readonly faults: ReadonlyMap<Fault, number>;
  close(): Promise<void>;
}

class Undo extends Error {}
/** As Prisma, PostgreSQL and SQLite say it. */
const DUPLICATE_KEY = /^(P2002|23505|SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY))$/;

/** Opens and migrates the database at `url`. Only that database's client is loaded. */
export async function openStore(url: string, options?: OpenOptions): Promise<Store> {
  const target = targetOf(url);
  const faults = new Map<Fault, number>();
  const unavailable = (error: unknown): never => {
    const failure = diagnose(error, target);
    if (failure instanceof StoreError) faults.set(failure.fault, (faults.get(failure.fault) ?? 0) + 1);
    throw failure;
  };
  const undone = (error: unknown): false =>
    error instanceof Undo || DUPLICATE_KEY.test(codeOf(error)) ? false : unavailable(error);
  const db = await openDatabase(target, options).catch(unavailable);
  const { execute } = db;
  return {
    ...tables(
      (work) => db.run(work).catch(unavailable),
      db.dialect,
      execute && ((sql, values) => execute(sql, values).catch(unavailable)),
    ),
    recoveryMs: db.recoveryMs,
    isBehind: db.isBehind,
    findConnection: (tenantId, userId, provider) => db.findConnection(tenantId, userId, provider).catch(unavailable),
    findTicket: (id) => db.findTicket(id).catch(unavailable),
    signalledTickets: () => db.signalledTickets().catch(unavailable),
    keyChecks: () => db.keyChecks().catch(unavailable),
    hasRecords: (table, keyId) => db.hasRecords(table, keyId).catch(unavailable),
    reseal: (table, keyId, records) => db.reseal(table, keyId, records).catch(unavailable),
    addAuditEvents: (rows) => db.addAuditEvents(rows).catch(unavailable),
    atomically: (work) =>
      db
        .transaction(async (prisma) => {
          const failures: unknown[] = [];
          const run: RunQuery = async (query) =>
            query(prisma).then(undefined, (error: unknown) => {
              failures.push(error);
              throw error;
            });
          const keep = await work(tables(run, db.dialect));
          // After a failed statement the transaction may be void, and PostgreSQL answers its COMMIT without an error.
          if (failures.length > 0) throw failures[0];
          if (keep) return true;
          throw new Undo();
        })
        .catch(undone),
    changeAll: (changes) =>
      db
        .applyChanges(
          changes.flatMap(({ action, table, rows }) =>
            rows.length > 0 ? { action, ...batchOf(tableName(table), rows) } : [],
          ),
          ({ rows }, count) => {
            if (count !== rows.length) throw new Undo();
          },
        )
        .then(() => true, undone),
    probeWrite: () => probeWrite(db).catch(unavailable),
    checkIntegrity: async () => db.checkIntegrity?.().catch(unavailable),
    scrub: async () => db.scrub?.().catch(unavailable),
    isPooled: db.isPooled,
    warnings: target.warnings,
    faults,
    close: () => db.close(),
  };
}

async function openDatabase(target: Target, options?: OpenOptions): Promise<Database> {
  return target.kind === "sqlite"
    ? (await import("./sqlite.ts")).openSqlite(target.path, options)
    : (await import("./postgresql.ts")).openPostgresql(target, options);
}

/** A write that is rolled back never reaches the disk, so this one is committed, together with its own removal. */
async function probeWrite(db: Database): Promise<void> {
  db.checkInPlace?.();
  const id = randomUUID();
  // Random bytes, which PostgreSQL cannot compress away.
  const sealed = new Uint8Array(randomBytes(db.probeBytes));
  const data = { id, tenantId: "", userId: "", kind: "probe", keyId: "", sealed, createdAt: 0, expiresAt: 0 };
  await db.transaction(async (prisma) => {
    await prisma.ticket.createMany({ data });
    await prisma.ticket.deleteMany({ where: { id } });
    // Matches nothing, but takes the right that storing a refreshed token takes.
    await prisma.connection.updateMany({ where: { id }, data: { version: 0 } });
  });
}

function tables(
  run: RunQuery,
  dialect: Dialect,
  execute: Execute = (sql, values) => run((prisma) => prisma.$executeRawUnsafe(sql, ...values)),
): Tables {
  return {
    bulk: bulkTables(run, dialect),
    connections: connectionTable(run),
    pending: pendingTable(run),
    revocations: revocationTable(run),
    due: dueRows(run, dialect),
    tickets: ticketTable(run, dialect, execute),
    apiKeys: apiKeyTable(run),
    audit: auditTable(run, dialect),
    mentions: mentionTables(run),
    sealed: sealedTables(run),
  };
}
