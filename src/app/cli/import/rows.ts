// The rows of a CSV or JSON Lines file, each with its line.

import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { type CsvError, type Options, parse } from "csv-parse";
import { parse as parseLine } from "csv-parse/sync";
import { VaultError } from "../../../errors.ts";
import { parseJson } from "../../../net/json.ts";
import { type Cells, cellsOf, type Field, fieldOf, missingColumns, NEEDED } from "./columns.ts";
import { MAX_ROW_LENGTH, type Source } from "./source.ts";

/** `cells` throws `invalid_argument` for a row that cannot be read. */
export interface Row {
  line: number;
  cells(): Cells;
}

const DELIMITERS = [",", ";", "\t", "|"];
/** A title, a `sep=` line and blank rows may stand above the header. */
const HEADER_WITHIN = 30;
const CSV: Options = {
  relax_column_count: true,
  relax_quotes: true,
  ltrim: true,
  record_delimiter: "\n",
  max_record_size: MAX_ROW_LENGTH,
};

/** The content tells the format, whatever the file is called. Throws `invalid_argument`. */
export function rowsOf(source: Source): AsyncIterable<Row> {
  const start = source.head.replace(/^(\s*(#|\/\/|```).*\n)*/, "").trimStart();
  if (start === "") throw new VaultError("invalid_argument", `The file is empty. It needs the columns ${NEEDED}.`);
  if (/^\[\s*[{\]]|^\{\s*\n/.test(start)) {
    const message =
      "That is not JSON Lines, which has one object on each line. `jq -c '.[]'` makes that of an array, and `jq -c .` of indented objects.";
    throw new VaultError("invalid_argument", message);
  }
  return start.startsWith("{") ? jsonRows(source) : csvRows(source, findHeader(source.head));
}

interface Header {
  line: number;
  delimiter: string;
  fields: (Field | undefined)[];
}

function findHeader(head: string): Header {
  const candidates = head.split("\n", HEADER_WITHIN).flatMap((text, index) =>
    DELIMITERS.map((delimiter) => {
      const [names = []] = parseLine(text, { ...CSV, delimiter, skip_records_with_error: true });
      const fields = names.map(fieldOf);
      return { line: index + 1, delimiter, fields, missing: missingColumns(fields) };
    }),
  );
  const [best] = candidates.toSorted((a, b) => a.missing.length - b.missing.length);
  if (best?.missing.length === 0) return best;
  const found = best?.fields.some(Boolean)
    ? `The header on line ${best.line} has no ${best.missing.join(" or ")}.`
    : "The file has no header.";
  throw new VaultError("invalid_argument", `${found} It must name the columns ${NEEDED}.`);
}

async function* csvRows(source: Source, { line: headerLine, delimiter, fields }: Header): AsyncIterable<Row> {
  const text = Readable.from(source.text);
  // An error must not discard the rows before it, which the stream has yet to give out.
  const parser = parse({ ...CSV, delimiter, info: true, skip_records_with_error: true });
  let broken: CsvError | undefined;
  parser.on("skip", (error: CsvError) => {
    broken ??= error;
  });
  text.on("error", (error) => parser.destroy(error));
  let next = 1;
  try {
    for await (const { record, info } of text.pipe(parser) as AsyncIterable<{
      record: string[];
      info: { lines: number };
    }>) {
      if (broken && info.lines > Number(broken.lines)) break;
      const line = next;
      next = info.lines + 1;
      const isHeaderAgain = fields.every((field, at) => !field || field === fieldOf(record[at] ?? ""));
      if (line <= headerLine || isHeaderAgain || record.every((cell) => /^[\s\cZ`]*$/.test(cell))) continue;
      yield { line, cells: () => csvCells(fields, record) };
    }
  } finally {
    text.destroy();
  }
  // The parser's own message would quote the line.
  const problem =
    broken?.code === "CSV_MAX_RECORD_SIZE"
      ? "This row is longer than the limit of 1 MiB. Leave out the large column, or close the quote that opens here."
      : "A quote opens here and is not closed, so the rest cannot be read.";
  if (broken) yield { line: next, cells: () => refuse(problem) };
}

function csvCells(fields: Header["fields"], record: string[]): Cells {
  if (record.slice(fields.length).some((cell) => cell.trim())) {
    refuse("It has more cells than the header. Put quotes around a value with the separator in it.");
  }
  return cellsOf(fields.map((field, at) => [field, record[at] ?? ""]));
}

async function* jsonRows(source: Source): AsyncIterable<Row> {
  let line = 0;
  for await (const text of createInterface({ input: Readable.from(source.text) })) {
    line++;
    if (!/^[\s\cZ]*$|^\s*(#|\/\/|```)/.test(text))
      yield { line, cells: () => jsonCells(parseJson(text.trim().replace(/,$/, ""))) };
  }
}

function jsonCells(value: unknown): Cells {
  if (typeof value !== "object" || value === null || Array.isArray(value))
    return refuse("It is not one whole JSON object. Look for a cut line, or a stray comma or quote.");
  return cellsOf(
    Object.entries(value).map(([name, cell]): [Field | undefined, string] => {
      const field = fieldOf(name);
      if (!field || cell === null) return [undefined, ""];
      if (field === "scopes" && Array.isArray(cell)) {
        if (cell.some((scope) => scope && typeof scope === "object"))
          refuse("scopes must be text, or a list of text that is one level deep.");
        return [field, cell.join(" ")];
      }
      if (typeof cell === "object") refuse(`${name} must be text.`);
      if (typeof cell === "number" && cell > Number.MAX_SAFE_INTEGER)
        refuse(`${name} is too long for a number. Put quotes around it.`);
      return [field, String(cell)];
    }),
  );
}

function refuse(message: string): never {
  throw new VaultError("invalid_argument", message);
}
