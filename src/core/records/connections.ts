// A connection as it is stored.

import { randomUUID } from "node:crypto";
import { fingerprint } from "../../crypto/tokens.ts";
import type { Grant } from "../../oauth/grant.ts";
import type { ConnectionKey } from "../../owner.ts";
import type { ConnectionRow, Guard } from "../../store/connections.ts";
import type { FoundConnection } from "../../store/database.ts";
import { DAY } from "../../time.ts";
import { openRow, type Storage, sealRow } from "./sealing.ts";

/** A connection with its record opened. Never kept beyond one call. */
export interface OpenedConnection {
  row: FoundConnection;
  grant: Grant;
  /** When its read began, by the wall clock, which goes on while a process is frozen. */
  readAt?: number;
}

/** How often each owner is checked against their platform. */
export const CHECK_INTERVAL_MS = DAY;

export function openConnection(core: Storage, row: ConnectionRow): OpenedConnection {
  return { row, grant: openRow<Grant>(core, "connection", row) };
}

export function findConnection(
  core: Storage,
  { tenantId, userId, provider }: ConnectionKey,
): Promise<ConnectionRow | undefined> {
  return core.store.findConnection(tenantId, userId, provider);
}

/** Finds the grants of one outside account. Where the provider names none, an owner's grants count as one account's. */
export function accountHash({ tenantId, userId, provider }: ConnectionKey, grant: Grant): string {
  const where = grant.accountServer === undefined ? provider : `${provider} ${grant.accountServer}`;
  return fingerprint("account", where, ...(grant.account ? [grant.account.id] : [tenantId, userId]));
}

export function newConnection(core: Storage, key: ConnectionKey, teamId: string, grant: Grant): ConnectionRow {
  const now = core.now();
  return {
    id: randomUUID(),
    tenantId: key.tenantId,
    userId: key.userId,
    provider: key.provider,
    state: "active",
    version: 1,
    ...sealRow(core, "connection", key, grant),
    accountHash: accountHash(key, grant),
    teamId,
    leaseId: null,
    leaseUntil: 0,
    inDoubt: false,
    failures: 0,
    fault: null,
    retryAt: 0,
    pausedUntil: 0,
    connectedAt: now,
    refreshedAt: now,
    lastUsedAt: now,
    checkAt: now + CHECK_INTERVAL_MS,
    notifyAt: null,
    suspendedAt: null,
    suspendedFor: null,
    sentAt: null,
    refusals: 0,
    refusal: null,
  };
}

/** Matches a row only while a revocation made from it would be right: no refresh has begun or ended since. */
export function unchanged({ id, version, leaseId, inDoubt, suspendedAt }: ConnectionRow): Guard {
  return { id, version, leaseId, inDoubt, suspendedAt };
}
