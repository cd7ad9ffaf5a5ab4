import { randomBytes } from "node:crypto";
import { type FileHandle, open, realpath, rename, rm, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { codeOf, VaultError } from "../../errors.ts";
import { withSnapshot } from "../../store/copy/copy.ts";
import { syncFolderOf } from "../../store/copy/durable.ts";
import type { Target } from "../../store/url.ts";
import { encode, MAGIC, type Progress, type Summary, summaryOf } from "./format.ts";

/** Copies the database as it is at one moment. It needs no key. `path` gets a whole backup, or stays as it was. */
export async function writeBackup(
  target: Target,
  given: string,
  progress: Progress,
  signal: AbortSignal,
): Promise<Summary> {
  const path = await realpath(given).catch(() => given);
  if (target.kind === "sqlite" && resolve(given).replace(/-(wal|shm|journal)$/, "") === target.path) {
    throw new VaultError("invalid_argument", "That is one of the database's own files. Choose another name.");
  }
  await refuseToOverwrite(path).catch(unwritable);
  const partial = `${path}.${randomBytes(4).toString("hex")}.partial`;
  const file = await open(partial, "wx", 0o600).catch(unwritable);
  try {
    const summary = await withSnapshot(target, async (snapshot) => {
      const createdAt = new Date().toISOString();
      for await (const text of encode(snapshot, createdAt, progress)) {
        if (signal.aborted) throw new VaultError("invalid_argument", "Stopped. No backup was written.");
        await file.writeFile(text).catch(unwritable);
      }
      return summaryOf(createdAt, snapshot.tables);
    });
    await publish(file, partial, path).catch(unwritable);
    return summary;
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}

async function publish(file: FileHandle, partial: string, path: string): Promise<void> {
  await file.sync();
  await file.close();
  await rename(partial, path);
  syncFolderOf(path);
}

/** A slip of the hand must not cost the database, or the file with the keys. */
async function refuseToOverwrite(path: string): Promise<void> {
  const found = await stat(path).catch(() => undefined);
  if (path === "-" || (found && !found.isFile())) {
    throw new VaultError("invalid_argument", "Name a file for the backup, not a folder, a device or standard output.");
  }
  if (!found?.size) return;
  const file = await open(path);
  const { buffer } = await file.read({ buffer: Buffer.alloc(MAGIC.length) }).finally(() => file.close());
  if (buffer.toString() === MAGIC) return;
  throw new VaultError(
    "invalid_argument",
    "That file exists and is not a backup, so it was left alone. Choose another name.",
  );
}

function unwritable(error: unknown): never {
  if (error instanceof VaultError) throw error;
  const code = codeOf(error);
  const remedy = ["ENOSPC", "EDQUOT", "EFBIG"].includes(code)
    ? "Its disk is full: free some space, or choose another."
    : "Check that its folder exists, and that this user may write there.";
  throw new VaultError("invalid_argument", `The backup file could not be written (${code}). ${remedy}`);
}
