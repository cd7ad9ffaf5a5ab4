// The one way to a connection, for listeners, jobs and the HTTP API alike. Each of those adds only its authentication.

import { hasCode, type VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { blankGrant, type Grant } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import { type ConnectionKey, TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import type { CallObserver } from "../calls/observe.ts";
import { widened } from "../consent/step-up.ts";
import type { Core } from "../core.ts";
import { disconnectRows } from "../lifecycle/disconnect.ts";
import { findConnection, newConnection, type OpenedConnection } from "../records/connections.ts";
import type { Cause } from "../refresh/connection-state.ts";
import {
  causeOf,
  current,
  openUsable,
  refreshFailure,
  requireOrigin,
  requireScopes,
  troubleOf,
} from "../refresh/connection-state.ts";
import { clientFor, notOpen } from "../registry/providers.ts";
import type { Approver } from "../requests/approval.ts";
import type { RunningRequest } from "../requests/running.ts";
import { connectionKeyFor, type Need, needOf } from "./needs.ts";

/** Who is acting, as established by Slack's signature, an API key or the developer's word. */
export interface Caller extends CallObserver {
  tenantId: string;
  /** Whose own connections are within reach. Without one, only the team's are. */
  userId?: string;
  /** Who the audit says it was: a person's ID, `key:<id>`, `job`, or `slack` for an event in which nobody acted. */
  actor: string;
  /** Whoever runs the app chose this tenant. One that merely installed it is not vouched for. */
  isVouchedFor: boolean;
  log: Logger;
  /** Where the person asked. */
  channelId?: string;
  /** The request that this caller is. A job has none, though it may be called from within one. */
  request?: RunningRequest;
  /** Set while it is known that only the replay under this key would run the caller again. */
  replayKey?: string;
  /** The person who acted, who is asked if the policy says so. */
  approver?: Approver;
  /** Told of each grant whose token is about to be sent. */
  onSend?: (grant: Grant) => void;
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
export async function checkAccess(core: Core, caller: Caller, need: Need): Promise<Access> {
  const key = connectionKeyFor(caller, need);
  const { provider } = await clientFor(core, key);
  if (!isOpenTo(provider, caller)) return { status: "forbidden", need, error: notOpen(provider, caller.tenantId) };
  let opened: OpenedConnection | undefined;
  try {
    const row = await findConnection(core, key);
    const isApps = need.team && provider.oauth.grant === "client_credentials";
    opened = isApps ? await openAppsOwn(core, key, provider, row) : openUsable(core, key, row);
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

/**
 * How those of the caller's connections stand now that its request has found dead, however the error was wrapped
 * afterwards. `needs` are those that it declared, with their scopes.
 */
export async function recheckUnusable(core: Core, caller: Caller, needs: Need[]): Promise<Access[]> {
  const found: Access[] = [];
  for (const { connectionKey: key, error } of caller.request?.unusable.values() ?? []) {
    const team = key.userId === TEAM;
    const isOwn = key.tenantId === caller.tenantId && (team || key.userId === caller.userId);
    if (!isOwn || !core.clients.has(key.provider)) continue;
    const need =
      needs.find((one) => one.provider === key.provider && one.team === team) ?? needOf(key.provider, { team });
    found.push(await recheckAccess(core, caller, widened(need, error)));
  }
  return found;
}

function unconnected(need: Need, error: VaultError, opened: OpenedConnection | undefined): NeedsConsent {
  // What was approved before is asked for again, or two listeners would keep taking each other's scopes away.
  const scopes = [...new Set([...(opened?.grant.requestedScopes ?? []), ...need.scopes])];
  return { status: "needs_consent", need, reason: causeOf(error), consent: { ...need, scopes }, error };
}

/** As `checkAccess`, once a call has thrown `needs_connection`. A connection that is let in only to be refused now lacks too. */
export async function recheckAccess(core: Core, caller: Caller, need: Need): Promise<Access> {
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
export function isOpenTo({ tenants, oauth }: Provider, caller: Pick<Caller, "tenantId" | "isVouchedFor">): boolean {
  return tenants?.includes(caller.tenantId) ?? (oauth.grant !== "client_credentials" || caller.isVouchedFor);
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
    if (cameFrom(provider, opened.grant)) return opened;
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
