import { randomBytes } from "node:crypto";
import { type FileHandle, lstat, open, readdir, realpath, rename, rm, stat } from "node:fs/promises";
import { hostname } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fingerprint } from "../../crypto/tokens.ts";
import { codeOf, VaultError } from "../../errors.ts";
import { withSnapshot } from "../../store/copy/copy.ts";
import { syncFolderOf } from "../../store/copy/durable.ts";
import type { Target } from "../../store/url.ts";
import { HOUR } from "../../time.ts";
import { encode, MAGIC, type Progress, type Summary, summaryOf } from "./format.ts";

const HOST = fingerprint("host", hostname()).slice(0, 8);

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
  await removeAbandoned(dirname(path)).catch(() => {});
  const partial = `${path}.${randomBytes(4).toString("hex")}.${HOST}-${process.pid}.partial`;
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
  if (!found || (await isBackupOrEmpty(path))) return;
  throw new VaultError(
    "invalid_argument",
    "That file exists and is not a backup, so it was left alone. Choose another name.",
  );
}

async function isBackupOrEmpty(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read({ buffer: Buffer.alloc(MAGIC.length) }).finally(() => file.close());
  return bytesRead === 0 || buffer.toString() === MAGIC;
}

/** What killed backups left in a folder. Another machine's process cannot be asked, so there an hour's silence tells. */
async function removeAbandoned(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    const [isPartial, host, pid] = /\.[\da-f]{8}(?:\.([\w-]{8})-(\d+))?\.partial$/.exec(name) ?? [];
    const path = join(folder, name);
    const found = isPartial ? await lstat(path) : undefined;
    if (!found?.isFile()) continue;
    const isAbandoned = (host === HOST && !isRunning(Number(pid))) || found.mtimeMs < Date.now() - HOUR;
    if (isAbandoned && (await isBackupOrEmpty(path))) await rm(path);
  }
}

function isRunning(pid: number): boolean {
  try {
    // A container that restarts gives its process the same ID again.
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

function unwritable(error: unknown): never {
  if (error instanceof VaultError) throw error;
  const code = codeOf(error);
  const remedy = ["ENOSPC", "EDQUOT", "EFBIG"].includes(code)
    ? "Its disk is full: free some space, or choose another."
    : "Check that its folder exists, and that this user may write there.";
  throw new VaultError("invalid_argument", `The backup file could not be written (${code}). ${remedy}`);
}
