// Group commit. Each commit waits for the disk, so single statements that arrive together share one.

import { setImmediate } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import type { Execute } from "./database.ts";
import { BLOCKING_MS, SMALL_CACHE } from "./sqlite-file.ts";

type Statement = Parameters<Execute>;

export interface Writer {
  /** All or nothing. Says how many rows each changed. */
  commit(statements: Statement[]): number[];
  close(): void;
}

/** A connection that is inside a transaction only during `commit`, so nothing else can run in one. */
export function openWriter(path: string): Writer {
  const db = new Sqlite(path, { timeout: BLOCKING_MS });
  const prepared = new Map<string, Sqlite.Statement>();
  const run = ([sql, values]: Statement): number => {
    const statement = prepared.get(sql) ?? db.prepare(sql);
    prepared.set(sql, statement);
    return statement.run(values).changes;
  };
  try {
    db.exec(`PRAGMA synchronous = FULL; ${SMALL_CACHE}`);
  } catch (error) {
    db.close();
    throw error;
  }
  return {
    commit: db.transaction((statements: Statement[]) => statements.map(run)).immediate,
    close: () => db.close(),
  };
}

/** A statement resolves only once its whole group is on the disk. If one fails, all of the group do. */
export function grouped(
  inTurn: (work: () => Promise<number[]>) => Promise<number[]>,
  commit: Writer["commit"],
): Execute {
  let open: { statements: Statement[]; committed: Promise<number[]> } | undefined;
  return async (sql, values) => {
    if (!open) {
      const statements: Statement[] = [];
      const committed = inTurn(async () => {
        // Lets the other requests that have already arrived get this far.
        await setImmediate();
        // This runs again while the file is locked, by when a later group may be open.
        if (open?.statements === statements) open = undefined;
        return commit(statements);
      });
      open = { statements, committed };
    }
    const place = open.statements.push([sql, values]) - 1;
    return (await open.committed)[place] ?? 0;
  };
}
