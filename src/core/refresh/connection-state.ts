// Whether a connection may be used, and the errors that say why not.

import { type ConnectReason, VaultError } from "../../errors.ts";
import { blameProxy } from "../../net/proxy.ts";
import { missingScopes } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import { BOT, type ConnectionKey, chatName } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import { type ConnectionRow, REFUSALS_BEFORE_RECONNECT, type Suspension } from "../../store/connections.ts";
import type { Core } from "../core.ts";
import type { Cause } from "../notices.ts";
import { findConnection, type OpenedConnection, openConnection } from "../records/connections.ts";
import { providerName } from "../registry/providers.ts";

export type ConnectionState =
  | { status: "active" }
  /** The provider keeps refusing in a way that we cannot read. The grant is kept and tried, and Reconnect is offered. */
  | { status: "refused"; code: string }
  | { status: "dead" }
  | { status: "reauth" }
  /** The reason is unknown if release 1.0 suspended it. */
  | { status: "suspended"; reason: string | undefined };

/** Why an owner is offered Reconnect. */
export type Trouble = ConnectReason | "refused";

class SettingsChanged extends VaultError {}

/** The cause of a `needs_connection`. */
export function causeOf(error: VaultError): Cause {
  return error instanceof SettingsChanged ? "settings_changed" : (error.reason ?? "expired");
}

const REASONS = {
  active: undefined,
  refused: undefined,
  dead: "expired",
  reauth: "reauth_required",
  suspended: "suspended",
} as const;

export function stateOf(row: ConnectionRow): ConnectionState {
  if (row.suspendedAt !== null) return { status: "suspended", reason: row.suspendedFor ?? undefined };
  if (row.state !== "active") return { status: row.state === "dead" ? "dead" : "reauth" };
  return refusalsOf(row) >= REFUSALS_BEFORE_RECONNECT
    ? { status: "refused", code: row.refusal ?? "" }
    : { status: "active" };
}

/** The changes that count an unclassified refusal. The one that makes a connection `refused` also tells its owner. */
export function oneMoreRefusal(core: Core, row: ConnectionRow, refusal: string): Partial<ConnectionRow> {
  const refusals = refusalsOf(row) + 1;
  return {
    failures: row.failures + 1,
    refusals,
    refusal,
    ...(refusals === REFUSALS_BEFORE_RECONNECT && { notifyAt: core.now() }),
  };
}

/** Release 1.0 clears only `failures` when a refresh succeeds. */
function refusalsOf({ refusals, failures }: ConnectionRow): number {
  return Math.min(refusals, failures);
}

function whyUnusable(row: ConnectionRow | undefined): ConnectReason | undefined {
  return row ? REASONS[stateOf(row).status] : "not_connected";
}

export function troubleOf(row: ConnectionRow): Trouble | undefined {
  return stateOf(row).status === "refused" ? "refused" : whyUnusable(row);
}

const suspensions = (chat: string): Record<Suspension, string> => ({
  no_longer_served: `the ${chat} app no longer serves its owner's workspace. Adding the app there restores it.`,
  deactivated: `${chat} reported its owner as deactivated. It is restored if ${chat} confirms that they are active.`,
  uninstalled: `the ${chat} app was removed. Reinstalling the app restores it.`,
});

const problems = (chat: string, suspendedFor: string | null | undefined): Record<ConnectReason, string> => ({
  not_connected: `is not connected. Its owner can connect it in ${chat}.`,
  expired: `no longer accepts this connection. Its owner must reconnect in ${chat}.`,
  reauth_required: `must be authorized again, at an admin's request. Its owner must reconnect in ${chat}.`,
  missing_scope: `has not been asked for every permission needed. Its owner must reconnect in ${chat}.`,
  suspended: `is suspended here, because ${suspensions(chat)[suspendedFor as Suspension] ?? `the ${chat} app was removed, or no longer serves its owner.`}`,
});

function needsConnection(
  core: Core,
  { tenantId, provider }: ConnectionKey,
  reason: ConnectReason,
  suspendedFor?: string | null,
): VaultError {
  const problem = problems(chatName(tenantId), suspendedFor)[reason];
  return new VaultError("needs_connection", `${providerName(core, provider)} ${problem}`, {
    provider,
    reason,
  });
}

/** Opens a row that is fit for use. Throws `needs_connection`. */
export function openUsable(core: Core, key: ConnectionKey, row: ConnectionRow | undefined): OpenedConnection {
  const reason = whyUnusable(row);
  if (!row || reason) throw needsConnection(core, key, reason ?? "not_connected", row?.suspendedFor);
  return openConnection(core, row);
}

/** Reads the connection as it is now. Throws `needs_connection`. */
export async function current(core: Core, key: ConnectionKey): Promise<OpenedConnection> {
  return openUsable(core, key, await findConnection(core, key));
}

/** Throws `needs_connection` for a grant from another server or client. It is kept, in case the settings go back. */
export function requireOrigin(provider: Provider, { grant }: OpenedConnection): void {
  if (cameFrom(provider, grant)) return;
  const message = `${provider.name} is now set up with another server or OAuth app than this connection came from. Its owner must reconnect.`;
  throw new SettingsChanged("needs_connection", message, { provider: provider.id, reason: "reauth_required" });
}

/**
 * Throws `needs_connection` if a scope is lacking that the provider was never asked for. One that it was asked for
 * and withheld is not asked for again, which would loop: among `extra` it is `scope_refused`, and among the
 * configured scopes it is left to the API to mind.
 */
export function requireScopes(
  core: Core,
  provider: Provider,
  { row, grant }: OpenedConnection,
  extra: readonly string[] = [],
): void {
  const missing = missingScopes(provider, grant, [...provider.oauth.scopes, ...extra]);
  if (missing.some((scope) => !grant.requestedScopes.includes(scope))) {
    throw needsConnection(core, row, "missing_scope");
  }
  const refused = missing.filter((scope) => extra.includes(scope));
  if (refused.length === 0) return;
  throw new VaultError(
    "scope_refused",
    `${provider.name} did not grant a permission that this needs: ${refused.join(", ")}. Once it can be granted there, connect again.`,
    { provider: provider.id },
  );
}

/** The error for a connection whose last refresh failed. */
export function refreshFailure(core: Core, row: ConnectionRow): VaultError {
  const { provider, fault, refusal } = row;
  const name = providerName(core, provider);
  // Nobody can reconnect a bot's token, and taking this for an uninstall would suspend everyone.
  if (stateOf(row).status === "refused" && row.userId !== BOT) {
    const message = `${name} keeps refusing this connection (${refusal}). Its owner can reconnect in ${chatName(row.tenantId)}.`;
    return new VaultError("needs_connection", message, { provider, reason: "expired" });
  }
  if (fault) {
    const message =
      blameProxy(fault, name)?.concat(" The connection is kept.") ??
      `${name} refused this app (${fault}). The connection is kept: whoever runs the app must check its ${name} settings.`;
    return new VaultError("provider_misconfigured", message, { provider });
  }
  if (refusalsOf(row) === 0) return notAnswering(core, provider);
  const message = `${name} refused to renew this connection (${refusal}). It is kept: try again in a moment.`;
  return new VaultError("provider_unavailable", message, { provider });
}

export function notAnswering(core: Core, provider: string): VaultError {
  const message = `${providerName(core, provider)} is not answering right now. The connection is kept: try again in a moment.`;
  return new VaultError("provider_unavailable", message, { provider });
}
