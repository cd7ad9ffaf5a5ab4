// Every table that holds ciphertext, seen alike, for the work that concerns keys.
import type { Owner } from "../owner.ts";
import type { ApiKeyRow } from "./api-keys.ts";
import type { ConnectionRow } from "./connections.ts";
import type { Client, Run, SealedTable } from "./database.ts";
import type { KeyCheck } from "./generated/sqlite/client.ts";
import type { PendingRow, RevocationRow } from "./parked-grants.ts";
import type { TicketRow } from "./tickets.ts";

export interface SealedRows {
  connection: ConnectionRow;
  pendingGrant: PendingRow;
  revocation: RevocationRow;
  ticket: TicketRow;
  apiKey: ApiKeyRow;
}
export const SEALED_TABLES: readonly SealedTable[] = ["connection", "pendingGrant", "revocation", "ticket", "apiKey"];

type Stored = Pick<TicketRow, "id" | "sealed">;

/** The queries below touch only columns that all five tables have, so one table's types stand for the rest. */
function model(prisma: Client, table: SealedTable): Client["ticket"] {
  return prisma[table] as unknown as Client["ticket"];
}

export function sealedTables(run: Run) {
  return {
    keyChecks: (): Promise<KeyCheck[]> => run((prisma) => prisma.keyCheck.findMany()),

    addKeyCheck: async (data: KeyCheck): Promise<void> => {
      await run((prisma) => prisma.keyCheck.createMany({ data }));
    },

    count: (table: SealedTable, keyId: string): Promise<number> =>
      run((prisma) => model(prisma, table).count({ where: { keyId } })),

    /** The next rows under a key, by ID. */
    page: async <Table extends SealedTable>(table: Table, keyId: string, afterId: string, take: number) => {
      const where = { keyId, id: { gt: afterId } };
      const rows = await run((prisma) => model(prisma, table).findMany({ where, orderBy: { id: "asc" }, take }));
      return rows as unknown as SealedRows[Table][];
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
