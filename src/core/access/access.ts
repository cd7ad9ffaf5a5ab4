// The one way to a connection, for listeners, jobs and the HTTP API alike. Each of those adds only its authentication.

import { hasCode, VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { blankGrant } from "../../oauth/grant.ts";
import { cameFrom, isDevelopersClient } from "../../oauth/origin.ts";
import type { ConnectionKey } from "../../owner.ts";
import { actsAsApp, type Provider } from "../../providers/provider.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import type { Core } from "../core.ts";
import { disconnectRows } from "../lifecycle/disconnect.ts";
import type { Cause } from "../notices.ts";
import { findConnection, newConnection, type OpenedConnection } from "../records/connections.ts";
import {
  causeOf,
  current,
  openUsable,
  refreshFailure,
  requireOrigin,
  requireScopes,
  troubleOf,
} from "../refresh/connection-state.ts";
import { clientFor, clientForNewGrant, notOpen } from "../registry/providers.ts";
import { connectionKeyFor, type Need } from "./needs.ts";

/** Whose connections are within a caller's reach. */
export interface Principal {
  tenantId: string;
  /** Without one, only the team's are. */
  userId?: string;
  /** Whoever runs the app chose this tenant. One that merely installed it is not vouched for. */
  isVouchedFor: boolean;
  /** The platform does not say whether they are a member of it, so its account is closed to them. */
  mayBeGuest?: boolean;
  log: Logger;
}

export interface NeedsConsent {
  status: "needs_consent";
  need: Need;
  reason: Cause;
  /** What a new consent must ask for. */
  consent: Need;
  error: VaultError;
}

export type Access =
  | { status: "ready"; need: Need; opened: OpenedConnection }
  | NeedsConsent
  /** The tenant may not use this provider, so connecting would not help. */
  | { status: "forbidden"; need: Need; error: VaultError };

/**
 * Checks the tenant's right to the provider, the connection's state and its scopes, with one read and no call to the
 * provider. Every call on a `Connection` comes through here. Throws only for faults, and for `scope_refused`.
 */
export async function checkAccess(core: Core, caller: Principal, need: Need): Promise<Access> {
  const key = connectionKeyFor(caller, need);
  let { provider } = await clientFor(core, key);
  if (!isOpenTo(provider, caller)) return { status: "forbidden", need, error: notOpen(provider, caller.tenantId) };
  if (need.team && caller.mayBeGuest) {
    const message = "The team's account is closed, since this app cannot tell members from guests. It needs tenantOf.";
    return {
      status: "forbidden",
      need,
      error: new VaultError("tenant_not_allowed", message, { provider: provider.id }),
    };
  }
  let opened: OpenedConnection | undefined;
  try {
    const isApps = need.team && actsAsApp(provider.oauth);
    // Nobody consents to the app's own account, so its first call is what discovers an MCP server.
    if (isApps && provider.mcp && !isDevelopersClient(provider)) ({ provider } = await clientForNewGrant(core, key));
    const readAt = Date.now();
    const row = await findConnection(core, key);
    opened = isApps ? await openAppsOwn(core, key, provider, row) : openUsable(core, key, row);
    opened.readAt = readAt;
    requireOrigin(provider, opened);
    // Only an admin can widen the team's grant, and what works without the new scope should not stop until then.
    if (!need.team) requireScopes(core, provider, opened, need.scopes);
    return { status: "ready", need, opened };
  } catch (error) {
    if (!hasCode(error, "needs_connection", "decrypt_failed")) throw error;
    if (error.code === "decrypt_failed") caller.log.error({ ...key }, "a stored record is unreadable");
    return unconnected(need, error, opened);
  }
}

function unconnected(need: Need, error: VaultError, opened: OpenedConnection | undefined): NeedsConsent {
  // What was approved before is asked for again, or two listeners would keep taking each other's scopes away.
  const scopes = [...new Set([...(opened?.grant.requestedScopes ?? []), ...need.scopes])];
  return { status: "needs_consent", need, reason: causeOf(error), consent: { ...need, scopes }, error };
}

/** As `checkAccess`, once a call has thrown `needs_connection`. A connection that is let in only to be refused now lacks too. */
export async function recheckAccess(core: Core, caller: Principal, need: Need): Promise<Access> {
  const access = await checkAccess(core, caller, need);
  if (access.status !== "ready" || troubleOf(access.opened.row) !== "refused") return access;
  return { ...unconnected(need, refreshFailure(core, access.opened.row), access.opened), reason: "refused" };
}

/** For a caller that cannot prompt. */
export function openedOrThrow(access: Access): OpenedConnection {
  if (access.status === "ready") return access.opened;
  throw access.error;
}

/** Anyone may be able to install the app, so its own account is not open to a tenant that nobody chose. */
export function isOpenTo({ tenants, oauth }: Provider, caller: Pick<Principal, "tenantId" | "isVouchedFor">): boolean {
  return tenants?.includes(caller.tenantId) ?? (!actsAsApp(oauth) || caller.isVouchedFor);
}

/** A provider with the client-credentials grant gets its team connection on first use. */
async function openAppsOwn(
  core: Core,
  key: ConnectionKey,
  provider: Provider,
  row?: ConnectionRow,
): Promise<OpenedConnection> {
  if (row) {
    const opened = openUsable(core, key, row);
    const { clientId = provider.client.id } = opened.grant.origin ?? {};
    if (cameFrom(provider, opened.grant) && clientId === provider.client.id) return opened;
    // Nobody can reconnect the app's own account, so after a change of server or client it starts afresh.
    await disconnectRows(core, [row], { actor: "upkeep", detail: "settings_changed" });
  }

  // The row starts with an expired token, so the refresh lease decides which instance fetches the first one.
  await core.store.atomically(async ({ connections }) => {
    await connections.add(newConnection(core, key, "", blankGrant(provider, provider.oauth.scopes)));
    return true;
  });
  return current(core, key);
}
