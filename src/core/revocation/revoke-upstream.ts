// One attempt to end a grant at its provider.

import type { OAuthClient } from "../../oauth/client.ts";
import type { Grant } from "../../oauth/grant.ts";
import { accountServer, cameFrom, originOf } from "../../oauth/origin.ts";
import type { Failure } from "../../oauth/refusal.ts";
import { ownerOf } from "../../owner.ts";
import { actsAsApp } from "../../providers/provider.ts";
import type { RevocationRow } from "../../store/queued-grants.ts";
import type { Core } from "../core.ts";
import { accountHash, findConnection } from "../records/connections.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";
import { clientFor } from "../registry/providers.ts";

/**
 * - `revoked`: the provider has ended the grant, and every earlier one that waited for it.
 * - `pending`: it has not answered yet, and will be asked again.
 * - `shared`: asking would end another connection to the same account, so it waits until that one ends.
 * - `unconfirmed`: it was asked, but may have issued a newer token that never reached us.
 * - `unsupported`: it has no way to revoke, or the record was unreadable.
 */
export type RevocationStatus = "revoked" | "pending" | "shared" | "unconfirmed" | "unsupported";

/** A revocation's sealed content. */
export interface QueuedRevocation {
  grant: Grant;
  /** After a breach the grant is revoked even if that ends another. */
  force: boolean;
  /** A refresh was `running`, or its reply was `lost`, so a newer token than this one may exist. */
  doubt?: "running" | "lost";
  /** The exchange failed before its account was known. */
  unidentified?: boolean;
  /** An import replaced it, perhaps with a later token of the same grant. It is held while its owner is connected. */
  waitsForOwner?: boolean;
  /** Whose settings it came from, once the row itself no longer names its tenant. */
  tenantId?: string;
}

export interface Attempt {
  status: RevocationStatus;
  /** Why it is still pending. */
  problem?: string;
  /** What a `shared` one waits for, and what any other releases: the account where revoking ends its other grants. */
  accountHash?: string;
}

const IMPORT_IDENTIFY_ATTEMPTS = 3;

export async function revokeUpstream(core: Core, row: RevocationRow): Promise<Attempt> {
  const queued = openIfIntact<QueuedRevocation>(core, "revocation", row);
  const client = await clientFor(core, { ...row, tenantId: queued?.tenantId ?? row.tenantId });
  const { revokeEndsAccount, revokeNeedsAccessToken } = client.provider.oauth;
  if (!queued) return { status: "unsupported" };
  if (!cameFrom(client.provider, queued.grant)) {
    const waits = await isWorthKeeping(client, queued.grant);
    return waits ? { status: "pending", problem: "settings_changed" } : { status: "unsupported" };
  }
  if (!(await client.canRevoke())) return { status: "unsupported" };

  const isImport = queued.grant.unidentified !== undefined;
  const needsAccount = (queued.unidentified || isImport) && revokeEndsAccount && !queued.force;
  const ownerHash = accountHash(row, { ...queued.grant, account: undefined });
  const successor = (queued.waitsForOwner || (isImport && needsAccount)) && (await findConnection(core, row));
  if (successor) return { status: "shared", accountHash: revokeEndsAccount ? successor.accountHash : ownerHash };
  if (needsAccount) {
    const problem = await findAccount(core, client, row, queued);
    // Another system's grant may never say whose it is, and must be revoked all the same.
    if (problem && !(isImport && row.attempts >= IMPORT_IDENTIFY_ATTEMPTS)) return { status: "pending", problem };
  }
  const hash = accountHash(row, queued.grant);
  const about = { accountHash: revokeEndsAccount ? hash : queued.grant.importMarks && ownerHash };
  // A provider that has become a per-tenant one has grants of one account under two hashes.
  const hashes = [undefined, accountServer(client.provider)].map((server) =>
    accountHash(row, { ...queued.grant, accountServer: server }),
  );
  for (const each of queued.force ? [] : new Set([hash, ...hashes])) {
    if (await isShared(core, each, queued.grant, revokeEndsAccount)) return { ...about, status: "shared" };
  }
  // Release 1.1 named a tenant's server without its endpoints.
  const earlier = accountHash(row, { ...queued.grant, accountServer: queued.grant.accountServer?.split(" ")[0] });
  const siblings = earlier === hash || queued.force ? [] : await core.store.connections.ofAccount(earlier);
  if (revokeEndsAccount && siblings.some(({ tenantId }) => tenantId === row.tenantId))
    return { ...about, status: "shared" };

  // Whatever the expiry says: an access token that was ended early would be disowned, and its grant live on.
  if ((revokeNeedsAccessToken || queued.doubt === "lost") && queued.grant.refreshToken) {
    const failure = await renewQueued(core, client, row, queued);
    if (failure?.kind === "dead" && !queued.doubt) return { ...about, status: "revoked" };
    const mayWork = failure?.kind === "transient" || (revokeNeedsAccessToken && failure?.kind !== "dead");
    if (failure && mayWork) return { ...about, status: "pending", problem: failure.code };
  }
  const problem = await client.revoke(queued.grant);
  return { ...about, status: problem ? "pending" : queued.doubt ? "unconfirmed" : "revoked", problem };
}

