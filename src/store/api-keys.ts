import type { RunQuery } from "./database.ts";
import type { ApiKey } from "./generated/sqlite/client.ts";

export type ApiKeyRow = ApiKey;

/** Sealed to the key's hash, tenant and person, so that writing to the database cannot mint or widen a key. */
export interface Rights {
  id: string;
  name: string;
  providers: string[];
  /** The key acts as the team account, and as no person unless it is also tied to one. */
  teamAccount: boolean;
  readOnly: boolean;
  expiresAt?: number;
}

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
