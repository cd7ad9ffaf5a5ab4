import { SCHEMA } from "../pg-migrate.ts";
import { type Change, type Column, columnsOf, type Row } from "./tables.ts";

const TYPES: Record<Column["type"], string> = {
  String: "text",
  Int: "integer",
  BigInt: "bigint",
  Float: "float8",
  Boolean: "boolean",
  Bytes: "bytea",
};

/** One statement for all the rows, which travel as an array for each column. */
export function statementOf({ action, table, rows }: Change): [text: string, values: unknown[]] {
  const given = `unnest(${table.columns.map(({ type }, at) => `$${at + 1}::${TYPES[type]}[]`)}) AS given (${columnsOf(table)})`;
  // Only `=` can use an index.
  const matches = table.columns.map(
    ({ name, nullable }) => `held."${name}" ${nullable ? "IS NOT DISTINCT FROM" : "="} given."${name}"`,
  );
  return [
    action === "add"
      ? `INSERT INTO ${SCHEMA}.${table.name} (${columnsOf(table)}) SELECT * FROM ${given}`
      : `DELETE FROM ${SCHEMA}.${table.name} held USING ${given} WHERE ${matches.join(" AND ")}`,
    table.columns.map((_, at) => rows.map((row) => storable(row[at]))),
  ];
}

/** SQLite's text may hold NUL, and PostgreSQL's may not. No ID has one, so no record stops opening. */
function storable(value: Row[number] | undefined): unknown {
  return typeof value === "string" ? value.replaceAll("\0", "\uFFFD") : value;
}
