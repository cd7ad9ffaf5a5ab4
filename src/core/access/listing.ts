// Who is connected, for a developer's own code.

import { setImmediate as nextTurn } from "node:timers/promises";
import { hasCode, VaultError } from "../../errors.ts";
import { accountOf, type Grant } from "../../oauth/grant.ts";
import { type ConnectionKey, ID_RULE, isId, TEAM } from "../../owner.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import type { Core } from "../core.ts";
import { openIfIntact } from "../records/sealing.ts";
import { requireOrigin, requireScopes, type Trouble, troubleOf } from "../refresh/connection-state.ts";
import { type OwnerRef, ownerRef } from "../registry/owners.ts";
import { clientFor, declared } from "../registry/providers.ts";
import { isOpenTo } from "./access.ts";

const PAGE_SIZE = 500;

export interface ListFilter<Id extends string = string> {
  tenantId?: string;
  userId?: string;
  provider?: Id;
}

/** One connection, without its secrets. It can be passed wherever an owner is wanted. */
export type ListedConnection<Id extends string = string> = OwnerRef & {
  provider: Id;
  /** `active`, or why not. `not_allowed`: the provider is no longer set up, or no longer open to this tenant. */
  state: "active" | Exclude<Trouble, "not_connected"> | "not_allowed";
  account: { id: string; name: string } | undefined;
  connectedAt: Date;
  lastUsedAt: Date;
};

/** A filter is checked at once, and no row is read until the first is asked for. Throws `VaultError`. */
export function listConnections(core: Core, filter: ListFilter = {}): AsyncIterable<ListedConnection> {
  const { tenantId, userId, provider } = filter;
  if ([tenantId, userId].some((id) => id !== undefined && !isId(id))) {
    throw new VaultError("invalid_argument", `A tenantId or a userId is ${ID_RULE}.`);
  }
  // A misspelt filter would list everyone, perhaps for a loop that disconnects.
  if (Object.keys(filter).some((name) => !["tenantId", "userId", "provider"].includes(name))) {
    throw new VaultError("invalid_argument", "list() takes only tenantId, userId and provider.");
  }
  const scope = { tenantId, userId, provider: provider === undefined ? undefined : declared(core, provider).id };
  return {
    async *[Symbol.asyncIterator]() {
      for (let after: ConnectionKey | undefined; ; await nextTurn()) {
        const rows = await core.store.bulk.page(scope, after, PAGE_SIZE);
        for (const row of rows) yield await describe(core, row);
        if (rows.length < PAGE_SIZE) return;
        after = rows.at(-1);
      }
    },
  };
}

async function describe(core: Core, row: ConnectionRow): Promise<ListedConnection> {
  const grant = openIfIntact<Grant>(core, "connection", row);
  const account = grant && accountOf(grant);
  return {
    ...ownerRef(row),
    provider: row.provider,
    state: await stateIn(core, row, grant),
    account: account && { id: account.id, name: account.name },
    connectedAt: new Date(row.connectedAt),
    lastUsedAt: new Date(core.audit.lastUse(row)),
  };
}

/** What the door would find, without calling the provider. */
async function stateIn(core: Core, row: ConnectionRow, grant: Grant | undefined): Promise<ListedConnection["state"]> {
  const provider = core.clients.has(row.provider) ? (await clientFor(core, row)).provider : undefined;
  if (!provider || !isOpenTo(provider, { tenantId: row.tenantId, isVouchedFor: true })) return "not_allowed";
  let trouble = grant ? troubleOf(row) : "expired";
  try {
    if (grant && !trouble) requireOrigin(provider, { row, grant });
    if (grant && !trouble && row.userId !== TEAM) requireScopes(core, provider, { row, grant });
  } catch (error) {
    if (!hasCode(error, "needs_connection")) throw error;
    trouble = error.reason ?? "expired";
  }
  return trouble === "not_connected" ? "expired" : (trouble ?? "active");
}
