// The backup file, as docs/stored-format.md specifies it: a header, a line for each row, and a checksum.
import { createHash } from "node:crypto";
import { z } from "zod";
import { VaultError } from "../../errors.ts";
import { BATCH_ROWS, type Batch, type Row, type Snapshot, TABLES, type Table } from "../../store/copy/tables.ts";
import { StoreError } from "../../store/faults.ts";
import { isKnownMigration } from "../../store/migrations.ts";
import { VERSION } from "../../store/release.ts";
import { readRow, writeRow } from "./values.ts";

const FORMAT = "bolt-vault-backup";
/** Every backup starts with these bytes, whatever its version. */
export const MAGIC = `{"format":"${FORMAT}",`;
/** Far above any row. It bounds what a file without line ends can take of memory. */
const MAX_LINE_BYTES = 64 * 1024 * 1024;

const HEADER = z.object({
  version: z.literal(1),
  createdAt: z.iso.datetime(),
  migrations: z.array(z.string()),
  tables: z.array(z.object({ name: z.string(), columns: z.array(z.string()), rows: z.int().nonnegative() })),
});

export interface Summary {
  createdAt: string;
  /** By table. */
  rows: Record<string, number>;
}

export type Progress = (done: number, total: number) => void;

export function summaryOf(createdAt: string, tables: Snapshot["tables"]): Summary {
  return { createdAt, rows: Object.fromEntries(tables.map(({ name, count }) => [name, count])) };
}

function totalOf(tables: Snapshot["tables"]): number {
  return tables.reduce((sum, { count }) => sum + count, 0);
}

/** The file's text, in pieces. */
export async function* encode(snapshot: Snapshot, createdAt: string, progress: Progress): AsyncGenerator<string> {
  const hash = createHash("sha256");
  const lines = (values: unknown[]): string => {
    const text = values.map((value) => `${JSON.stringify(value)}\n`).join("");
    hash.update(text);
    return text;
  };
  const { migrations } = snapshot;
  const tables = snapshot.tables.map(({ name, columns, count }) => ({
    name,
    columns: columns.map((column) => column.name),
    rows: count,
  }));
  yield lines([{ format: FORMAT, version: 1, release: VERSION, createdAt, migrations, tables }]);
  let [done, expected] = [0, 0];
  for (const table of snapshot.tables) {
    for await (const rows of snapshot.read(table)) {
      yield lines(rows.map((row) => writeRow(table.columns, row)));
      done += rows.length;
      progress(done, totalOf(snapshot.tables));
    }
    expected += table.count;
    // The count came from an index that disagrees with its table. A restore would refuse this file.
    if (done !== expected) throw new StoreError("damaged");
  }
  yield lines([{ sha256: hash.copy().digest("hex") }]);
}

/**
 * The rows of a file. Nothing that it gave may be kept unless it ends without an error, since the checksum comes last.
 * Throws `invalid_argument` for a file that is cut short, damaged, newer or no backup.
 */
export async function* decode(chunks: AsyncIterable<Buffer>, progress: Progress): AsyncGenerator<Batch, Summary> {
  const hash = createHash("sha256");
  const lines = linesOf(chunks);
  let lineNumber = 0;
  const damaged = (): VaultError =>
    refusal(`This backup is damaged, at line ${lineNumber} or before. Use another copy.`);
  const next = async (): Promise<unknown> => {
    const { done, value } = await lines.next();
    if (done) throw refusal("This backup is cut short. Copy it again, or use another.");
    lineNumber++;
    hash.update(value);
    try {
      return JSON.parse(value.toString());
    } catch {
      throw damaged();
    }
  };

  const first = (await next()) as { version?: unknown };
  if (Number(first.version) > 1) throw newer();
  const header = HEADER.safeParse(first).data;
  if (!header) throw damaged();
  if (!header.migrations.every(isKnownMigration)) throw newer();
  const tables = header.tables.map(({ name, columns, rows }) => ({ ...tableOf(name, columns), count: rows }));

  let done = 0;
  for (const table of tables) {
    const rows: Row[] = [];
    for (let left = table.count; left > 0; left--) {
      const row = readRow(table.columns, await next());
      if (!row) throw damaged();
      if (rows.push(row) < BATCH_ROWS && left > 1) continue;
      done += rows.length;
      yield { table, rows: rows.splice(0) };
      progress(done, totalOf(tables));
    }
  }
  const sha256 = hash.copy().digest("hex");
  const last = (await next()) as { sha256?: unknown } | null;
  if (last?.sha256 !== sha256 || !(await lines.next()).done) throw damaged();
  return summaryOf(header.createdAt, tables);
}

/** What the file lacks takes its default. What this release lacks would be lost, so the file is refused. */
function tableOf(name: string, columnNames: string[]): Table {
  const model = TABLES.find((table) => table.name === name);
  const columns = columnNames.flatMap((column) => model?.columns.find((known) => known.name === column) ?? []);
  if (!model || columns.length < columnNames.length) throw newer();
  if (model.columns.some((column) => !column.nullable && !column.hasDefault && !columns.includes(column))) {
    throw refusal("This backup is damaged: its header lacks a column. Use another copy.");
  }
  return { name, columns };
}

/** Each with its line end. */
async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  let isFirst = true;
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    if (isFirst && !MAGIC.startsWith(rest.toString("latin1", 0, MAGIC.length))) {
      throw refusal(
        "This is not a file that `bolt-vault backup` wrote. If it is compressed, unpack it. If it is a database, back that up first.",
      );
    }
    isFirst &&= rest.length < MAGIC.length;
    for (let end = rest.indexOf(10); end >= 0; end = rest.indexOf(10)) {
      yield rest.subarray(0, end + 1);
      rest = rest.subarray(end + 1);
    }
    if (rest.length > MAX_LINE_BYTES) throw refusal("This backup is damaged: a line has no end. Use another copy.");
  }
  if (rest.length > 0) throw refusal("This backup is cut short, or damaged at its end. Copy it again, or use another.");
}

function newer(): VaultError {
  return refusal("A newer bolt-vault wrote this backup, or its header is damaged. Upgrade bolt-vault to restore it.");
}

function refusal(problem: string): VaultError {
  return new VaultError("invalid_argument", `${problem} Nothing was changed.`);
}
