import { type Owner, ownerOf } from "../owner.ts";
import type { RunQuery } from "./database.ts";
import type { Prisma, Ticket } from "./generated/sqlite/client.ts";

export type TicketRow = Omit<Ticket, "dueAt"> & Partial<Pick<Ticket, "dueAt">>;

/** The kind that says which tokens have been imported. It gives access to nothing, and only an erasure removes it early. */
export const IMPORTED = "imported";
/** These let nobody in either. Without an MCP server's registration, its grants could not even be revoked. */
const LASTING = [IMPORTED, "mcp-server", "erased"];

export function ticketTable(run: RunQuery) {
  const deleteMany = async (where: Prisma.TicketWhereInput): Promise<number> =>
    (await run((prisma) => prisma.ticket.deleteMany({ where }))).count;

  return {
    add: async (data: TicketRow): Promise<void> => {
      await run((prisma) => prisma.ticket.createMany({ data }));
    },

    byId: async (id: string): Promise<TicketRow | undefined> =>
      (await run((prisma) => prisma.ticket.findMany({ where: { id } })))[0],

    /** Oldest first. Without `userId`, the whole tenant's. */
    list: (
      { tenantId, userId }: { tenantId: string; userId?: string },
      kind: string,
      now: number,
    ): Promise<TicketRow[]> =>
      run((prisma) =>
        prisma.ticket.findMany({
          where: { tenantId, userId, kind, expiresAt: { gt: now } },
          orderBy: { createdAt: "asc" },
        }),
      ),

    countSince: (owner: Owner, kind: string, since: number): Promise<number> =>
      run((prisma) => prisma.ticket.count({ where: { ...ownerOf(owner), kind, createdAt: { gt: since } } })),

    /** One statement, so it is true for exactly one caller. */
    consume: async (id: string): Promise<boolean> => (await deleteMany({ id })) === 1,

    removeAll: ({ tenantId, userId }: Partial<Owner>, kinds?: string[]): Promise<number> =>
      deleteMany({ tenantId, userId, kind: kinds && { in: kinds } }),

    /** Every link, flow, waiting request and remembered browser. */
    cancelAll: ({ tenantId, userId }: Partial<Owner>, alsoSpared: string[] = []): Promise<number> =>
      deleteMany({ tenantId, userId, kind: { notIn: [...LASTING, ...alsoSpared] } }),

    removeExpired: async (now: number, take: number): Promise<number> => {
      const rows = await run((prisma) =>
        prisma.ticket.findMany({
          where: { expiresAt: { lte: now } },
          select: { id: true },
          orderBy: { expiresAt: "asc" },
          take,
        }),
      );
      return rows.length === 0 ? 0 : deleteMany({ id: { in: rows.map((row) => row.id) } });
    },
  };
}
