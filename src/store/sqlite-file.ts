// The SQLite file itself, without Prisma: creating, migrating and checking it.
import { closeSync, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { codeOf } from "../errors.ts";
import { driverError, faultOf } from "./diagnose.ts";
import { type Applied, checkApplied, isBehind, LEDGERS, missingScripts } from "./migrations.ts";

/** Another instance may be migrating. */
const START_TIMEOUT_MS = 30_000;
/** How long SQLite itself may wait for another process's lock. It stops the event loop while it does. */
export const BLOCKING_MS = 20;
/** SQLite's own 2 MB. better-sqlite3's 16 for each connection would slowly fill with pages never read again. */
export const SMALL_CACHE = "PRAGMA cache_size = -2000";

/** A connection to the file, which is created and migrated first if need be. */
export async function openMigrated(path: string, onlyLooks = false): Promise<Sqlite.Database> {
  createPrivately(path);
  const db = new Sqlite(path, { timeout: BLOCKING_MS });
  try {
    const deadlineMs = performance.now() + START_TIMEOUT_MS;
    if (onlyLooks && isBehind(await whenUnlocked(async () => appliedMigrations(db), deadlineMs))) return db;
    await whenUnlocked(async () => migrate(db), deadlineMs);
    await whenUnlocked(async () => db.pragma("journal_mode = WAL"), deadlineMs);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** With a cache that holds what one large transaction changes, so that no page is written twice. Close it soon. */
export function openForBulk(path: string): Sqlite.Database {
  return new Sqlite(path, { timeout: BLOCKING_MS }).exec("PRAGMA synchronous = FULL; PRAGMA cache_size = -32000");
}

/** Waits for the write lock with the event loop running, or a refresh would time out with its reply unread. */
export async function whenUnlocked<T>(work: () => PromiseLike<T>, deadlineMs: number): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!driverError(error).code.startsWith("SQLITE_BUSY")) throw error;
      await sleep(BLOCKING_MS);
      if (performance.now() > deadlineMs) throw error;
    }
  }
}

function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    // Never opens an existing file: closing it would drop the locks that SQLite holds on it in this process.
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  }
}

/** Throws `database_too_new` if this release may not use the database. */
export function appliedMigrations(db: Sqlite.Database): string[] {
  const ledgers = LEDGERS.filter((name) => db.prepare("SELECT 1 FROM sqlite_master WHERE name = ?").get(name));
  return checkApplied(ledgers.flatMap((name) => db.prepare<[], Applied>(`SELECT * FROM ${name} ORDER BY name`).all()));
}

/** Each as `table.column`. */
export function columnsIn(db: Sqlite.Database): string[] {
  const sql = `SELECT t.name || '.' || c.name FROM sqlite_master t, pragma_table_info(t.name) c
    WHERE t.type = 'table' AND t.name LIKE 'vault%'`;
  return db.prepare<[], string>(sql).pluck().all();
}

function migrate(db: Sqlite.Database): void {
  const missing = (): string[] => missingScripts("sqlite", appliedMigrations(db));
  if (missing().length > 0) db.transaction(() => db.exec(missing().join(";"))).immediate();
}

/** SQLite's first few findings, which name pages and indexes and no value. Empty if the file is sound. */
export function damageIn(db: Sqlite.Database): string[] {
  try {
    const findings = db.prepare<[], string>("PRAGMA integrity_check(5)").pluck().all();
    return findings.filter((finding) => finding !== "ok").map((finding) => finding.replace(/\s+/g, " "));
  } catch (error) {
    if (faultOf(error) !== "damaged") throw error;
    return [codeOf(error)];
  }
}

/**
 * Old versions of a row lie in free pages, in the gaps of used ones, and in the log. `secure_delete` misses some of the
 * gaps, and all that was freed without it, so the file is rewritten. False if a reader or a full disk prevented that.
 */
export function scrub(db: Sqlite.Database): boolean {
  try {
    db.exec("PRAGMA synchronous = FULL; VACUUM");
    return db.pragma("wal_checkpoint(TRUNCATE)", { simple: true }) === 0;
  } catch (error) {
    if (["locked", "disk_full"].includes(faultOf(error))) return false;
    throw error;
  }
}
