import { poll } from "../time.ts";
import type { Dialect, RunQuery } from "./database.ts";
import type { AuditEvent } from "./generated/sqlite/client.ts";

export type AuditRow = AuditEvent;

export interface AuditFilter {
  tenantId?: string;
  userId?: string;
  provider?: string;
  action?: string;
  actor?: string;
  /** About them, or by them. */
  person?: string;
  writesOnly?: boolean;
  since?: number;
  until?: number;
}

const PAGE = 500;

export function auditTable(run: RunQuery, { auditWritersSql }: Dialect) {
  const matching = ({ person, writesOnly, since, until, ...equal }: AuditFilter) => ({
    ...equal,
    ...(person && { OR: [{ userId: person }, { actor: person }] }),
    ...(writesOnly && { action: { in: ["call", "call_ended"] }, detail: "write" }),
    at: { gte: since, lt: until },
  });
  const writers = async (): Promise<string[]> => {
    const rows = auditWritersSql
      ? await run((prisma) => prisma.$queryRawUnsafe<{ id: string }[]>(auditWritersSql))
      : [];
    return rows.map(({ id }) => id);
  };

  return {
    latest: (filter: AuditFilter, take: number): Promise<AuditRow[]> =>
      run((prisma) =>
        prisma.auditEvent.findMany({
          where: matching(filter),
          // By ID alone, a search that finds nothing would go through all of a tenant's history.
          orderBy: filter.since ? [{ at: "desc" }, { id: "desc" }] : { id: "desc" },
          take,
        }),
      ),

    /**
     * The newest ID, once no event below it can still appear. On PostgreSQL an ID is drawn before its commit, but only
     * by a transaction that holds a writer's lock on the table until then. So this waits for those that hold one now.
     */
    settledId: async (onWait: (waitedMs: number) => void): Promise<bigint> => {
      const { _max } = await run((prisma) => prisma.auditEvent.aggregate({ _max: { id: true } }));
      const open = await writers();
      return poll(50, async (waitedMs) => {
        if (open.length === 0 || !(await writers()).some((id) => open.includes(id))) return _max.id ?? 0n;
        return void onWait(waitedMs);
      });
    },

    /** Oldest first, a page in memory at a time. */
    async *stream(filter: AuditFilter, afterId = 0n, lastId?: bigint): AsyncGenerator<AuditRow> {
      for (let after: bigint | undefined = afterId; after !== undefined; ) {
        const where = { ...matching(filter), id: { gt: after, lte: lastId } };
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
