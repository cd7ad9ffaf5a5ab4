import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { inject, onTestFinished } from "vitest";
import { createDatabase, queryPostgres } from "./postgres.ts";

export const DATABASES = ["sqlite", "postgresql"] as const;
export type DatabaseKind = (typeof DATABASES)[number];

/** A folder that goes when the test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function emptyDatabase(kind: DatabaseKind): Promise<string> {
  return kind === "sqlite" ? `file:${scratchFolder()}/vault.db` : createDatabase(inject("postgresUrl"));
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
