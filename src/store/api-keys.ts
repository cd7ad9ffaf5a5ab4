import type { RunQuery } from "./database.ts";
import type { ApiKey } from "./generated/sqlite/client.ts";

export type ApiKeyRow = ApiKey;
type Match = Partial<Pick<ApiKeyRow, "id" | "hash" | "tenantId" | "userId" | "suspendedAt">>;

export function apiKeyTable(run: RunQuery) {
  return {
    add: async (data: ApiKeyRow): Promise<void> => {
      await run((prisma) => prisma.apiKey.createMany({ data }));
    },

    list: (where: Match): Promise<ApiKeyRow[]> =>
      run((prisma) => prisma.apiKey.findMany({ where, orderBy: { createdAt: "asc" } })),

    update: async (where: Match, data: Partial<ApiKeyRow>): Promise<void> => {
      await run((prisma) => prisma.apiKey.updateMany({ where, data }));
    },

    remove: async (where: Match): Promise<number> => (await run((prisma) => prisma.apiKey.deleteMany({ where }))).count,

    removeSuspended: async (before: number): Promise<number> =>
      (await run((prisma) => prisma.apiKey.deleteMany({ where: { suspendedAt: { lte: before } } }))).count,
  };
}
