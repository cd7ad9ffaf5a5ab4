// How a person stands with each provider, for showing to them.

import { hasCode } from "../../errors.ts";
import type { Grant } from "../../oauth/grant.ts";
import type { Owner } from "../../owner.ts";
import { actsAsApp, type Provider } from "../../providers/provider.ts";
import type { Scope } from "../../store/connections.ts";
import type { Core } from "../core.ts";
import type { Cause } from "../notices.ts";
import { pauseText } from "../pauses.ts";
import { openIfIntact } from "../records/sealing.ts";
import { causeOf, requireOrigin, requireScopes, troubleOf } from "../refresh/connection-state.ts";
import { declared, offeredTo } from "../registry/providers.ts";

/** One provider, as one person stands with it. */
export interface ConnectionStatus {
  provider: string;
  service: string;
  problem?: Cause;
  /** Says what is paused, and who can lift that. */
  pause?: string;
  account?: string;
  lastUsedAt?: number;
}

/** The providers that a tenant's people can connect. */
export async function connectable(core: Core, tenantId: string): Promise<Provider[]> {
  return (await offeredTo(core, tenantId)).filter(({ oauth }) => !actsAsApp(oauth));
}

/** Adds the providers that are closed to the tenant by now, but at which there is still something to end. */
export async function withLeftovers(core: Core, filter: Scope, offered: Provider[]): Promise<Provider[]> {
  const closed = [...core.clients.keys()].filter((id) => !offered.some((provider) => provider.id === id));
  const counts = await Promise.all(closed.map((provider) => core.store.connections.count({ ...filter, provider })));
  return [...offered, ...closed.filter((_id, index) => counts[index]).map((id) => declared(core, id))];
}

export async function statusesOf(core: Core, { tenantId, userId }: Owner): Promise<ConnectionStatus[]> {
  const rows = await core.store.connections.list({ tenantId, userId });
  const pauses = await core.pauses.list();
  return (await connectable(core, tenantId)).map((offered) => {
    const { id: provider, name: service } = offered;
    const row = rows.find((candidate) => candidate.provider === provider);
    const pause = pauseText(pauses, { tenantId, userId, provider });
    if (!row) return { provider, service, pause, problem: "not_connected" };
    const grant = openIfIntact<Grant>(core, "connection", row);
    const status = { provider, service, pause, account: grant?.account?.name, lastUsedAt: core.audit.lastUse(row) };
    try {
      if (grant) requireOrigin(offered, { row, grant });
      if (grant) requireScopes(core, offered, { row, grant });
      return { ...status, problem: grant ? troubleOf(row) : "expired" };
    } catch (error) {
      if (!hasCode(error, "needs_connection")) throw error;
      return { ...status, problem: causeOf(error) };
    }
  });
}
