import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { inject, onTestFinished } from "vitest";
import { createDatabase, queryPostgres } from "./postgres.ts";

export type DatabaseKind = "sqlite" | "postgresql";

/**
 * What this run tests on, for `test.each`. Put `%s` in the test's name: `npm run test:postgresql` runs only the tests
 * whose names say "postgresql".
 */
export const DATABASES = (process.env.TEST_DATABASES ?? "sqlite,postgresql").split(",") as DatabaseKind[];
/** The same, for a test that has no meaning on SQLite. It is empty in a run without PostgreSQL. */
export const POSTGRESQL = DATABASES.filter((kind) => kind === "postgresql");

/** A folder that goes when the test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function emptyDatabase(kind: DatabaseKind): Promise<string> {
  if (kind === "sqlite") return `file:${scratchFolder()}/vault.db`;
  if (POSTGRESQL.length === 0) throw new Error('This run has no PostgreSQL. Use test.each(POSTGRESQL)("…, on %s", …).');
  return createDatabase(inject("postgresUrl"));
}

/** One statement, behind the app's back. Write `?` for each value, and quote camel-case columns. */
export async function sql(url: string, text: string, ...values: unknown[]): Promise<Record<string, unknown>[]> {
  if (!url.startsWith("file:")) {
    let count = 0;
    return queryPostgres(
      url,
      text.replaceAll("?", () => `$${++count}`),
      values,
    );
  }
  const db = new Sqlite(url.slice("file:".length));
  try {
    const statement = db.prepare<unknown[], Record<string, unknown>>(text);
    if (statement.reader) return statement.all(...values);
    statement.run(...values);
    return [];
  } finally {
    db.close();
  }
}
