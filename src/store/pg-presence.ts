// How a restore learns that an instance is running. Session locks would not pass a pooler, and would outlive a machine
// that lost power. So each instance touches one small table every two seconds, and a restore locks that table and looks
// whether anyone comes to wait for it. Nothing is written, and no call reads that table.
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { MINUTE, SECOND } from "../time.ts";
import { StoreError } from "./faults.ts";
import { SCHEMA } from "./pg-migrate.ts";
import type { Pool } from "./pg-pool.ts";

const TABLE = `${SCHEMA}.vault_key_check`;
const BEAT_MS = 2 * SECOND;
const WATCH_MS = 2 * BEAT_MS;
/** A vault that has nothing else to ask, not even for upkeep, lets a database that sleeps when idle do so. */
const IDLE_MS = 5 * MINUTE;

/** Gives the function that stops it. */
export function startHeartbeat(pool: Pool): () => void {
  let usedAt = performance.now();
  let isBeating = false;
  pool.on("acquire", () => {
    if (!isBeating) usedAt = performance.now();
  });
  const timer = setInterval(async () => {
    if (isBeating || performance.now() - usedAt > IDLE_MS) return;
    isBeating = true;
    await pool.query(`SELECT FROM ${TABLE} LIMIT 0`).catch(() => {});
    isBeating = false;
  }, BEAT_MS).unref();
  return () => clearInterval(timer);
}

/** For use in a transaction. Throws if an instance is running, and keeps any from starting until that ends. */
export async function takeAlone(client: pg.ClientBase): Promise<void> {
  await client.query(`LOCK TABLE ${TABLE}`);
  // Every instance registers its keys as it starts.
  if ((await client.query(`SELECT FROM ${TABLE}`)).rowCount === 0) return;
  const waiting = `SELECT FROM pg_locks JOIN pg_database ON database = pg_database.oid
    WHERE datname = current_database() AND relation = '${TABLE}'::regclass AND mode = 'AccessShareLock' AND NOT granted`;
  for (const until = performance.now() + WATCH_MS; performance.now() < until; ) {
    await sleep(SECOND / 10);
    if ((await client.query(waiting)).rowCount) throw new StoreError("in_use");
  }
}
