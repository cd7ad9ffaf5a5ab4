// A run proves something only if it fails without the guards that it tries.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

/** In a file below dist/core, `put` goes in just after `after`. */
export const GUARDS = {
  /** Every process believes that it has the lease. */
  lease: {
    workload: "lookups",
    file: "refresh/lease.js",
    after: "async function takeLease(core, provider, { row, grant }) {",
    put: "return { row: { ...row, leaseUntil: Infinity }, grant, earlierSentAt: null };",
  },
  /** Every run believes that the request is its own. */
  claim: { workload: "writes", file: "requests/run.js", after: "get isSuperseded() {", put: "return false;" },
  /** A send does not use its approval up. */
  spending: {
    workload: "writes",
    file: "requests/approval-rules.js",
    after: 'case "finished": {',
    put: 'if (state === "sending") return { ...approval, state: "approved", caller: undefined };',
  },
  /** An approval or an allowance holds for whichever account is connected. */
  account: {
    workload: "writes",
    file: "calls/question.js",
    after: "const context = [person.userId, ",
    put: "0 && ",
  },
  /** A write does not wait for its audit event to be stored. */
  record: {
    workload: "writes",
    file: "audit/audit.js",
    after: "async recordDurably(action, subject, more) {",
    put: "return this.record(action, subject, more);",
  },
} as const;

/** Copies the built package and the bot into `folder`, with a guard taken out. */
export function copyWithout(guard: keyof typeof GUARDS, folder: string): string {
  for (const name of ["dist", "package.json", "test/chaos/writes/bot.js"]) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  for (const name of ["node_modules", "prisma"]) symlinkSync(join(ROOT, name), join(folder, name), "junction");
  const { file, after, put } = GUARDS[guard];
  const path = join(folder, "dist/core", file);
  const parts = readFileSync(path, "utf8").split(after);
  if (parts.length !== 2) throw new Error(`The guard was not taken out: dist/core/${file} must have "${after}" once.`);
  writeFileSync(path, parts.join(`${after} ${put}`));
  return folder;
}
