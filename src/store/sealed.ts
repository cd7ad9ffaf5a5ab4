// Every table that holds ciphertext, seen alike, for the work that concerns keys.
import type { Owner } from "../owner.ts";
import type { ApiKeyRow } from "./api-keys.ts";
import type { ConnectionRow } from "./connections.ts";
import type { Client, RunQuery, SealedTable } from "./database.ts";
import type { KeyCheck } from "./generated/sqlite/client.ts";
import type { PendingRow, RevocationRow } from "./queued-grants.ts";
import type { TicketRow } from "./tickets.ts";

export interface SealedRows {
  connection: ConnectionRow;
  pendingGrant: PendingRow;
  revocation: RevocationRow;
  ticket: TicketRow;
  apiKey: ApiKeyRow;
}
export const SEALED_TABLES: readonly SealedTable[] = ["connection", "pendingGrant", "revocation", "ticket", "apiKey"];

/** The column that says what each table's record is about. */
const SUBJECTS = {
  connection: "provider",
  pendingGrant: "provider",
  revocation: "provider",
  ticket: "kind",
  apiKey: "hash",
} as const;

/** As much of a row as it takes to open its record. */
export type SealedPart = {
  [Table in SealedTable]: Pick<TicketRow, "id" | "tenantId" | "userId" | "keyId" | "sealed"> &
    Record<(typeof SUBJECTS)[Table], string>;
}[SealedTable];

type Stored = Pick<TicketRow, "id" | "sealed">;

/** The queries below differ between the five tables only in that column, so one table's types stand for the rest. */
export function model(prisma: Client, table: SealedTable): Client["ticket"] {
  return prisma[table] as unknown as Client["ticket"];
}

export function sealedTables(run: RunQuery) {
  return {
    keyChecks: (): Promise<KeyCheck[]> => run((prisma) => prisma.keyCheck.findMany()),

    addKeyCheck: async (data: KeyCheck): Promise<void> => {
      await run((prisma) => prisma.keyCheck.createMany({ data }));
    },

    count: (table: SealedTable, keyId: string): Promise<number> =>
      run((prisma) => model(prisma, table).count({ where: { keyId } })),

    /** The next rows under a key, by ID. */
    page: (table: SealedTable, keyId: string, afterId: string, take: number): Promise<SealedPart[]> => {
      const where = { keyId, id: { gt: afterId } };
      const subject = { [SUBJECTS[table]]: true } as { kind: true };
      const select = { id: true, tenantId: true, userId: true, keyId: true, sealed: true, ...subject } as const;
      return run((prisma) => model(prisma, table).findMany({ where, select, orderBy: { id: "asc" }, take }));
    },

    /** Applies only while the row still holds the bytes that were read, so a refresh in between is never undone. */
    replace: async (
      table: SealedTable,
      { id, sealed }: Stored,
      data: Pick<TicketRow, "keyId" | "sealed"> & Partial<Owner>,
    ): Promise<boolean> =>
      (await run((prisma) => model(prisma, table).updateMany({ where: { id, sealed }, data }))).count === 1,

    remove: async (table: SealedTable, { id, sealed }: Stored): Promise<void> => {
      await run((prisma) => model(prisma, table).deleteMany({ where: { id, sealed } }));
    },
  };
}
