// `bolt-vault import`. The whole file is checked before anything is stored. It is read once, a batch at a time, and what
// was checked waits in a spool.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { Core } from "../../../core/core.ts";
import { hasCode, VaultError } from "../../../errors.ts";
import { type ImportedConnection, type Incoming, readIncoming } from "../../../ops/import/grant.ts";
import { type ImportOptions, type ImportStatus, importBatch } from "../../../ops/import/import.ts";
import { type ConnectionKey, isSlackTenant, TEAM } from "../../../owner.ts";
import { operate } from "../operate.ts";
import { type JsonFlag, progressBar, report } from "../terminal.ts";
import { connectionIn } from "./columns.ts";
import { repeatsIn, type Trace, traceOf } from "./repeats.ts";
import { rowsOf } from "./rows.ts";
import { openSource, type Source } from "./source.ts";
import { Spool } from "./spool.ts";

interface ImportFlags extends JsonFlag {
  dryRun?: boolean;
  overwrite?: boolean;
}

interface Tally {
  rows: number;
  counts: Record<ImportStatus | "repeated", number>;
  /** By line. Checking ends at `MAX_PROBLEMS`. */
  problems: Map<number, string>;
  /** Rows of a Slack tenant whose IDs are not of Slack's kind, such as e-mail addresses. */
  oddIds: number;
}

interface Checked {
  tally: Tally;
  batches: Spool<[line: number, connection: ImportedConnection][]>;
  /** A bit for each line, which is set where it only repeats an earlier one. */
  repeats: Uint8Array;
}

/** A commit rewrites a page of each index for nearly every row, until the rows are many enough to share pages. */
const BATCH = 5000;
const MAX_PROBLEMS = 10_000;

export async function importFile(path: string, flags: ImportFlags): Promise<void> {
  const { overwrite, dryRun = false } = flags;
  const source = await openSource(path);
  const finish = (core: Core, tally: Tally, isStored: boolean): Promise<void> => {
    const interrupted = core.work.stopping;
    if (tally.problems.size > 0 || interrupted) process.exitCode = 1;
    const problems = [...tally.problems].sort(([a], [b]) => a - b).map(([line, problem]) => ({ line, problem }));
    const counts = isStored || dryRun ? tally.counts : { ...tally.counts, imported: 0, replaced: 0 };
    const listed = problems.map(({ line, problem }) => `Line ${line}: ${problem}`);
    const text = [...listed, summary(tally, isStored, interrupted)].join("\n");
    return report(flags, { dryRun, interrupted, rows: tally.rows, ...counts, problems }, text);
  };
  const checked = await operate({ providers: true, onlyLooks: true }, async (core) => {
    const checked = await check(core, source, { overwrite, dryRun: true, actor: "cli" });
    const isLast = dryRun || checked.tally.problems.size > 0 || core.work.stopping;
    return isLast ? void (await finish(core, checked.tally, false)) : checked;
  });
  if (!checked) return;
  await operate({ providers: true }, async (core) =>
    finish(core, await store(core, checked, { overwrite, actor: "cli" }), true),
  );
}

async function check(core: Core, source: Source, options: ImportOptions): Promise<Checked> {
  const tally: Tally = { rows: 0, counts: noCounts(), problems: new Map(), oddIds: 0 };
  const providers = [...core.clients.values()].map(({ provider }) => provider);
  const [batches, traces]: [Checked["batches"], Spool<Trace[]>] = [new Spool(), new Spool()];
  const draw = progressBar("Checking bytes");
  const batch: { line: number; connection: ImportedConnection; incoming: Incoming }[] = [];
  const flush = async (): Promise<void> => {
    const statuses = await tallied(core, batch, options, tally);
    batches.add(batch.map(({ line, connection }) => [line, connection]));
    traces.add(batch.map(({ line, incoming }, at) => traceOf(line, incoming, statuses[at] ?? null)));
    batch.length = 0;
    if (source.size && tally.rows >= BATCH) draw(source.bytesRead(), source.size);
  };

  let lastLine = 0;
  for await (const { line, cells } of rowsOf(source)) {
    if (core.work.stopping || tally.problems.size >= MAX_PROBLEMS) break;
    tally.rows++;
    lastLine = line;
    try {
      const connection = connectionIn(providers, cells());
      const incoming = await readIncoming(core, connection);
      if (hasOddIds(incoming.key)) tally.oddIds++;
      batch.push({ line, connection, incoming });
    } catch (error) {
      if (!hasCode(error, "invalid_argument", "unknown_provider", "tenant_not_allowed")) throw error;
      tally.problems.set(line, error.message);
    }
    if (batch.length === BATCH) await flush();
  }
  await flush();
  if (tally.rows === 0 && !core.work.stopping) {
    throw new VaultError("invalid_argument", "The file has a header and no rows.");
  }

  const repeats = new Uint8Array((lastLine >> 3) + 1);
  for (const { trace, problem } of repeatsIn(traces, tally.rows)) {
    const [line, , , status] = trace;
    if (hasBit(repeats, line) || tally.problems.size >= MAX_PROBLEMS) continue;
    repeats[line >> 3] = Number(repeats[line >> 3]) | (1 << (line & 7));
    if (status) tally.counts[status]--;
    if (problem) tally.problems.set(line, problem);
    else tally.counts.repeated++;
  }
  return { tally, batches, repeats };
}

