import { type Owner, ownerOf } from "../owner.ts";
import { columnList, type Dialect, type Execute, type RunQuery } from "./database.ts";
import type { Prisma, Ticket } from "./generated/sqlite/client.ts";

export type TicketRow = Omit<Ticket, "dueAt"> & Partial<Pick<Ticket, "dueAt">>;

/** The kind that says which tokens have been imported. It gives access to nothing, and only an erasure removes it early. */
export const IMPORTED = "imported";
/** The one ticket that holds every pause. */
export const PAUSES = { id: "pauses", kind: "pauses", tenantId: "@pauses", userId: "@pauses" };
/** These let nobody in either. Without an MCP server's registration, its grants could not even be revoked. */
const LASTING = [IMPORTED, "mcp-server", "erased", PAUSES.kind];

const COLUMNS: (keyof Ticket)[] = [
  "id",
  "tenantId",
  "userId",
  "kind",
  "keyId",
  "sealed",
  "createdAt",
  "expiresAt",
  "dueAt",
];

type Version = Pick<TicketRow, "id" | "sealed">;

export function ticketTable(run: RunQuery, dialect: Dialect, execute: Execute) {
  const { parameter } = dialect;
  const table = dialect.table("ticket");
  const deleteMany = async (where: Prisma.TicketWhereInput): Promise<number> =>
    (await run((prisma) => prisma.ticket.deleteMany({ where }))).count;
  /** Applies only while the row still holds the bytes that were read. */
  const update = async ({ id, sealed }: Version, data: Partial<TicketRow>): Promise<boolean> => {
    const names = COLUMNS.filter((name) => data[name] !== undefined);
    const sql = `UPDATE ${table} SET ${names.map((name, at) => `"${name}" = ${parameter(at + 1)}`)}
      WHERE id = ${parameter(names.length + 1)} AND sealed = ${parameter(names.length + 2)}`;
    return (await execute(sql, [...names.map((name) => data[name]), id, sealed])) === 1;
  };
  const insertSql = `INSERT INTO ${table} (${columnList(COLUMNS)})
    VALUES (${COLUMNS.map((_name, at) => parameter(at + 1))}) ON CONFLICT (id) DO NOTHING`;

  return {
    add: async (data: TicketRow): Promise<void> => {
      await run((prisma) => prisma.ticket.createMany({ data }));
    },

    /** False if the ID is taken. */
    addIfAbsent: async (data: TicketRow): Promise<boolean> => {
      const values = COLUMNS.map((name) => data[name] ?? null);
      return (await execute(insertSql, values)) === 1;
    },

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
