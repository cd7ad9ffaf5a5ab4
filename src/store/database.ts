import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Change } from "./copy/tables.ts";
import { MODELS } from "./generated/models.ts";
import type { AuditEvent, Connection, KeyCheck, Prisma, Ticket } from "./generated/sqlite/client.ts";
import type { Absent } from "./migrations.ts";

/** Both generated clients come from the same models, so the SQLite one's types serve for both. */
export type Client = Prisma.TransactionClient;

/** The only way to reach Prisma. `work` awaits one query at a time, and nothing else. */
export type RunQuery = <T>(work: (prisma: Client) => PromiseLike<T>) => Promise<T>;

/** Runs one write, and says how many rows it changed. */
export type Execute = (sql: string, values: unknown[]) => Promise<number>;

export type SealedTable = "connection" | "pendingGrant" | "revocation" | "ticket" | "apiKey";
export type NewAuditRow = Pick<AuditEvent, "at" | "action" | "tenantId"> & Partial<Omit<AuditEvent, "id">>;

/** With `pauseTag`, a call learns from its one read whether the pauses have changed. */
export type FoundConnection = Connection & { pauseTag?: Uint8Array };

export interface Dialect {
  table(table: SealedTable): string;
  /** Counted from 1. */
  parameter(position: number): string;
  /** Locks a name for the rest of a transaction. Absent where transactions take turns as it is. */
  lockSql?: string;
  /** The `id` of each open transaction that has written to the audit. Absent where events commit in their order. */
  auditWritersSql?: string;
  /** The first parameter, a JSON array, as a table with the column `value`. */
  elements: string;
}

export interface Limits {
  connectMs: number;
  /** For one statement, its wait for locks included. */
  statementMs: number;
}

export interface OpenOptions extends Partial<Limits> {
  /** For a command that only looks: an earlier release's database is read as it is, and not migrated. */
  onlyLooks?: boolean;
}

/**
 * Prisma's own timers end a transaction behind its caller's back, while other queries are already under way. Each
 * statement has a limit, so these need never fire.
 */
export const UNTIMED = { maxWait: 2 ** 30, timeout: 2 ** 30 };

/** What differs between SQLite and PostgreSQL. Everything else in the store is written once. */
export interface Database {
  /** Once the database works again, an instance that keeps trying has reached it within this time. */
  recoveryMs: number;
  /** It was left unmigrated, so its rows lack the newer columns. */
  isBehind: boolean;
  run: RunQuery;
  /** As `run`, but all or nothing. */
  transaction: RunQuery;
  /** For the writes behind every event. Absent where commits do not take turns, and `run` serves as well. */
  execute?: Execute;
  /** The read behind every API call, as a prepared statement: Prisma would cost several times the query itself. */
  findConnection(tenantId: string, userId: string, provider: string): Promise<FoundConnection | undefined>;
  /** Read for every call to an MCP server, and with a delegation. Not for use inside a transaction. */
  findTicket(id: string): Promise<FoundTicket | undefined>;
  /** Every instance asks once or twice a second, and an idle one should not have to load Prisma for that. */
  signalledTickets(): Promise<{ id: string; kind: string }[]>;
  /** What a start reads. Loading Prisma takes as long as all the rest of it, so that waits for the first `run`. */
  keyChecks(): Promise<KeyCheck[]>;
  hasRecords(table: SealedTable, keyId: string): Promise<boolean>;
  /**
   * Replaces many records in one statement, each only while its row still holds `stale`, and says how many.
   * Through Prisma that is a statement a row, and SQLite's write lock would seldom be free.
   */
  reseal(table: SealedTable, keyId: string, records: Resealed[]): Promise<number>;
  /** In one statement. Prisma takes longer over each row than a read takes, and 100 MB over a batch of 500. */
  addAuditEvents(rows: NewAuditRow[]): Promise<void>;
  /**
   * In one transaction and through the driver itself: Prisma takes longer over a row than the database does.
   * `check` is told how many rows each change met, and undoes them all by throwing.
   */
  applyChanges(changes: Change[], check: (change: Change, count: number) => void): Promise<void>;
  /** For the little SQL that both databases share. */
  dialect: Dialect;
  /** How much a trial write must hold to need as much new space as a real one. */
  probeBytes: number;
  /** Throws if what is written here would not be found by the next process. */
  checkInPlace?(): void;
  /** What is damaged, after reading the whole database. Absent where the server sees to that itself. */
  checkIntegrity?(): Promise<string[]>;
  /** Rids the files of deleted rows, and says whether that worked. Absent where the files are a server's. */
  scrub?(): Promise<boolean>;
  /** Whether a connection pooler stands in between. */
  isPooled(): boolean;
  close(): Promise<void>;
}

export const CONNECTION_COLUMNS: string[] = MODELS.flatMap(({ name, columns }) =>
  name === "vault_connection" ? columns.map((column) => column.name) : [],
);

/** For a SELECT. One that an unmigrated database lacks is read as null. */
export function connectionColumns(absent?: Absent): string {
  return CONNECTION_COLUMNS.map((name) => `${absent?.connection?.[name] ? "NULL AS " : ""}"${name}"`).join(", ");
}

/** The last bytes of the pauses' record, which are new with each write of it. Null if nothing was ever paused. */
export const pauseTagSql = (tickets: string): string =>
  `(SELECT substr(p.sealed, length(p.sealed) - 15) FROM ${tickets} p WHERE p.id = 'pauses') AS "pauseTag"`;

export const AUDIT_COLUMNS = ["at", "action", "tenantId", "userId", "provider", "actor", "detail", "count", "call"];

export type FoundTicket = Pick<Ticket, "id" | "tenantId" | "userId" | "kind" | "keyId" | "sealed">;
export const TICKET_COLUMNS = `id, "tenantId", "userId", kind, "keyId", sealed`;

export const signalledSql = (table: string): string => `SELECT id, kind FROM ${table} WHERE "dueAt" = 0 LIMIT 5000`;

export function auditJson(rows: NewAuditRow[]): string {
  return JSON.stringify(rows.map((row) => ({ ...row, count: row.count ?? 1 })));
}

export interface Resealed {
  id: string;
  stale: Uint8Array;
  fresh: Uint8Array;
}

export function tableName(table: SealedTable | "auditEvent"): string {
  return `vault_${table.replace(/[A-Z]/g, "_$&").toLowerCase()}`;
}

/** The file that a `file:` URL names. Parameters are Prisma's own, and are dropped. */
export function sqlitePath(url: string): string | undefined {
  if (url.startsWith("file:///")) return fileURLToPath(url);
  return /^file:./.test(url) ? resolve(url.replace(/^file:|\?.*$/g, "")) : undefined;
}

/** Columns are named, since PostgreSQL rejects a prepared `SELECT *` once a newer instance has added one. */
export function columnList(fields: Record<string, string> | string[]): string {
  return Object.values(fields)
    .map((field) => `"${field}"`)
    .join(", ");
}
