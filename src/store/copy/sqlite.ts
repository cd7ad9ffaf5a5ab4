import { chownSync, existsSync, linkSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import Sqlite from "better-sqlite3";
import { faultOf } from "../diagnose.ts";
import { StoreError } from "../faults.ts";
import { appliedMigrations, columnsIn, damageIn, openMigrated, SMALL_CACHE } from "../sqlite-file.ts";
import { syncFolderOf } from "./durable.ts";
import { applyChange } from "./sqlite-rows.ts";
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

const LOCK_WAIT_MS = 30_000;
/** For an instance that is just stopping. */
const CLOSING_WAIT_MS = 1000;

export async function withSnapshot<T>(path: string, work: (snapshot: Snapshot) => Promise<T>): Promise<T> {
  // Opening a file that is not there would create it.
  const db = new Sqlite(existsSync(path) ? path : ":memory:", { timeout: LOCK_WAIT_MS });
  try {
    db.exec(`${SMALL_CACHE}; PRAGMA query_only = true; BEGIN`);
    const migrations = appliedMigrations(db);
    const tables = tablesAmong(columnsIn(db)).map((table) => ({
      ...table,
      count: Number(db.prepare(`SELECT count(*) FROM ${table.name}`).pluck().get()),
    }));
    return await work({ migrations, tables, read: (table) => batchesOf(db, table) });
  } finally {
    db.close();
  }
}

function* batchesOf(db: Sqlite.Database, table: Table): Generator<Row[]> {
  const rows: Row[] = [];
  for (const row of db
    .prepare<[], Row>(`SELECT ${columnsOf(table)} FROM ${table.name}`)
    .raw()
    .safeIntegers()
    .iterate()) {
    if (rows.push(row) === BATCH_ROWS) yield rows.splice(0);
  }
  if (rows.length > 0) yield rows;
}

export async function replaceContent(path: string, batches: AsyncIterable<Batch>): Promise<{ setAside?: string }> {
  if (!isDamaged(path)) {
    await load(path, batches);
    return {};
  }
  const real = realpathSync(path);
  const fresh = `${real}.restoring`;
  const clear = (): void => {
    for (const suffix of ["", "-wal", "-shm", "-journal"]) rmSync(fresh + suffix, { force: true });
  };
  clear();
  try {
    await load(fresh, batches);
    return { setAside: swap(real, fresh) };
  } finally {
    clear();
  }
}

function isDamaged(path: string): boolean {
  if (!existsSync(path)) return false;
  const db = new Sqlite(path);
  try {
    takeAlone(db);
    db.exec(SMALL_CACHE);
    return damageIn(db).length > 0;
  } catch (error) {
    if (faultOf(error) !== "damaged") throw error;
    return true;
  } finally {
    db.close();
  }
}

/**
 * Begins a transaction, and keeps every other connection out until this one closes. In WAL mode each open connection,
 * however idle, holds a lock on the file, which the system drops when its process dies.
 */
function takeAlone(db: Sqlite.Database): void {
  try {
    db.exec(`PRAGMA busy_timeout = ${CLOSING_WAIT_MS}; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE`);
  } catch (error) {
    throw faultOf(error) === "locked" ? new StoreError("in_use") : error;
  }
}

/** Goes through SQLite's own log, so a log that a crash left behind is taken in first and cannot undo this later. */
async function load(path: string, batches: AsyncIterable<Batch>): Promise<void> {
  const db = await openMigrated(path);
  try {
    db.exec("PRAGMA synchronous = FULL");
    takeAlone(db);
    // Building an index afterwards is many times faster than keeping it up row by row.
    const indexes = db
      .prepare<[], { name: string; tbl_name: string; sql: string }>(
        "SELECT * FROM sqlite_master WHERE type = 'index' AND sql NOT NULL",
      )
      .all()
      .filter((index) => TABLES.some(({ name }) => name === index.tbl_name));
    for (const { name } of indexes) db.exec(`DROP INDEX "${name.replaceAll('"', '""')}"`);
    for (const { name } of TABLES) db.exec(`DELETE FROM ${name}`);
    for await (const batch of batches) applyChange(db, { action: "add", ...batch });
    for (const { sql } of indexes) db.exec(sql);
    db.exec("COMMIT");
  } finally {
    // Undoes a transaction that is still open. As the last connection, it also folds the log into the file.
    db.close();
  }
}

/** A crash at any point leaves at `path` either the damaged file, or the fresh one with no log of the other's. */
function swap(path: string, fresh: string): string {
  // Closing folds the log in and removes it, unless the disk is too full for that.
  if (existsSync(`${fresh}-wal`)) throw new StoreError("disk_full");
  const { uid, gid } = statSync(path);
  if (process.getuid?.() === 0) chownSync(fresh, uid, gid);
  const aside = `${path}.damaged-${Date.now()}`;
  linkSync(path, aside);
  for (const suffix of ["-wal", "-shm", "-journal"]) {
    if (existsSync(path + suffix)) renameSync(path + suffix, aside + suffix);
  }
  syncFolderOf(path);
  renameSync(fresh, path);
  syncFolderOf(path);
  return aside;
}
