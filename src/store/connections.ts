import { BOT } from "../owner.ts";
import type { RunQuery } from "./database.ts";
import type { Connection, Prisma } from "./generated/sqlite/client.ts";

export type ConnectionRow = Connection;

/** Which connections an action is about. Installations are left out unless `userId` asks for them. */
export interface Scope {
  tenantId?: string;
  userId?: string;
  provider?: string;
  /** Only those who connected in this workspace. */
  teamId?: string;
}

/** Values that the row must still hold for a write to apply. */
export type Guard = Pick<ConnectionRow, "id"> & Partial<Omit<ConnectionRow, "sealed">>;

/** Why use has stopped. `deactivated` is an event that Slack has yet to confirm. A row suspended by 1.0 has no reason. */
export type Suspension = "uninstalled" | "no_longer_served" | "deactivated";

export interface StateCount {
  provider: string;
  state: string;
  count: number;
}

export const REFUSALS_BEFORE_RECONNECT = 3;
const REFUSED = {
  state: "active",
  refusals: { gte: REFUSALS_BEFORE_RECONNECT },
  failures: { gte: REFUSALS_BEFORE_RECONNECT },
};

function inScope({ tenantId, userId, provider, teamId }: Scope): Prisma.ConnectionWhereInput {
  return { tenantId, userId: userId ?? { not: BOT }, provider, teamId };
}

export function connectionTable(run: RunQuery) {
  const findMany = (args: Prisma.ConnectionFindManyArgs): Promise<ConnectionRow[]> =>
    run((prisma) => prisma.connection.findMany(args));
  const updateMany = async (where: Prisma.ConnectionWhereInput, data: Partial<ConnectionRow>): Promise<number> =>
    (await run((prisma) => prisma.connection.updateMany({ where, data }))).count;

  return {
    byId: async (id: string): Promise<ConnectionRow | undefined> => (await findMany({ where: { id } }))[0],

    list: (scope: Scope, take?: number): Promise<ConnectionRow[]> =>
      // The order of an index. Left to itself Prisma sorts by ID, which costs a pass over the scope for each batch.
      findMany({ where: inScope(scope), take, orderBy: [{ tenantId: "asc" }, { userId: "asc" }, { provider: "asc" }] }),

    count: (scope: Scope): Promise<number> => run((prisma) => prisma.connection.count({ where: inScope(scope) })),

    /** The active connections to one outside account. */
    ofAccount: (accountHash: string): Promise<ConnectionRow[]> => findMany({ where: { accountHash, state: "active" } }),

    add: async (data: ConnectionRow): Promise<void> => {
      await run((prisma) => prisma.connection.createMany({ data }));
    },

    /** One conditional statement. False if the row is gone or no longer matches. */
    update: async (guard: Guard, changes: Partial<ConnectionRow>): Promise<boolean> =>
      (await updateMany(guard, changes)) === 1,

    remove: async (guard: Guard): Promise<boolean> =>
      (await run((prisma) => prisma.connection.deleteMany({ where: guard }))).count === 1,

    requireReauth: (scope: Scope, notifyAt: number): Promise<number> =>
      updateMany({ ...inScope(scope), state: { not: "reauth" } }, { state: "reauth", notifyAt }),

    /** A repeat keeps the first time, so that it cannot lengthen the grace period. `deactivated` outranks other reasons. */
    suspend: async (scope: Scope, suspendedAt: number, suspendedFor: Suspension): Promise<number> => {
      if (suspendedFor === "deactivated") await updateMany(inScope(scope), { suspendedFor });
      return updateMany({ ...inScope(scope), suspendedAt: null }, { suspendedAt, suspendedFor });
    },

    restore: (scope: Scope, except?: Suspension): Promise<number> =>
      updateMany(
        {
          ...inScope(scope),
          suspendedAt: { not: null },
          OR: except && [{ suspendedFor: null }, { suspendedFor: { not: except } }],
        },
        { suspendedAt: null, suspendedFor: null },
      ),

    /** Sets when the owners are next checked against Slack. */
    scheduleCheck: (scope: Scope, checkAt: number): Promise<number> => updateMany(inScope(scope), { checkAt }),

    markUsed: (ids: string[], lastUsedAt: number): Promise<number> => updateMany({ id: { in: ids } }, { lastUsedAt }),

    /** The tenants that have an active connection which was last refreshed before `before`. */
    idleTenants: async (provider: string, before: number): Promise<string[]> => {
      const where = { provider, state: "active", suspendedAt: null, refreshedAt: { lt: before } };
      const groups = await run((prisma) => prisma.connection.groupBy({ by: ["tenantId"], where }));
      return groups.map(({ tenantId }) => tenantId);
    },

    /** The rows whose `time` is longest past. Installations are included. */
    due: (time: "checkAt" | "suspendedAt", by: number, take: number): Promise<ConnectionRow[]> =>
      findMany({ where: { [time]: { lte: by } }, orderBy: { [time]: "asc" }, take }),

    unusedSince: (before: number, take: number): Promise<ConnectionRow[]> =>
      findMany({ where: { ...inScope({}), lastUsedAt: { lt: before } }, orderBy: { lastUsedAt: "asc" }, take }),

    mustReconnect: (tenantId: string, skip: number, take: number): Promise<ConnectionRow[]> =>
      findMany({
        where: { ...inScope({ tenantId }), OR: [{ state: { not: "active" } }, REFUSED] },
        orderBy: [{ userId: "asc" }, { provider: "asc" }],
        skip,
        take,
      }),

    /** A suspended connection counts as `suspended`, whatever its own state. */
    countByState: async (scope: Scope): Promise<StateCount[]> => {
      const groups = await run((prisma) =>
        prisma.connection.groupBy({
          by: ["provider", "state", "refusals", "failures"],
          where: inScope(scope),
          _count: { _all: true, suspendedAt: true },
        }),
      );
      const counts = new Map<string, StateCount>();
      const add = (provider: string, state: string, count: number): void => {
        const key = `${provider} ${state}`;
        if (count > 0) counts.set(key, { provider, state, count: count + (counts.get(key)?.count ?? 0) });
      };
      for (const { provider, state, refusals, failures, _count } of groups) {
        const isRefused = state === "active" && Math.min(refusals, failures) >= REFUSALS_BEFORE_RECONNECT;
        add(provider, isRefused ? "refused" : state, _count._all - _count.suspendedAt);
        add(provider, "suspended", _count.suspendedAt);
      }
      return [...counts.values()];
    },
  };
}
