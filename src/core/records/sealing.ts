import { type Binding, open, type Sealed, seal } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { hasCode } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import type { Owner } from "../../owner.ts";
import type { SealedTable } from "../../store/database.ts";
import type { SealedPart, SealedRows } from "../../store/sealed.ts";
import type { Store } from "../../store/store.ts";

/** As much of the core as it takes to read and write records. */
export interface Storage {
  readonly store: Store;
  readonly keyring: Keyring;
  readonly now: () => number;
  readonly log: Logger;
}

/** The columns that a table's record is bound to. */
type Bound<Table extends SealedTable> = Owner &
  Pick<
    SealedRows[Table],
    keyof SealedRows[Table] & ("provider" | "hash" | "kind" | (Table extends "ticket" ? "id" : never))
  >;

export type Keys = Omit<Storage, "store">;

/** These purposes and subjects are part of the stored format. */
const BINDINGS: { [Table in SealedTable]: (row: Bound<Table>) => [purpose: string, subject: string] } = {
  connection: (row) => ["connection", row.provider],
  pendingGrant: (row) => ["pending", row.provider],
  revocation: (row) => ["revocation", row.provider],
  ticket: (row) => [`ticket/${row.kind}`, row.id],
  apiKey: (row) => ["api-key", row.hash],
};

function bindingOf<Table extends SealedTable>(table: Table, row: Bound<Table>): Binding {
  const [purpose, subject] = BINDINGS[table](row);
  return { tenantId: row.tenantId, userId: row.userId, purpose, subject };
}

export function sealRow<Table extends SealedTable>(
  core: Pick<Storage, "keyring">,
  table: Table,
  row: Bound<Table>,
  value: unknown,
): Sealed {
  return seal(core.keyring, bindingOf(table, row), value);
}

export function openRow<T>(core: Pick<Storage, "keyring">, table: SealedTable, row: SealedPart): T {
  return open<T>(core.keyring, bindingOf(table, row), row);
}

/** As `openRow`, but a damaged record is logged and gives undefined. A missing key still throws. */
export function openIfIntact<T>(core: Keys, table: SealedTable, row: SealedPart): T | undefined {
  try {
    return openRow<T>(core, table, row);
  } catch (error) {
    if (!hasCode(error, "decrypt_failed")) throw error;
    core.log.error({ table, id: row.id, tenantId: row.tenantId, userId: row.userId }, "a stored record is unreadable");
    return undefined;
  }
}
