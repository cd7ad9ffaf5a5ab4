import { countByKey } from "../../core/records/keys.ts";
import { generateKey } from "../../crypto/keyring.ts";
import { VaultError } from "../../errors.ts";
import { rotateKeys } from "../../ops/rotate-keys.ts";
import { SEALED_TABLES } from "../../store/sealed.ts";
import { MINUTE } from "../../time.ts";
import { operate } from "./operate.ts";
import { confirm, type JsonFlag, progressBar, report, table } from "./terminal.ts";

/** These count every record, which in a large table that was just rewritten takes longer than a request may. */
const limits = { statementMs: 2 * MINUTE };

export function generate(flags: JsonFlag): Promise<void> {
  const entry = generateKey();
  return report(flags, { id: entry.split(":")[0], entry }, entry);
}

export function status(flags: JsonFlag): Promise<void> {
  return operate({ allowMissingKeys: true, onlyLooks: true, limits }, async ({ store, keyring }) => {
    const keys = await countByKey(store, keyring);
    const rows = keys.map(({ id, role, total, records }) => [
      id,
      role,
      total,
      ...SEALED_TABLES.map((name) => records[name] ?? 0),
    ]);
    await report(
      flags,
      { keys },
      table([["KEY", "ROLE", "RECORDS", "CONNECTIONS", "PENDING", "REVOCATIONS", "TICKETS", "API KEYS"], ...rows]),
    );
    const missing = keys.filter(({ role }) => role === "missing").map(({ id }) => id);
    if (missing.length > 0) {
      throw new VaultError("unknown_key", `Records need ${missing.join(", ")}, which VAULT_KEYS lacks. Add it back.`);
    }
  });
}

export async function rotate(
  flags: JsonFlag & { dryRun?: boolean; deleteUnreadable?: boolean; yes?: boolean },
): Promise<void> {
  const { dryRun, deleteUnreadable } = flags;
  if (deleteUnreadable && !dryRun) {
    await confirm(
      "This deletes every record that is damaged, or whose key is not in VAULT_KEYS. Its owner must connect again.",
      flags.yes,
    );
  }
  await operate({ allowMissingKeys: deleteUnreadable, onlyLooks: dryRun, limits }, async (core) => {
    const result = await rotateKeys(core, {
      dryRun,
      deleteUnreadable,
      onProgress: progressBar(dryRun ? "Checking" : "Re-sealing"),
    });
    const { key, resealed, unreadable, examples, remaining } = result;
    const lines = [
      ...(core.keyring.length === 1
        ? ["VAULT_KEYS has only one key. To rotate, put a new one from `bolt-vault keys generate` first."]
        : []),
      `${dryRun ? "Would re-seal" : "Re-sealed"} ${resealed} records under key ${key}.`,
      ...(unreadable > 0
        ? [`${unreadable} could not be opened${deleteUnreadable && !dryRun ? ", and were deleted" : ""}:`]
        : []),
      ...(unreadable > 0
        ? [table(examples.map((row) => [" ", row.table, row.id, row.tenantId, row.userId, row.error]))]
        : []),
      ...(remaining === 0 && !dryRun && core.keyring.length > 1
        ? ["No record needs another key now. Keep the old ones for as long as you keep backups made with them."]
        : []),
    ];
    await report(flags, { dryRun: dryRun ?? false, ...result }, lines.join("\n"));
    if (dryRun || remaining === 0) return;
    const next =
      unreadable >= remaining
        ? "Restore them from a backup, or drop them with --delete-unreadable."
        : "Check that every instance lists the new key first, then run this again.";
    throw new VaultError(
      "unknown_key",
      `${remaining} records are still under an old key, so keep it in VAULT_KEYS. ${next}`,
    );
  });
}
