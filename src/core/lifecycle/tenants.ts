// What happens to a tenant's records, or one person's, when the platform's side of things changes.

import type { Grant } from "../../oauth/grant.ts";
import { BOT, type ConnectionKey, type Owner, ownerOf, platformActor, TEAM } from "../../owner.ts";
import type { Rights } from "../../store/api-keys.ts";
import type { ConnectionRow, Suspension } from "../../store/connections.ts";
import type { Tables } from "../../store/store.ts";
import { discardPending } from "../consent/pending.ts";
import type { Core } from "../core.ts";
import { accountHash, findConnection } from "../records/connections.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";
import { revokeDue } from "../revocation/revoke.ts";
import type { QueuedRevocation } from "../revocation/revoke-upstream.ts";
import { disconnectAll, disconnectRows } from "./disconnect.ts";

/** A whole tenant, or one owner in it. */
export type OwnerFilter = { tenantId: string; userId?: string };

const BATCH = 400;

/** Stops all use at once, and keeps the grants until the grace period ends. Safe to repeat. */
export async function suspend(core: Core, { tenantId, userId }: OwnerFilter, detail: Suspension): Promise<void> {
  const filter = { tenantId, userId };
  const count = await core.store.connections.suspend(filter, core.now(), detail);
  if (detail === "deactivated") await core.store.apiKeys.update(filter, { suspendedFor: detail });
  await core.store.apiKeys.update({ ...filter, suspendedAt: null }, { suspendedAt: core.now(), suspendedFor: detail });
  await dropUnfinished(core, filter, detail);
  if (count > 0) core.audit.record("suspended", filter, { actor: platformActor(tenantId), detail, count });
}

/**
 * With `teamId`, only for those who connected in that workspace. A reinstall says nothing of someone who was reported
 * deactivated, so they stay suspended until they are restored by name.
 */
export async function restore(core: Core, { tenantId, userId }: OwnerFilter, teamId?: string): Promise<void> {
  const { connections, apiKeys } = core.store;
  const filter = { tenantId, userId };
  const count = await connections.restore({ ...filter, teamId }, userId ? undefined : "deactivated");
  for (const key of await apiKeys.list(filter)) {
    // A person's key may reach the team's account too, so it stays suspended with them.
    if (key.suspendedAt === null || (!userId && key.suspendedFor === "deactivated")) continue;
    await apiKeys.update({ id: key.id }, { suspendedAt: null, suspendedFor: null });
  }
  if (count > 0) core.audit.record("restored", filter, { actor: platformActor(tenantId), count });
}

/** Ends a person's connections, browsers, links and API keys for good. Safe to repeat. */
export async function removePerson(core: Core, person: Owner): Promise<void> {
  const owner = ownerOf(person);
  await core.store.tickets.cancelAll(owner);
  const count = await core.store.apiKeys.remove(owner);
  if (count > 0)
    core.audit.record("api_key_revoked", owner, { actor: platformActor(owner.tenantId), detail: "deactivated", count });
  if ((await disconnectAll(core, owner, { actor: platformActor(owner.tenantId), detail: "deactivated" })) === 0) return;
  for (const provider of core.clients.keys()) await revokeDue(core, { ...owner, provider }, 20);
}

/** Makes a tenant's owners due for a check against their platform, and puts first those who connected in these workspaces. */
export async function recheck(core: Core, tenantId: string, firstIn: string[] = []): Promise<void> {
  await core.store.connections.scheduleCheck({ tenantId }, core.now());
  for (const teamId of firstIn) await core.store.connections.scheduleCheck({ tenantId, teamId }, 0);
}

/** Whether anything, be it only an installation, is still filed under a tenant. */
export async function hasRecords(core: Core, tenantId: string): Promise<boolean> {
  const { connections, apiKeys } = core.store;
  const found = await Promise.all([
    connections.list({ tenantId }, 1),
    connections.list({ tenantId, userId: BOT }, 1),
    apiKeys.list({ tenantId }),
  ]);
  return found.some((rows) => rows.length > 0);
}

/**
 * Re-files a tenant's connections and API keys under another, sealing each anew. A row moves in one statement, so
 * this can stop anywhere and run again. `translate` gives people's new IDs; whoever it leaves out no longer exists.
 */
