// How each type of column is written in a backup. This is part of the stored format.
import type { Column, Row } from "../../store/copy/tables.ts";

type Value = Row[number];

interface Codec {
  write(value: NonNullable<Value>): unknown;
  /** Undefined if the JSON value is not of this type. */
  read(json: unknown): Value | undefined;
}

const CODECS: Record<Column["type"], Codec> = {
  String: { write: String, read: (json) => (typeof json === "string" ? json : undefined) },
  Boolean: { write: Boolean, read: (json) => (typeof json === "boolean" ? json : undefined) },
  Int: { write: Number, read: (json) => (Number.isInteger(json) ? Number(json) : undefined) },
  BigInt: {
    write: String,
    read: (json) => (typeof json === "string" && /^-?\d{1,19}$/.test(json) ? BigInt(json) : undefined),
  },
  Float: {
    write: (value) => (Number.isFinite(Number(value)) ? Number(value) : String(value)),
    read: (json) =>
      typeof json === "number" || json === "Infinity" || json === "-Infinity" ? Number(json) : undefined,
  },
  Bytes: {
    write: (value) => Buffer.from(value as Uint8Array).toString("base64"),
    read: (json) => (typeof json === "string" ? Buffer.from(json, "base64") : undefined),
  },
};

export function writeRow(columns: readonly Column[], row: Row): unknown[] {
  return columns.map(({ type }, at) => {
    const value = row[at] ?? null;
    return value === null ? null : CODECS[type].write(value);
  });
}

/** Undefined unless `json` has a fitting value for each column. */
export function readRow(columns: readonly Column[], json: unknown): Row | undefined {
  if (!Array.isArray(json) || json.length !== columns.length) return undefined;
  const row = columns.map(({ type, nullable }, at) =>
    nullable && json[at] === null ? null : CODECS[type].read(json[at]),
  );
  return row.includes(undefined) ? undefined : (row as Row);
}
