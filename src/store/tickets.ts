import { codeOf } from "../errors.ts";
import { type Owner, ownerOf } from "../owner.ts";
import type { Dialect, RunQuery } from "./database.ts";
import type { Prisma, Ticket } from "./generated/sqlite/client.ts";

export type TicketRow = Omit<Ticket, "dueAt"> & Partial<Pick<Ticket, "dueAt">>;

/** The kind that says which tokens have been imported. It gives access to nothing, and only an erasure removes it early. */
export const IMPORTED = "imported";
/** The one ticket that holds every pause. */
export const PAUSES = { id: "pauses", kind: "pauses", tenantId: "@pauses", userId: "@pauses" };
/** These let nobody in either. Without an MCP server's registration, its grants could not even be revoked. */
const LASTING = [IMPORTED, "mcp-server", "erased", PAUSES.kind];

type Version = Pick<TicketRow, "id" | "sealed">;

export function ticketTable(run: RunQuery, dialect: Dialect) {
  const deleteMany = async (where: Prisma.TicketWhereInput): Promise<number> =>
    (await run((prisma) => prisma.ticket.deleteMany({ where }))).count;
  /** Applies only while the row still holds the bytes that were read. */
  const update = async ({ id, sealed }: Version, data: Partial<TicketRow>): Promise<boolean> =>
    (await run((prisma) => prisma.ticket.updateMany({ where: { id, sealed }, data }))).count === 1;

  return {
    add: async (data: TicketRow): Promise<void> => {
      await run((prisma) => prisma.ticket.createMany({ data }));
    },

    /** False if the ID is taken. */
    addIfAbsent: (data: TicketRow): Promise<boolean> =>
      run((prisma) =>
        prisma.ticket.createMany({ data }).then(
          () => true,
          (error: unknown) => (codeOf(error) === "P2002" ? false : Promise.reject(error)),
        ),
      ),

    update,
    signal: (read: Version): Promise<boolean> => update(read, { dueAt: 0 }),

    /** The rows that have been due for longest. */
    due: (now: number, take: number): Promise<{ id: string; kind: string }[]> =>
      run((prisma) =>
        prisma.ticket.findMany({
          where: { dueAt: { lte: now }, expiresAt: { gt: now } },
          select: { id: true, kind: true },
          orderBy: { dueAt: "asc" },
          take,
        }),
      ),

    /** Until this transaction ends, others that ask for the same name wait. */
    lock: async (name: string): Promise<void> => {
      const { lockSql } = dialect;
      if (lockSql) await run((prisma) => prisma.$executeRawUnsafe(lockSql, name));
    },

    byId: async (id: string): Promise<TicketRow | undefined> =>
      (await run((prisma) => prisma.ticket.findMany({ where: { id } })))[0],

    /** Oldest first. Without `userId`, the whole tenant's. */
    list: (
      { tenantId, userId }: Partial<Owner>,
      kind: string,
      now: number,
      onlyUnsettled = false,
    ): Promise<TicketRow[]> =>
      run((prisma) =>
        prisma.ticket.findMany({
          where: { tenantId, userId, kind, expiresAt: { gt: now }, dueAt: onlyUnsettled ? { not: null } : undefined },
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