export async function moveTenant(
  core: Core,
  from: string,
  to: string,
  translate: (userIds: string[]) => Promise<Map<string, string>>,
): Promise<void> {
  const { connections, apiKeys, sealed } = core.store;
  const newIds = async (rows: Owner[]): Promise<Map<string, string>> => {
    const people = [...new Set(rows.map((row) => row.userId))].filter((userId) => userId !== TEAM);
    return new Map([...(people.length > 0 ? await translate(people) : []), [TEAM, TEAM]]);
  };
  await dropUnfinished(core, { tenantId: from }, "moved");
  // A pause goes ahead of its connections, even where it then covers more: a move must not lift it.
  for (const { by, at: _, ...filter } of await core.pauses.list({ tenantId: from })) {
    const { tenantId, userId: old } = filter;
    const userId = old && (await newIds([{ tenantId: from, userId: old }])).get(old);
    const isUnaffected = tenantId === undefined && userId === old;
    if (isUnaffected || (old && !userId)) continue;
    await core.pauses.add({ ...filter, tenantId: to, userId }, by, platformActor(to));
  }

  for (const row of await apiKeys.list({ tenantId: from })) {
    const userId = (await newIds([row])).get(row.userId);
    const rights = openIfIntact<Rights>(core, "apiKey", row);
    if (userId && rights && !(await wouldWiden(core, { tenantId: to, userId }, rights))) {
      const owner = { tenantId: to, userId };
      await sealed.replace("apiKey", row, { ...owner, ...sealRow(core, "apiKey", { ...row, ...owner }, rights) });
    } else if ((await apiKeys.remove({ id: row.id, tenantId: from })) > 0) {
      core.audit.record("api_key_revoked", { tenantId: to }, { actor: platformActor(to), detail: row.id });
    }
  }
  const next = (): Promise<ConnectionRow[]> => connections.list({ tenantId: from }, BATCH);
  for (let rows = await next(); rows.length > 0 && !core.work.stopping; rows = await next()) {
    const ids = await newIds(rows);
    for (const row of rows) {
      const userId = ids.get(row.userId);
      if (userId) await moveConnection(core, row, { tenantId: to, userId });
      else await disconnectRows(core, [row], { actor: platformActor(row.tenantId), detail: "deactivated" });
    }
  }
}

/** A key for anyone in a workspace would reach anyone in the org, and one for its team account the org's own. */
async function wouldWiden(core: Core, { tenantId, userId }: Owner, rights: Rights): Promise<boolean> {
  if (!rights.teamAccount) return userId === TEAM;
  const shared = await core.store.connections.list({ tenantId, userId: TEAM });
  return shared.some(({ provider }) => rights.providers.includes(provider));
}

/** Where the owner already has a connection under the new IDs, that one stays unless it is in a worse state. */
export async function moveConnection(core: Core, row: ConnectionRow, owner: Owner): Promise<void> {
  const connectionKey = { ...owner, provider: row.provider };
  const grant = openIfIntact<Grant>(core, "connection", row);
  const rival = await findConnection(core, connectionKey);
  if (rival?.id === row.id) return; // Another instance has just moved it.
  const fitness = ({ state, suspendedAt }: ConnectionRow): number =>
    (state === "active" ? 2 : 0) + (suspendedAt === null ? 1 : 0);
  const loser = !grant || (rival && fitness(rival) >= fitness(row)) ? row : rival;
  if (loser) await disconnectRows(core, [loser], { actor: platformActor(row.tenantId), detail: "merged" });
  const moved = await core.store.atomically(async (tables) => {
    if (grant && loser !== row) {
      const record = { ...owner, ...sealRow(core, "connection", connectionKey, grant) };
      if (!(await tables.sealed.replace("connection", row, record))) return false;
      // Where the provider names no account, the owner stands for it.
      if (!grant.account)
        await tables.connections.update({ id: row.id }, { accountHash: accountHash(connectionKey, grant) });
    }
    return moveRevocations(core, tables, row, connectionKey);
  });
  if (moved && loser !== row)
    core.audit.record("moved", connectionKey, { actor: platformActor(row.tenantId), detail: row.tenantId });
}

/** Left behind, a grant that waits for its owner's connection to end would be revoked, and could end that one too. */
async function moveRevocations(core: Core, tables: Tables, from: ConnectionKey, to: ConnectionKey): Promise<boolean> {
  for (const row of await tables.mentions.revocations(from, "", BATCH)) {
    const queued = openIfIntact<QueuedRevocation>(core, "revocation", row);
    if (!queued) continue;
    const record = { ...ownerOf(to), ...sealRow(core, "revocation", to, queued) };
    if (!(await tables.sealed.replace("revocation", row, record))) return false;
    // Its next attempt finds out what it waits for now.
    if (row.waitsFor !== null) await tables.revocations.update(row, { waitsFor: null, dueAt: core.now() });
  }
  return true;
}

async function dropUnfinished(core: Core, filter: OwnerFilter, why: string): Promise<void> {
  await core.store.tickets.cancelAll(filter);
  for (const row of await core.store.pending.list(filter)) await discardPending(core, row, why);
}
