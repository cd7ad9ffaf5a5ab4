import type { Core } from "../core/core.ts";
import { countByKey } from "../core/records/keys.ts";
import { openRow, sealRow } from "../core/records/sealing.ts";
import { hasCode } from "../errors.ts";
import type { Resealed, SealedTable } from "../store/database.ts";
import { SEALED_TABLES, type SealedPart } from "../store/sealed.ts";

export interface RotationOptions {
  dryRun?: boolean;
  /** Deletes the records that do not open, rather than only reporting them. */
  deleteUnreadable?: boolean;
  onProgress?: (done: number, total: number) => void;
}

export interface RotationReport {
  key: string;
  resealed: number;
  unreadable: number;
  /** The first hundred of those. */
  examples: { table: SealedTable; id: string; tenantId: string; userId: string; error: string }[];
  /** Records still under another key. */
  remaining: number;
}

const BATCH = 200;

/**
 * Re-seals every record under the keyring's first key, a batch to a statement, while the app serves.
 * It keeps no position: what is left is whatever still names an old key, so it can stop anywhere and run again.
 */
export async function rotateKeys(core: Core, options: RotationOptions = {}): Promise<RotationReport> {
  const oldKeys = async () => (await countByKey(core.store, core.keyring)).filter((use) => use.role !== "seals");
  const before = await oldKeys();
  const total = before.reduce((sum, use) => sum + use.total, 0);
  const report: RotationReport = { key: core.keyring[0].id, resealed: 0, unreadable: 0, examples: [], remaining: 0 };

  for (const { id: keyId } of before) {
    for (const table of SEALED_TABLES) {
      let rows = await core.store.sealed.page(table, keyId, "", BATCH);
      for (let last = rows.at(-1); last && !core.work.stopping; last = rows.at(-1)) {
        await rotateBatch(core, table, rows, options, report);
        options.onProgress?.(Math.min(total, report.resealed + report.unreadable), total);
        rows = await core.store.sealed.page(table, keyId, last.id, BATCH);
      }
    }
  }
  report.remaining = (await oldKeys()).reduce((sum, use) => sum + use.total, 0);
  if (!options.dryRun) {
    core.audit.record("keys_rotated", { tenantId: "" }, { actor: "cli", detail: report.key, count: report.resealed });
  }
  return report;
}

async function rotateBatch(
  core: Core,
  table: SealedTable,
  rows: SealedPart[],
  { dryRun, deleteUnreadable }: RotationOptions,
  report: RotationReport,
): Promise<void> {
  const resealed: Resealed[] = [];
  for (const row of rows) {
    try {
      const fresh = sealRow(core, table, row, openRow(core, table, row)).sealed;
      resealed.push({ id: row.id, stale: row.sealed, fresh });
    } catch (error) {
      if (!hasCode(error, "decrypt_failed", "unknown_key")) throw error;
      const { id, tenantId, userId } = row;
      if (++report.unreadable <= 100) report.examples.push({ table, id, tenantId, userId, error: error.code });
      if (deleteUnreadable && !dryRun) await core.store.sealed.remove(table, row);
    }
  }
  if (dryRun) report.resealed += resealed.length;
  else if (resealed.length > 0) report.resealed += await core.store.reseal(table, report.key, resealed);
}
