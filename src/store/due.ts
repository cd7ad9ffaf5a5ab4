// The rows that upkeep works on. Each batch is shared evenly among the tenants that have any, however many one has.
import type { ConnectionRow } from "./connections.ts";
import type { Dialect, RunQuery } from "./database.ts";
import type { Prisma } from "./generated/sqlite/client.ts";
import type { RevocationRow } from "./queued-grants.ts";

export interface Batch {
  now: number;
  take: number;
  exceptTenants: string[];
}

/** Grants that were last refreshed before this time are idle: those of one tenant, or of all. */
export interface IdleLimit {
  before: number;
  tenantId?: string;
}

/** Gives the placeholder for a value. Call it in the order of the statement's text. */
type Bind = (value: string | number) => string;

interface Search {
  table: "connection" | "revocation";
  where(bind: Bind): string;
  /** Within a tenant. */
  order: string;
  /** Counts failed attempts. Among tenants, a row that has yet to fail goes first. */
  tries: string;
}

export function dueRows(run: RunQuery, dialect: Dialect) {
  /** Every tenant's first row, then every tenant's second, and so on. Prisma has no window functions. */
  async function idsInTurn({ table, where, order, tries }: Search, { take, exceptTenants }: Batch): Promise<string[]> {
    const values: unknown[] = [];
    const bind: Bind = (value) => dialect.parameter(values.push(value));
    // `|| ''` keeps SQLite from walking an index that has the column, but lists far more rows than are due.
    const sql = `SELECT "id" FROM (
        SELECT "id", ${tries} AS "tries", row_number() OVER (PARTITION BY "tenantId" || '' ORDER BY ${order}) AS "turn"
        FROM ${dialect.table(table)}
        WHERE ${where(bind)} ${exceptTenants.length > 0 ? `AND "tenantId" NOT IN (${exceptTenants.map(bind)})` : ""}
      ) AS "due" ORDER BY "turn", "tries", random() LIMIT ${take}`;
    return (await run((prisma) => prisma.$queryRawUnsafe<{ id: string }[]>(sql, ...values))).map(({ id }) => id);
  }

  /** `read` must leave out a row that another instance has claimed since its ID was found. */
  async function inTurn<Row extends { id: string }>(
    search: Search,
    batch: Batch,
    read: (id: { in: string[] }) => Promise<Row[]>,
  ): Promise<Row[]> {
    const ids = await idsInTurn(search, batch);
    return ids.length > 0 ? (await read({ in: ids })).sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id)) : [];
  }

  const connections = (search: Omit<Search, "table">, batch: Batch, unclaimed: Prisma.ConnectionWhereInput) =>
    inTurn({ table: "connection", ...search }, batch, (id) =>
      run((prisma) => prisma.connection.findMany({ where: { id, ...unclaimed } })),
    );

  /** Connections that nobody is refreshing or waiting on. */
  const refreshable = (where: Search["where"], order: string, batch: Batch): Promise<ConnectionRow[]> =>
    connections(
      {
        where: (bind) => `${where(bind)} AND "retryAt" <= ${bind(batch.now)} AND "leaseUntil" <= ${bind(batch.now)}`,
        order,
        tries: '"failures"',
      },
      batch,
      { retryAt: { lte: batch.now }, leaseUntil: { lte: batch.now } },
    );

  return {
    /** Active connections that are past one of `limits`. A tenant's failing ones come after the rest. */
    idle: async (provider: string, limits: IdleLimit[], batch: Batch): Promise<ConnectionRow[]> => {
      if (limits.length === 0) return [];
      const latest = Math.max(...limits.map(({ before }) => before));
      const isPast = (bind: Bind, { before, tenantId }: IdleLimit): string =>
        `"refreshedAt" < ${bind(before)} ${tenantId === undefined ? "" : `AND "tenantId" || '' = ${bind(tenantId)}`}`;
      const where = (bind: Bind): string =>
        `"provider" = ${bind(provider)} AND "state" = 'active' AND "refreshedAt" < ${bind(latest)}
        AND "suspendedAt" + 0 IS NULL AND (${limits.map((limit) => isPast(bind, limit)).join(" OR ")})`;
      return refreshable(where, '"retryAt", "refreshedAt"', batch);
    },

    /** Active connections whose refresh token left after `since` without an answer. */
    unanswered: (provider: string, since: number, batch: Batch): Promise<ConnectionRow[]> =>
      refreshable(
        (bind) => `"sentAt" > ${bind(since)} AND "provider" || '' = ${bind(provider)} AND "state" = 'active'`,
        '"sentAt"',
        batch,
      ),

    /** Connections whose owners are due a Reconnect message on one platform. */
    notices: (platformId: string, batch: Batch): Promise<ConnectionRow[]> => {
      const isOnPlatform = (bind: Bind): string =>
        platformId === ""
          ? `"tenantId" NOT LIKE '%:%'`
          : `substr("tenantId", 1, ${platformId.length + 1}) = ${bind(`${platformId}:`)}`;
      const where = (bind: Bind): string => `"notifyAt" <= ${bind(batch.now)} AND ${isOnPlatform(bind)}`;
      return connections({ where, order: '"notifyAt"', tries: "0" }, batch, { notifyAt: { lte: batch.now } });
    },

    revocations: (provider: string, batch: Batch): Promise<RevocationRow[]> =>
      inTurn(
        {
          table: "revocation",
          where: (bind) => `"provider" = ${bind(provider)} AND "dueAt" <= ${bind(batch.now)}`,
          order: '"dueAt"',
          tries: '"attempts"',
        },
        batch,
        (id) => run((prisma) => prisma.revocation.findMany({ where: { id, dueAt: { lte: batch.now } } })),
      ),
  };
}
