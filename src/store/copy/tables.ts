// The tables and rows that a copy moves, as the models describe them.
import { MODELS } from "../generated/models.ts";

export interface Column {
  name: string;
  type: (typeof MODELS)[number]["columns"][number]["type"];
  nullable: boolean;
  hasDefault: boolean;
  /** The database counts it up. */
  serial: boolean;
}

export interface Table {
  name: string;
  columns: readonly Column[];
}

export const TABLES: readonly Table[] = MODELS;

/** As a driver gives or takes it: SQLite's booleans are numbers, and PostgreSQL's big integers are strings. */
export type Row = (string | number | bigint | boolean | Uint8Array | null)[];

export interface Batch {
  table: Table;
  rows: Row[];
}

/** A database as it was at one moment, whatever is written meanwhile. */
export interface Snapshot {
  migrations: string[];
  /** Only the tables and columns that it has: an older release's database is not migrated for this. */
  tables: (Table & { count: number })[];
  read(table: Table): AsyncIterable<Row[]> | Iterable<Row[]>;
}

export const BATCH_ROWS = 500;

/** The models' tables, cut down to the columns in `present`, each written `table.column`. */
export function tablesAmong(present: string[]): Table[] {
  return TABLES.map(({ name, columns }) => ({
    name,
    columns: columns.filter((column) => present.includes(`${name}.${column.name}`)),
  })).filter(({ columns }) => columns.length > 0);
}

export function columnsOf(table: Table): string {
  return table.columns.map(({ name }) => `"${name}"`).join(", ");
}

/** Rows that all have the same columns. Those that they leave out take their defaults. */
export function batchOf(name: string, rows: readonly object[]): Batch {
  const [table = { name, columns: [] }] = tablesAmong(Object.keys(rows[0] ?? {}).map((column) => `${name}.${column}`));
  const names = table.columns.map((column) => column.name);
  return { table, rows: rows.map((row) => names.map((column) => Reflect.get(row, column) ?? null)) };
}

/** Rows to add, or to remove where a row has all of these values. */
export interface Change extends Batch {
  action: "add" | "remove";
}
