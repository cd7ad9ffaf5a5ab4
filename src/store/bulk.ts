// Reading many rows at a time, for listing and importing.

import { BOT, type ConnectionKey } from "../owner.ts";
import type { ConnectionRow, Scope } from "./connections.ts";
import type { Dialect, RunQuery, SealedTable } from "./database.ts";
import type { Prisma } from "./generated/sqlite/client.ts";
import { model } from "./sealed.ts";
import type { TicketRow } from "./tickets.ts";

export function bulkTables(run: RunQuery, dialect: Dialect) {
  /** Most keys find nothing, and Prisma would take far longer to build the query than the database takes to say so. */
  async function lookUp<Row>(table: SealedTable, columns: string[], keys: string[][]): Promise<Row[]> {
    const sql = `SELECT held.id FROM ${dialect.elements} given CROSS JOIN ${dialect.table(table)} held
      WHERE ${columns.map((column, at) => `held."${column}" = given.value ->> ${at}`).join(" AND ")}`;
    const found = await run((prisma) => prisma.$queryRawUnsafe<{ id: string }[]>(sql, JSON.stringify(keys)));
    const rows: unknown[] = [];
    while (found.length > 0) {
      const id = { in: found.splice(0, 500).map((row) => row.id) };
      rows.push(...(await run((prisma) => model(prisma, table).findMany({ where: { id } }))));
    }
    return rows as Row[];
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

    connections: (keys: ConnectionKey[]): Promise<ConnectionRow[]> =>
      lookUp(
        "connection",
        ["tenantId", "userId", "provider"],
        keys.map((key) => [key.tenantId, key.userId, key.provider]),
      ),

    tickets: (ids: string[]): Promise<TicketRow[]> =>
      lookUp(
        "ticket",
        ["id"],
        ids.map((id) => [id]),
      ),
  };
}
