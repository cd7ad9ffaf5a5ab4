import { createReadStream, statSync } from "node:fs";
import { passesKeyCheck } from "../../core/records/keys.ts";
import type { Sealed } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { codeOf, VaultError } from "../../errors.ts";
import { replaceContent } from "../../store/copy/copy.ts";
import { type Batch, batchOf } from "../../store/copy/tables.ts";
import type { Target } from "../../store/url.ts";
import { decode, type Progress, type Summary } from "./format.ts";
import { withOpenWorkEnded } from "./open-work.ts";

/** Reads a backup to its end. Throws unless it is whole, this release knows all of it, and the keyring opens it. */
export async function checkBackup(path: string, keyring: Keyring, progress: Progress): Promise<Summary> {
  const batches = checkedBatches(path, keyring, progress);
  for (;;) {
    const step = await batches.next();
    if (step.done) return step.value;
  }
}

/** Replaces the database's content, all or nothing. The file is checked as it is read, so one that has changed is refused. */
export function restoreBackup(
  target: Target,
  path: string,
  keyring: Keyring,
  progress: Progress,
): Promise<{ setAside?: string }> {
  async function* batches(): AsyncGenerator<Batch> {
    const keys = { keyring, now: Date.now, log: { info() {}, warn() {}, error() {} } };
    const { createdAt } = yield* checkedBatches(path, keyring, progress, (batch) => withOpenWorkEnded(keys, batch));
    const event = { at: Date.now(), action: "backup_restored", tenantId: "", actor: "cli", detail: createdAt };
    yield batchOf("vault_audit_event", [event]);
  }
  return replaceContent(target, batches());
}

async function* checkedBatches(
  path: string,
  keyring: Keyring,
  progress: Progress,
  change = (batch: Batch): Batch => batch,
): AsyncGenerator<Batch, Summary> {
  const needed = new Set<string>();
  const checks: Sealed[] = [];
  const batches = decode(chunksOf(path), progress);
  let step = await batches.next();
  for (; !step.done; step = await batches.next()) {
    const { table, rows } = step.value;
    const [keyAt = -1, sealedAt = -1] = ["keyId", "sealed"].map((name) =>
      table.columns.findIndex((column) => column.name === name),
    );
    for (const row of keyAt < 0 ? [] : rows) {
      const record = { keyId: String(row[keyAt]), sealed: row[sealedAt] } as Sealed;
      if (table.name === "vault_key_check") checks.push(record);
      else needed.add(record.keyId);
    }
    const batch = change(step.value);
    if (batch.rows.length > 0) yield batch;
  }

  // Only now is the file known to be whole, so that damage is never taken for a missing key.
  const has = (keyId: string): boolean => keyring.some(({ id }) => id === keyId);
  // A key without a check was never registered: that record is damaged, and no keyring would open it.
  const missing = checks.map(({ keyId }) => keyId).filter((keyId) => needed.has(keyId) && !has(keyId));
  if (missing.length > 0) {
    const ids = missing.join(", ").replace(/\p{Cc}/gu, "");
    throw new VaultError(
      "unknown_key",
      `This backup has records sealed with key ${ids}, which VAULT_KEYS lacks. Add it back. Nothing was changed.`,
    );
  }
  const wrong = checks.find((check) => has(check.keyId) && !passesKeyCheck(keyring, check));
  if (wrong) {
    throw new VaultError(
      "wrong_key",
      `Key ${wrong.keyId} is not the key that this backup knows by that ID. Put the original in VAULT_KEYS. Nothing was changed.`,
    );
  }
  return step.value;
}

async function* chunksOf(path: string): AsyncGenerator<Buffer> {
  let code = "not a plain file";
  try {
    // It is read twice, which a pipe cannot be.
    if (statSync(path).isFile()) return yield* createReadStream(path);
  } catch (error) {
    code = codeOf(error);
  }
  throw new VaultError(
    "invalid_argument",
    `The backup cannot be read (${code}). Check its path, and that this user may read it. Nothing was changed.`,
  );
}
