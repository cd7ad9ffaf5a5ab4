import { once } from "node:events";
import { createInterface } from "node:readline/promises";
import { VaultError } from "../../errors.ts";
import { DAY, HOUR, MINUTE } from "../../time.ts";

export interface JsonFlag {
  json?: boolean;
}

export async function print(text: string): Promise<void> {
  if (!process.stdout.write(`${text}\n`)) await once(process.stdout, "drain");
}

/** Prints `data` with `--json`, and `text` without. */
export function report({ json }: JsonFlag, data: unknown, text: string): Promise<void> {
  return print(json ? JSON.stringify(data, null, 2) : text);
}

/** Columns that line up. Control characters are dropped, so that stored text cannot steer the terminal. */
export function table(rows: (string | number)[][]): string {
  const cells = rows.map((row) => row.map((cell) => String(cell).replace(/\p{Cc}/gu, "")));
  const width = (column: number): number =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = cells[0]?.map((_, column) => width(column)) ?? [];
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

/** Asks at a terminal. Undefined where there is nobody to ask. */
export async function ask(question: string): Promise<string | undefined> {
  if (!process.stdin.isTTY) return undefined;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  try {
    return (await terminal.question(`${question} `)).trim();
  } catch {
    throw new VaultError("invalid_argument", "Cancelled. Nothing was changed.");
  } finally {
    terminal.close();
  }
}

/** Throws unless `--yes` was given or the person types "yes". */
export async function confirm(warning: string, yes: boolean | undefined): Promise<void> {
  if (yes || (await ask(`${warning}\nType "yes" to go ahead:`))?.toLowerCase() === "yes") return;
  const why = process.stdin.isTTY ? "Cancelled." : `${warning}\nAdd --yes to go ahead.`;
  throw new VaultError("invalid_argument", `${why} Nothing was changed.`);
}

/** Draws on standard error: a moving bar at a terminal, and a line for each tenth elsewhere. */
export function progressBar(label: string): (done: number, total: number) => void {
  let drawnTenth = -1;
  return (done, total) => {
    const share = total === 0 ? 1 : Math.min(1, done / total);
    const line = `${label} [${"#".repeat(Math.round(share * 30)).padEnd(30, "-")}] ${done}/${total}`;
    if (process.stderr.isTTY) process.stderr.write(`\r${line}${share === 1 ? "\n" : ""}`);
    else if (Math.floor(share * 10) > drawnTenth) process.stderr.write(`${line}\n`);
    drawnTenth = Math.floor(share * 10);
  };
}

/** Reads `30m`, `12h` or `90d`. */
export function durationMs(text: string): number | undefined {
  const [, count, unit] = /^([1-9]\d{0,4})([mhd])$/i.exec(text.trim()) ?? [];
  return count && unit
    ? Number(count) * { m: MINUTE, h: HOUR, d: DAY }[unit.toLowerCase() as "m" | "h" | "d"]
    : undefined;
}

export function isoTime(epochMs: number | null | undefined): string | null {
  return typeof epochMs === "number" ? new Date(epochMs).toISOString() : null;
}
