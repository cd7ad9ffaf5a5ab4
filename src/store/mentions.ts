// Where a tenant or a person is named, for erasing them.
import type { Scope } from "./connections.ts";
import type { RunQuery } from "./database.ts";
import type { Prisma } from "./generated/sqlite/client.ts";
import type { RevocationRow } from "./queued-grants.ts";
import { model, SEALED_TABLES } from "./sealed.ts";

/** A whole tenant, or one owner in it. */
type Named = { tenantId: string; userId?: string };

/** What stands where an erased ID stood. No real ID starts with "@". */
export const ERASED = "@erased";

/** Events a statement. The audit has no index on who is named, and no statement may run for long. */
const WINDOW = 50_000n;

/** Whether `id` is a whole word of `text`, so that U1 is not found in U12. */
export function mentions(text: string | null | undefined, id: string): boolean {
  return new RegExp(`(?<![A-Za-z0-9])${id.replace(/\W/g, "\\$&")}(?![A-Za-z0-9])`).test(text ?? "");
}

/** An event's `call`, without each value that mentions `id`. */
export function callWithout(call: string, id: string): string {
  return JSON.stringify(JSON.parse(call), (_name, value) =>
    typeof value === "string" && mentions(value, id) ? ERASED : value,
  );
}

export function mentionTables(run: RunQuery) {
  async function purgeCalls(where: Prisma.AuditEventWhereInput, erasedId: string): Promise<void> {
    const select = { id: true, call: true } as const;
    for (const { id, call } of await run((prisma) => prisma.auditEvent.findMany({ where, select }))) {
      const data = { call: call && callWithout(call, erasedId) };
      if (data.call !== call) await run((prisma) => prisma.auditEvent.updateMany({ where: { id }, data }));
    }
  }

  return {
    /** Whether any record is theirs, or any event is about them or by them. */
    exist: async ({ tenantId, userId }: Partial<Named>): Promise<boolean> => {
      const first = { select: { id: true }, take: 1 } as const;
      for (const table of SEALED_TABLES) {
        const rows = await run((prisma) => model(prisma, table).findMany({ where: { tenantId, userId }, ...first }));
        if (rows.length > 0) return true;
      }
      const where = { tenantId, OR: userId ? [{ userId }, { actor: userId }, { detail: userId }] : undefined };
      return (await run((prisma) => prisma.auditEvent.findMany({ where, ...first }))).length > 0;
    },

    /** The tenants in which this ID has a grant, in use or not. */
    tenantsOf: async (userId: string): Promise<string[]> => {
      const tenantIds = new Set<string>();
      for (const table of ["connection", "pendingGrant", "revocation"] as const) {
        const groups = await run((prisma) => model(prisma, table).groupBy({ by: ["tenantId"], where: { userId } }));
        for (const { tenantId } of groups) tenantIds.add(tenantId);
      }
      return [...tenantIds];
    },

    /** The next revocations in scope, by ID, whether due, put off or held. */
    revocations: ({ tenantId, userId, provider }: Scope, afterId: string, take: number): Promise<RevocationRow[]> =>
      run((prisma) =>
        prisma.revocation.findMany({
          where: { tenantId, userId, provider, id: { gt: afterId } },
          orderBy: { id: "asc" },
          take,
        }),
      ),

    /** A revocation as it is now, which after an erasure is under another owner. */
    revocation: async (id: string): Promise<RevocationRow | undefined> =>
      (await run((prisma) => prisma.revocation.findMany({ where: { id } })))[0],

    /** The leases of the refreshes that are running for them. */
    leases: async ({ tenantId, userId }: Named, now: number): Promise<(string | null)[]> => {
      const where = { tenantId, userId, leaseId: { not: null }, leaseUntil: { gt: now } };
      const rows = await run((prisma) => prisma.connection.findMany({ where, select: { leaseId: true } }));
      return rows.map((row) => row.leaseId);
    },

    /** Deletes the events about them, and says how many. Events about others stay, without their ID. */
    purgeAudit: async ({ tenantId, userId }: Named): Promise<number> => {
      const erasedId = userId ?? tenantId;
      // A person's ID means them only in their tenant. A tenant's may be named anywhere, as after a move to an org.
      const filter = userId ? { tenantId } : {};
      const ends = await run((prisma) =>
        prisma.auditEvent.aggregate({ where: filter, _min: { id: true }, _max: { id: true } }),
      );
      // LIKE has signs of its own, so it looks for a plain part of the ID, and `mentions` decides.
      const contains = /[A-Za-z0-9]+/.exec(erasedId)?.[0] ?? "";
      let deleted = 0;
      for (let gte = ends._min.id ?? 1n; gte <= (ends._max.id ?? 0n); gte += WINDOW) {
        const window = { ...filter, id: { gte, lt: gte + WINDOW } };
        deleted += (await run((prisma) => prisma.auditEvent.deleteMany({ where: { ...window, tenantId, userId } })))
          .count;
        if (userId) {
          await run((prisma) =>
            prisma.auditEvent.updateMany({ where: { ...window, actor: userId }, data: { actor: ERASED } }),
          );
        }
        await purgeCalls({ ...window, call: { contains } }, erasedId);
        const details = await run((prisma) =>
          prisma.auditEvent.groupBy({ by: ["detail"], where: { ...window, detail: { contains } } }),
        );
        for (const { detail } of details.filter((found) => mentions(found.detail, erasedId))) {
          await run((prisma) =>
            prisma.auditEvent.updateMany({ where: { ...window, detail }, data: { detail: ERASED } }),
          );
        }
      }
      return deleted;
    },
  };
}