/**
 * Whether a grant that a change of settings left behind should wait for its own to return. Not if it is a pasted token,
 * or the app's own and short-lived, or from a server that cannot revoke.
 */
async function isWorthKeeping(client: OAuthClient, { origin, refreshToken }: Grant): Promise<boolean> {
  if (origin?.clientId === "" || (actsAsApp(client.provider.oauth) && !refreshToken)) return false;
  return origin?.server !== originOf(client.provider).server || client.canRevoke();
}

/** Renews the grant in `queued` and in its row. */
function renewQueued(
  core: Core,
  client: OAuthClient,
  row: RevocationRow,
  queued: QueuedRevocation,
): Promise<Failure | undefined> {
  const renew = async (): Promise<Failure | undefined> => {
    // Stored first, in case this process ends before the reply comes.
    await save(core, row, { ...queued, doubt: "lost" });
    const { grant, failure } = await client.renew(queued.grant);
    Object.assign(queued, grant ? { grant, doubt: undefined } : failure?.outcomeUnknown && { doubt: "lost" });
    await core.work.persist(core.log, () => save(core, row, queued));
    return failure;
  };
  return core.work.protect(renew());
}

/** Until its account is known, revoking a grant could end any working connection. Gives a word for why to wait. */
async function findAccount(
  core: Core,
  client: OAuthClient,
  row: RevocationRow,
  queued: QueuedRevocation,
): Promise<string | undefined> {
  const { connections, pending } = core.store;
  const scope = { provider: row.provider };
  if ((await connections.list(scope, 1)).length + (await pending.list(scope, 1)).length === 0) return undefined;
  if ((row.attempts > 1 || !queued.grant.accessToken) && queued.grant.refreshToken) {
    const failure = await renewQueued(core, client, row, queued);
    if (failure) return failure.code;
  }
  const { grant, failure } = await client.identify(queued.grant, queued.grant.unidentified?.reply);
  if (failure && !grant.account) return failure.code;
  await save(core, row, Object.assign(queued, { grant: { ...grant, unidentified: undefined }, unidentified: false }));
  return undefined;
}

async function save(core: Core, row: RevocationRow, queued: QueuedRevocation): Promise<boolean> {
  const { revocations, mentions } = core.store;
  if (await revocations.replace(row.id, { ...ownerOf(row), ...sealRow(core, "revocation", row, queued) })) return true;
  // An erasure may have filed it under another owner meanwhile, and a renewed token must follow it there.
  const moved = await mentions.revocation(row.id);
  return moved ? save(core, moved, nameless(row, queued)) : false;
}

/** What outlasts an erasure: the tenant, to find the provider, and the account's ID, to tell who shares it. */
export function nameless(row: RevocationRow, queued: QueuedRevocation): QueuedRevocation {
  const { grant, tenantId = row.tenantId } = queued;
  return { ...queued, tenantId, grant: { ...grant, account: grant.account && { ...grant.account, name: "" } } };
}

/** Checked at each attempt, since the account may have been connected again after the revocation was stored. */
async function isShared(core: Core, hash: string, grant: Grant, endsAccount = false): Promise<boolean> {
  const live = await core.store.connections.ofAccount(hash);
  if (endsAccount) return live.length > 0 || core.store.pending.existsFor(hash);
  const tokenOf = (held?: Grant): string | undefined => held?.refreshToken ?? held?.accessToken;
  return live.some((row) => tokenOf(openIfIntact<Grant>(core, "connection", row)) === tokenOf(grant));
}
