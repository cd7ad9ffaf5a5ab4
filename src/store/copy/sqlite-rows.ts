import type Sqlite from "better-sqlite3";
import { type Change, columnsOf } from "./tables.ts";

/** Says how many rows it changed. */
export function applyChange(db: Sqlite.Database, { action, table, rows }: Change): number {
  const statement = db.prepare(
    action === "add"
      ? `INSERT INTO ${table.name} (${columnsOf(table)}) VALUES (${table.columns.map(() => "?")})`
      : `DELETE FROM ${table.name} WHERE ${table.columns.map(({ name }) => `"${name}" IS ?`).join(" AND ")}`,
  );
  let changed = 0;
  for (const row of rows) {
    changed += statement.run(...row.map((value) => (typeof value === "boolean" ? Number(value) : value))).changes;
  }
  return changed;
}