async function store(core: Core, { batches, repeats, ...checked }: Checked, options: ImportOptions): Promise<Tally> {
  const tally = { ...checked.tally, rows: 0, counts: { ...noCounts(), repeated: checked.tally.counts.repeated } };
  const draw = progressBar("Importing rows");
  for (const rows of batches) {
    if (core.work.stopping) break;
    const batch: { line: number; incoming: Incoming }[] = [];
    for (const [line, connection] of rows) {
      if (!hasBit(repeats, line)) batch.push({ line, incoming: await readIncoming(core, connection) });
    }
    await tallied(core, batch, options, tally);
    tally.rows += rows.length;
    if (rows.length > 0) draw(tally.rows, checked.tally.rows);
  }
  return tally;
}

/** Imports a batch, or tries to, and counts what became of each row. */
async function tallied(
  core: Core,
  batch: { line: number; incoming: Incoming }[],
  options: ImportOptions,
  { counts, problems }: Tally,
): Promise<(ImportStatus | undefined)[]> {
  const results = await importBatch(
    core,
    batch.map(({ incoming }) => incoming),
    options,
  );
  await nextTurn();
  return batch.map(({ line }, at) => {
    const result = results[at];
    if (typeof result !== "string") return void problems.set(line, String(result?.message));
    counts[result]++;
    return result;
  });
}

const noCounts = (): Tally["counts"] => ({ imported: 0, replaced: 0, exists: 0, unchanged: 0, repeated: 0 });
const hasBit = (bits: Uint8Array, at: number): boolean => (Number(bits[at >> 3]) & (1 << (at & 7))) !== 0;

function hasOddIds({ tenantId, userId }: ConnectionKey): boolean {
  return (
    isSlackTenant(tenantId) && !(/^[TE][A-Z\d]+$/.test(tenantId) && (userId === TEAM || /^[UW][A-Z\d]+$/.test(userId)))
  );
}

function summary({ rows, counts, problems, oddIds }: Tally, stored: boolean, interrupted: boolean): string {
  if (!stored && interrupted) return "Interrupted. Nothing was imported.";
  if (!stored && problems.size > 0) {
    const which = problems.size >= MAX_PROBLEMS ? "first " : "";
    return `\nNothing was imported. Mend or remove ${problems.size} of the ${which}${rows} rows, and run this again.`;
  }
  const lines = [
    `${stored ? "Imported" : "Would import"} ${counts.imported + counts.replaced} of ${rows} rows.`,
    counts.replaced > 0 && `In place of an existing connection: ${counts.replaced}.`,
    counts.unchanged > 0 && `Imported before, and left as they are now: ${counts.unchanged}.`,
    counts.exists > 0 && `Already connected, and left alone: ${counts.exists}. --overwrite replaces those.`,
    counts.repeated > 0 && `Repeats of an earlier row: ${counts.repeated}.`,
    oddIds > 0 &&
      `Rows whose IDs do not look like Slack's (T… or E…, and U… or W…): ${oddIds}. Nobody in Slack could use those.`,
    interrupted && "Interrupted. Run this again for the rest.",
    stored
      ? "\nKeep the old system stopped: if both refresh a token, the provider may end the grant. Once all is in, delete the file: it holds live tokens."
      : "\nNothing was changed. Stop the old system before you export and import for real, and delete the file afterwards.",
  ];
  return lines.filter(Boolean).join("\n");
}
