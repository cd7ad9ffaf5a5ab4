// `bolt-vault import`. The whole file is checked before anything is stored, and both passes stream.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { Core } from "../../../core/core.ts";
import { fingerprint } from "../../../crypto/tokens.ts";
import { hasCode, VaultError } from "../../../errors.ts";
import { type Incoming, readIncoming } from "../../../ops/import/grant.ts";
import { type ImportOptions, type ImportStatus, importBatch } from "../../../ops/import/import.ts";
import { type ConnectionKey, isSlackTenant, TEAM } from "../../../owner.ts";
import { operate } from "../operate.ts";
import { type JsonFlag, progressBar, report } from "../terminal.ts";
import { connectionIn } from "./columns.ts";
import { rowsOf } from "./rows.ts";
import { openSource, type Source } from "./source.ts";

interface ImportFlags extends JsonFlag {
  dryRun?: boolean;
  overwrite?: boolean;
}

interface Tally {
  rows: number;
  counts: Record<ImportStatus | "repeated", number>;
  problems: { line: number; problem: string }[];
  /** Rows of a Slack tenant whose IDs are not of Slack's kind, such as e-mail addresses. */
  oddIds: number;
}

const BATCH = 250;

export async function importFile(path: string, flags: ImportFlags): Promise<void> {
  const source = await openSource(path);
  await operate({ providers: true, onlyLooks: flags.dryRun }, async (core) => {
    const { overwrite, dryRun = false } = flags;
    const checked = await pass(core, source, { overwrite, dryRun: true, actor: "cli" }, await checkingBar(source));
    if (checked.rows === 0 && !core.work.stopping)
      throw new VaultError("invalid_argument", "The file has a header and no rows.");
    const stores = !dryRun && checked.problems.length === 0 && !core.work.stopping;
    const draw = progressBar("Importing rows");
    const tally = stores
      ? await pass(core, source, { overwrite, actor: "cli" }, (done) => draw(done, checked.rows))
      : checked;
    const interrupted = core.work.stopping;
    if (tally.problems.length > 0 || interrupted) process.exitCode = 1;
    const { rows, counts, problems } = tally;
    const stored = stores || dryRun ? counts : { ...counts, imported: 0, replaced: 0 };
    await report(flags, { dryRun, interrupted, rows, ...stored, problems }, summary(tally, stores, interrupted));
  });
}

/** The rows are not counted yet, so this bar counts lines. A small file needs none. */
async function checkingBar(source: Source): Promise<(done: number) => void> {
  let lines = 0;
  for await (const text of source.read()) lines += text.split("\n").length - 1;
  const draw = progressBar("Checking lines");
  return (done) => void (lines > 4 * BATCH && draw(Math.min(done, lines), lines));
}

async function pass(
  core: Core,
  source: Source,
  options: ImportOptions,
  onProgress: (rows: number) => void,
): Promise<Tally> {
  const counts = { imported: 0, replaced: 0, exists: 0, unchanged: 0, repeated: 0 };
  const tally: Tally = { rows: 0, counts, problems: [], oddIds: 0 };
  const providers = [...core.clients.values()].map(({ provider }) => provider);
  const isRepeat = repeatFinder();
  const batch = new Map<number, Incoming>();
  const flush = async (): Promise<void> => {
    const statuses = await importBatch(core, [...batch.values()], options);
    for (const [at, line] of [...batch.keys()].entries()) {
      const status = statuses[at];
      if (typeof status === "string") counts[status]++;
      else if (status) tally.problems.push({ line, problem: status.message });
    }
    batch.clear();
    await nextTurn();
  };

  for await (const { line, cells } of rowsOf(source)) {
    if (core.work.stopping) return tally;
    if (batch.size === BATCH) await flush().then(() => onProgress(tally.rows));
    tally.rows++;
    try {
      const incoming = await readIncoming(core, connectionIn(providers, cells()));
      if (isRepeat(incoming, line)) counts.repeated++;
      else batch.set(line, incoming);
      if (hasOddIds(incoming.key)) tally.oddIds++;
    } catch (error) {
      if (!hasCode(error, "invalid_argument", "unknown_provider", "tenant_not_allowed")) throw error;
      tally.problems.push({ line, problem: error.message });
    }
  }
  await flush();
  onProgress(options.dryRun ? Number.POSITIVE_INFINITY : tally.rows);
  tally.problems.sort((a, b) => a.line - b.line);
  return tally;
}

/** True for a row that only repeats an earlier one. Throws `invalid_argument` for one that contradicts it. */
function repeatFinder(): (incoming: Incoming, line: number) => boolean {
  const [bySlot, byMark] = [new Map<string, number>(), new Map<string, number>()];
  return ({ key: { tenantId, userId, provider }, mark }, line) => {
    const key = fingerprint("slot", tenantId, userId, provider);
    const [sameSlot, sameMark] = [bySlot.get(key), byMark.get(mark)];
    if (sameSlot === undefined && sameMark === undefined) {
      bySlot.set(key, line);
      byMark.set(mark, line);
      return false;
    }
    if (sameSlot === sameMark) return true;
    throw new VaultError(
      "invalid_argument",
      sameSlot === undefined
        ? `Line ${sameMark} gives the same refresh token to another owner. It can have one owner only.`
        : `Line ${sameSlot} has another token for the same owner and provider. Keep only the newer: the older may be spent.`,
    );
  };
}

function hasOddIds({ tenantId, userId }: ConnectionKey): boolean {
  return (
    isSlackTenant(tenantId) && !(/^[TE][A-Z\d]+$/.test(tenantId) && (userId === TEAM || /^[UW][A-Z\d]+$/.test(userId)))
  );
}

function summary({ rows, counts, problems, oddIds }: Tally, stored: boolean, interrupted: boolean): string {
  const listed = problems.map(({ line, problem }) => `Line ${line}: ${problem}`);
  if (!stored && interrupted) return "Interrupted. Nothing was imported.";
  if (!stored && problems.length > 0) {
    return [
      ...listed,
      `\nNothing was imported. Mend or remove ${problems.length} of the ${rows} rows, and run this again.`,
    ].join("\n");
  }
  const lines = [
    ...listed,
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
