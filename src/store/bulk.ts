// Reading and writing many rows at a time, for listing and importing.

import { BOT, type ConnectionKey } from "../owner.ts";
import type { ConnectionRow, Scope } from "./connections.ts";
import { columnList, type Dialect, type RunQuery, type SealedTable } from "./database.ts";
import type { Prisma } from "./generated/sqlite/client.ts";
import type { TicketRow } from "./tickets.ts";

export function bulkTables(run: RunQuery, dialect: Dialect) {
  // Prisma's createMany spends far longer compiling a large batch than the database spends storing it.
  async function insert<Row extends object>(table: SealedTable, rows: Row[]): Promise<boolean> {
    if (!rows[0]) return true;
    const columns = Object.keys(rows[0]) as (keyof Row & string)[];
    const tuples = rows.map(
      (_, row) => `(${columns.map((_, at) => dialect.parameter(row * columns.length + at + 1))})`,
    );
    const sql = `INSERT INTO ${dialect.table(table)} (${columnList(columns)}) VALUES ${tuples} ON CONFLICT DO NOTHING`;
    const values = rows.flatMap((row) => columns.map((column) => row[column]));
    return (await run((prisma) => prisma.$executeRawUnsafe(sql, ...values))) === rows.length;
  }

  return {
    /** The connections that follow `after`, in the order of their index. A page costs the same wherever it starts. */
    async page(
      { tenantId, userId, provider }: Scope,
      after: ConnectionKey | undefined,
      take: number,
    ): Promise<ConnectionRow[]> {
      const find = (range: Prisma.ConnectionWhereInput, take: number): Promise<ConnectionRow[]> =>
        run((prisma) =>
          prisma.connection.findMany({
            where: { AND: [{ tenantId, userId: userId ?? { not: BOT }, provider }, range] },
            orderBy: [{ tenantId: "asc" }, { userId: "asc" }, { provider: "asc" }],
            take,
          }),
        );
      if (!after) return find({}, take);
      // Two ranges, because neither database would start in the middle of the index for one condition with an OR.
      const seen = { userId: after.userId, provider: { lte: after.provider } };
      const rest = await find({ tenantId: after.tenantId, userId: { gte: after.userId }, NOT: seen }, take);
      if (rest.length === take || tenantId !== undefined) return rest;
      return [...rest, ...(await find({ tenantId: { gt: after.tenantId } }, take - rest.length))];
    },

    tickets: (ids: string[]): Promise<TicketRow[]> =>
      run((prisma) => prisma.ticket.findMany({ where: { id: { in: ids } } })),

    /** For use in a transaction. False if one of the rows is there already. */
    add: async (connections: ConnectionRow[], tickets: TicketRow[]): Promise<boolean> =>
      (await insert("connection", connections)) && insert("ticket", tickets),
  };
}
