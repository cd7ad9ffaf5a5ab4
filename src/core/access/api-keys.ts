import { randomBytes } from "node:crypto";
import { fingerprint, randomToken } from "../../crypto/tokens.ts";
import { TEAM } from "../../owner.ts";
import type { ApiKeyRow, Rights } from "../../store/api-keys.ts";
import type { Core } from "../core.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";

export interface ApiKey extends Rights {
  tenantId: string;
  /** The only person that the key may act as. */
  userId?: string;
}

/** Lets secret scanners, and people, recognise a key. */
const PREFIX = "bvk_";

/** The only time that the key itself is seen. */
export async function createApiKey(core: Core, wanted: Omit<ApiKey, "id">): Promise<{ id: string; key: string }> {
  const { tenantId, userId = TEAM, ...rights } = wanted;
  const id = randomBytes(6).toString("hex");
  const key = PREFIX + randomToken();
  const row = { id, tenantId, userId, hash: fingerprint("api-key", key) };
  const record = sealRow(core, "apiKey", row, { id, ...rights } satisfies Rights);
  await core.store.apiKeys.add({
    ...row,
    ...record,
    createdAt: core.now(),
    lastUsedAt: null,
    suspendedAt: null,
    suspendedFor: null,
  });
  core.audit.record("api_key_created", { tenantId, userId: wanted.userId }, { actor: "cli", detail: id });
  return { id, key };
}

/** Read on every request, so that a revocation holds at once on every instance. */
export async function findApiKey(core: Core, key: string): Promise<ApiKey | undefined> {
  return key.startsWith(PREFIX) ? findLive(core, { hash: fingerprint("api-key", key) }) : undefined;
}

export async function isLiveKey(core: Core, id: string): Promise<boolean> {
  return (await findLive(core, { id }))?.id === id;
}

async function findLive(core: Core, match: { id: string } | { hash: string }): Promise<ApiKey | undefined> {
  const [row] = await core.store.apiKeys.list({ ...match, suspendedAt: null });
  const found = row && openKey(core, row);
  return found && (found.expiresAt ?? Number.POSITIVE_INFINITY) > core.now() ? found : undefined;
}

export function mayActAs(key: ApiKey, userId: string): boolean {
  if (userId === TEAM) return key.teamAccount;
  return key.userId === undefined ? !key.teamAccount : key.userId === userId;
}

export async function listApiKeys(core: Core, tenantId?: string): Promise<{ row: ApiKeyRow; key?: ApiKey }[]> {
  return (await core.store.apiKeys.list({ tenantId })).map((row) => ({ row, key: openKey(core, row) }));
}

export async function revokeApiKey(core: Core, id: string): Promise<boolean> {
  const [row] = await core.store.apiKeys.list({ id });
  if (!row || (await core.store.apiKeys.remove({ id })) === 0) return false;
  core.audit.record("api_key_revoked", { tenantId: row.tenantId }, { actor: "cli", detail: id });
  return true;
}

function openKey(core: Core, row: ApiKeyRow): ApiKey | undefined {
  const rights = openIfIntact<Rights>(core, "apiKey", row);
  return rights && { ...rights, tenantId: row.tenantId, userId: row.userId === TEAM ? undefined : row.userId };
}
