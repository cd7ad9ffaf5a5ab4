import type { RunQuery } from "./database.ts";
import type { AuditEvent } from "./generated/sqlite/client.ts";

export type AuditRow = AuditEvent;

export interface AuditFilter {
  tenantId?: string;
  userId?: string;
  provider?: string;
  action?: string;
  actor?: string;
  since?: number;
  until?: number;
}

const PAGE = 500;

export function auditTable(run: RunQuery) {
  const matching = ({ since, until, ...equal }: AuditFilter) => ({ ...equal, at: { gte: since, lt: until } });

  return {
    latest: (filter: AuditFilter, take: number): Promise<AuditRow[]> =>
      run((prisma) => prisma.auditEvent.findMany({ where: matching(filter), orderBy: { id: "desc" }, take })),

    /** Oldest first, a page in memory at a time. */
    async *stream(filter: AuditFilter): AsyncGenerator<AuditRow> {
      for (let after: bigint | undefined = 0n; after !== undefined; ) {
        const where = { ...matching(filter), id: { gt: after } };
        const rows: AuditRow[] = await run((prisma) =>
          prisma.auditEvent.findMany({ where, orderBy: { id: "asc" }, take: PAGE }),
        );
        yield* rows;
        after = rows[PAGE - 1]?.id;
      }
    },

    removeBefore: async (before: number, take: number): Promise<number> => {
      const rows = await run((prisma) =>
        prisma.auditEvent.findMany({
          where: { at: { lt: before } },
          select: { id: true },
          orderBy: { at: "asc" },
          take,
        }),
      );
      const id = { in: rows.map((row) => row.id) };
      return rows.length === 0 ? 0 : (await run((prisma) => prisma.auditEvent.deleteMany({ where: { id } }))).count;
    },
  };
}
