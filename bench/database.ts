// The benchmark's own way into a database, beside the vault's.
import Sqlite from "better-sqlite3";
import pg from "pg";

/** The page cache that the vault gives SQLite, so that the floor and the peer have the same. */
const VAULT_CACHE = -2000;

export type Row = Record<string, unknown>;

export interface Database {
  url: string;
  driver: Sqlite.Database | pg.Pool;
  /** Write `?` for each value. */
  prepare(sql: string): (values?: unknown[]) => Row | undefined | Promise<Row | undefined>;
  /** Writes out what seeding left in the log, and drops the settings that made seeding fast. */
  settle(): Promise<void>;
  /** Brings a SQLite file into the system's cache, which may have dropped it while it lay unused. */
  warm(): Promise<void>;
  close(): Promise<void>;
}

export function openDatabase(url: string): Database {
  return url.startsWith("file:") ? openSqlite(url) : openPostgresql(url);
}

function openSqlite(url: string): Database {
  const driver = new Sqlite(url.slice("file:".length), { timeout: 60_000 });
  driver.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; PRAGMA cache_size = -500000");
  return {
    url,
    driver,
    prepare(sql) {
      const statement = driver.prepare<unknown[], Row>(sql);
      return statement.reader ? (values = []) => statement.get(values) : (values = []) => void statement.run(values);
    },
    async settle() {
      driver.exec(`PRAGMA synchronous = FULL; PRAGMA cache_size = ${VAULT_CACHE}; PRAGMA wal_checkpoint(TRUNCATE)`);
    },
    // Through SQLite: closing the file any other way would drop this process's locks on it.
    warm: async () => void driver.pragma("quick_check"),
    close: async () => void driver.close(),
  };
}

function openPostgresql(url: string): Database {
  const options = "-c search_path=public,bolt_vault -c synchronous_commit=off";
  const driver = new pg.Pool({ connectionString: url, options, idleTimeoutMillis: 0 }).on("error", () => {});
  let statements = 0;
  return {
    url,
    driver,
    prepare(sql) {
      let place = 0;
      const query = { name: `bench_${statements++}`, text: sql.replaceAll("?", () => `$${++place}`) };
      return async (values) => (await driver.query({ ...query, values })).rows[0];
    },
    async settle() {
      for (const sql of ["SET synchronous_commit = on", "VACUUM ANALYZE", "CHECKPOINT"]) await driver.query(sql);
    },
    warm: async () => {},
    close: () => driver.end(),
  };
}
