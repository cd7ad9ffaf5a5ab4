// What each kind of row is bound to, and the connection's sealed content.
import { randomUUID } from "node:crypto";
import { type Binding, open, type Sealed, seal } from "../crypto/envelope.ts";
import { fingerprint } from "../crypto/tokens.ts";
import { hasCode } from "../errors.ts";
import type { Grant } from "../oauth/grant.ts";
import type { Owner } from "../owner.ts";
import type { ConnectionRow } from "../store/connections.ts";
import type { SealedTable } from "../store/database.ts";
import type { SealedPart, SealedRows } from "../store/sealed.ts";
import { DAY } from "../time.ts";
import type { Core } from "./core.ts";

/** A connection with its record opened. Never kept beyond one call. */
export interface Held {
  row: ConnectionRow;
  grant: Grant;
}

/** Names one connection. */
export interface Slot extends Owner {
  readonly provider: string;
}

/** How often each owner is checked against Slack. */
export const CHECK_INTERVAL_MS = DAY;

/** The columns that a table's record is bound to. */
type Bound<Table extends SealedTable> = Owner &
  Pick<
    SealedRows[Table],
    keyof SealedRows[Table] & ("provider" | "hash" | "kind" | (Table extends "ticket" ? "id" : never))
  >;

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
  core: Core,
  table: Table,
  row: Bound<Table>,
  value: unknown,
): Sealed {
  return seal(core.keyring, bindingOf(table, row), value);
}

export function openRow<T>(core: Core, table: SealedTable, row: SealedPart): T {
  return open<T>(core.keyring, bindingOf(table, row), row);
}

/** As `openRow`, but a damaged record is logged and gives undefined. A missing key still throws. */
export function openIfIntact<T>(core: Core, table: SealedTable, row: SealedPart): T | undefined {
  try {
    return openRow<T>(core, table, row);
  } catch (error) {
    if (!hasCode(error, "decrypt_failed")) throw error;
    core.log.error({ table, id: row.id, tenantId: row.tenantId, userId: row.userId }, "a stored record is unreadable");
    return undefined;
  }
}

export function hold(core: Core, row: ConnectionRow): Held {
  return { row, grant: openRow<Grant>(core, "connection", row) };
}

export function findConnection(core: Core, { tenantId, userId, provider }: Slot): Promise<ConnectionRow | undefined> {
  return core.store.findConnection(tenantId, userId, provider);
}

/** Finds the grants of one outside account. Where the provider names none, an owner's grants count as one account's. */
export function accountHash({ tenantId, userId, provider }: Slot, grant: Grant): string {
  return fingerprint("account", provider, ...(grant.account ? [grant.account.id] : [tenantId, userId]));
}

export function newConnection(core: Core, slot: Slot, teamId: string, grant: Grant): ConnectionRow {
  const now = core.now();
  return {
    id: randomUUID(),
    tenantId: slot.tenantId,
    userId: slot.userId,
    provider: slot.provider,
    state: "active",
    version: 1,
    ...sealRow(core, "connection", slot, grant),
    accountHash: accountHash(slot, grant),
    teamId,
    leaseId: null,
    leaseUntil: 0,
    inDoubt: false,
    failures: 0,
    fault: null,
    retryAt: 0,
    pausedUntil: 0,
    connectedAt: now,
    refreshedAt: now,
    lastUsedAt: now,
    checkAt: now + CHECK_INTERVAL_MS,
    notifyAt: null,
    suspendedAt: null,
  };
}
