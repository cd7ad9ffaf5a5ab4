// Grants that are not in use: those waiting for confirmation, and those waiting to be revoked.
import { type Owner, ownerOf } from "../owner.ts";
import type { Scope } from "./connections.ts";
import type { RunQuery } from "./database.ts";
import type { PendingGrant, Revocation } from "./generated/sqlite/client.ts";

export type PendingRow = PendingGrant;
export type RevocationRow = Revocation;

export function pendingTable(run: RunQuery) {
  return {
    add: async (data: PendingRow): Promise<void> => {
      await run((prisma) => prisma.pendingGrant.createMany({ data }));
    },

    byId: async (id: string): Promise<PendingRow | undefined> =>
      (await run((prisma) => prisma.pendingGrant.findMany({ where: { id } })))[0],

    list: ({ tenantId, userId, provider }: Scope, take?: number): Promise<PendingRow[]> =>
      run((prisma) => prisma.pendingGrant.findMany({ where: { tenantId, userId, provider }, take })),

    expired: (now: number, take: number): Promise<PendingRow[]> =>
      run((prisma) =>
        prisma.pendingGrant.findMany({ where: { expiresAt: { lte: now } }, orderBy: { expiresAt: "asc" }, take }),
      ),

    existsFor: async (accountHash: string): Promise<boolean> =>
      (await run((prisma) => prisma.pendingGrant.count({ where: { accountHash } }))) > 0,

    /** Spends one try. False once `max` are spent, however many callers race. */
    spendAttempt: async (owner: Owner, id: string, max: number): Promise<boolean> => {
      const where = { ...ownerOf(owner), id, attempts: { lt: max } };
      return (
        (await run((prisma) => prisma.pendingGrant.updateMany({ where, data: { attempts: { increment: 1 } } })))
          .count === 1
      );
    },

    /** True for the one caller that removed it. */
    remove: async (id: string): Promise<boolean> =>
      (await run((prisma) => prisma.pendingGrant.deleteMany({ where: { id } }))).count === 1,
  };
}

export function revocationTable(run: RunQuery) {
  return {
    add: async (data: RevocationRow): Promise<void> => {
      await run((prisma) => prisma.revocation.createMany({ data }));
    },

    due: ({ tenantId, userId, provider }: Scope, by: number, take: number): Promise<RevocationRow[]> =>
      run((prisma) =>
        prisma.revocation.findMany({
          where: { tenantId, userId, provider, dueAt: { lte: by } },
          orderBy: { dueAt: "asc" },
          take,
        }),
      ),

    /** Those that wait for an account to fall out of use are left out. */
    count: ({ tenantId, userId, provider }: Scope): Promise<number> =>
      run((prisma) => prisma.revocation.count({ where: { tenantId, userId, provider, waitsFor: null } })),

    /** Makes due, and gives, those that waited for an account. */
    release: async (waitsFor: string, dueAt: number): Promise<RevocationRow[]> => {
      const rows = await run((prisma) => prisma.revocation.findMany({ where: { waitsFor } }));
      if (rows.length > 0)
        await run((prisma) => prisma.revocation.updateMany({ where: { waitsFor }, data: { waitsFor: null, dueAt } }));
      return rows;
    },

    /** Whatever attempts have begun since: a renewed token is the only one that still works. */
    replace: async (
      id: string,
      { tenantId, userId, ...data }: Owner & Pick<RevocationRow, "keyId" | "sealed">,
    ): Promise<boolean> =>
      (await run((prisma) => prisma.revocation.updateMany({ where: { id, tenantId, userId }, data }))).count === 1,

    /** Applies only if nobody has started another attempt since. */
    update: async (
      { id, attempts }: Pick<RevocationRow, "id" | "attempts">,
      data: Partial<RevocationRow>,
    ): Promise<boolean> =>
      (await run((prisma) => prisma.revocation.updateMany({ where: { id, attempts }, data }))).count === 1,

    reschedule: async ({ tenantId, userId, provider }: Scope, dueAt: number): Promise<void> => {
      await run((prisma) => prisma.revocation.updateMany({ where: { tenantId, userId, provider }, data: { dueAt } }));
    },

    remove: async (id: string): Promise<void> => {
      await run((prisma) => prisma.revocation.deleteMany({ where: { id } }));
    },
  };
}
