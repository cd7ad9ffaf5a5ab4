import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../../", import.meta.url));
const TAKE_LEASE = "async function takeLease(core, provider, { row, grant }) {";

/** Copies the built app into `folder`, changed so that every process believes it has the lease. Gives its command. */
export function copyWithoutLease(folder: string): string {
  for (const name of ["dist", "package.json"]) cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  for (const name of ["node_modules", "prisma"]) symlinkSync(join(ROOT, name), join(folder, name), "junction");
  const file = join(folder, "dist/core/refresh/lease.js");
  const parts = readFileSync(file, "utf8").split(TAKE_LEASE);
  if (parts.length !== 2) {
    throw new Error(`The lease was not taken out: dist/core/refresh/lease.js must have "${TAKE_LEASE}" once.`);
  }
  writeFileSync(
    file,
    parts.join(`${TAKE_LEASE} return { row: { ...row, leaseUntil: Infinity }, grant, earlierSentAt: null };`),
  );
  return join(folder, "dist/cli/main.js");
}
