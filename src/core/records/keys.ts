import { type Binding, open, type Sealed, seal } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { VaultError } from "../../errors.ts";
import type { SealedTable } from "../../store/database.ts";
import { SEALED_TABLES } from "../../store/sealed.ts";
import type { Store } from "../../store/store.ts";

const KEY_CHECK: Binding = { tenantId: "", userId: "", purpose: "key-check", subject: "" };

export interface KeyUse {
  id: string;
  /** `missing`: records need this key, and the keyring lacks it. */
  role: "seals" | "opens" | "missing";
  total: number;
  records: Partial<Record<SealedTable, number>>;
}

/**
 * Throws `wrong_key` or `unknown_key` unless the keyring opens everything in the database, so that a bad keyring
 * never looks like "not connected". Then registers the keys that are new.
 */
export async function checkKeys(
  store: Store,
  keyring: Keyring,
  how: { allowMissingKeys?: boolean; onlyLooks?: boolean } = {},
): Promise<void> {
  const checks = await store.keyChecks();
  for (const { keyId, sealed } of checks) {
    if (keyring.some((key) => key.id === keyId)) {
      if (!passesKeyCheck(keyring, { keyId, sealed })) {
        throw new VaultError(
          "wrong_key",
          `Key ${keyId} is not the key that this database knows by that ID. Restore the original; a new key needs a new ID.`,
        );
      }
    } else if (!how.allowMissingKeys && (await isInUse(store, keyId))) {
      throw new VaultError(
        "unknown_key",
        `The database has records sealed with key ${keyId}, which is not in the keyring. Add it back, and run \`bolt-vault keys rotate\` before removing it.`,
      );
    }
  }
  if (how.onlyLooks) return;
  for (const key of keyring.filter(({ id }) => !checks.some((check) => check.keyId === id))) {
    const registered = await store.atomically(async (tables) => {
      await tables.sealed.addKeyCheck(seal([key], KEY_CHECK, true));
      return true;
    });
    // Another instance got there first, perhaps with another key under this ID.
    if (!registered) return checkKeys(store, keyring, how);
  }
}

/** Whether the keyring's key of that ID is the one that sealed this check. */
export function passesKeyCheck(keyring: Keyring, check: Sealed): boolean {
  try {
    return open(keyring, KEY_CHECK, check) === true;
  } catch {
    return false;
  }
}

async function isInUse(store: Store, keyId: string): Promise<boolean> {
  for (const table of SEALED_TABLES) if (await store.hasRecords(table, keyId)) return true;
  return false;
}

/** Every key in the keyring, and every other key that still has records. */
export async function countByKey(store: Store, keyring: Keyring): Promise<KeyUse[]> {
  const inRing = keyring.map((key) => key.id);
  const uses: KeyUse[] = [];
  for (const id of new Set([...inRing, ...(await store.sealed.keyChecks()).map((check) => check.keyId)])) {
    const role = id === inRing[0] ? "seals" : inRing.includes(id) ? "opens" : "missing";
    const use: KeyUse = { id, role, total: 0, records: {} };
    for (const table of SEALED_TABLES) {
      use.records[table] = await store.sealed.count(table, id);
      use.total += use.records[table];
    }
    if (role !== "missing" || use.total > 0) uses.push(use);
  }
  return uses;
}
