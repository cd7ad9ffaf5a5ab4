// Connecting at a developer's word, for a bot on any chat platform. The code still proves whose the browser is.

import { VaultError } from "../../errors.ts";
import { secureUrl } from "../../net/address.ts";
import type { Grant } from "../../oauth/grant.ts";
import { TEAM } from "../../owner.ts";
import type { Core } from "../core.ts";
import { findConnection } from "../records/connections.ts";
import { openIfIntact } from "../records/sealing.ts";
import { type NamedOwner, type OwnerRef, readConnectionKey, readOwner } from "../registry/owners.ts";
import type { OnConnected } from "./activate.ts";
import { createLink } from "./consent.ts";
import { confirm } from "./pending.ts";

export interface LinkOptions {
  /** Beyond the provider's configured ones. */
  scopes?: readonly string[];
  /** Shown beside the IDs on the page with the code, so that people can tell whom they are about to connect. */
  names?: { person?: string; workspace?: string };
  /** Where the last page's button leads: the conversation. */
  returnUrl?: string;
}

export type ConfirmResult<Id extends string = string> =
  | { status: "connected"; provider: Id; account: string | undefined; withheld: string[] }
  | { status: "wrong"; triesLeft: number }
  | { status: "nothing_pending" | "not_admin" | "not_a_code" };

/** Throws `VaultError`. */
export async function connectUrl(core: Core, owner: NamedOwner, options: LinkOptions = {}): Promise<string> {
  const { tenantId, userId, provider } = readConnectionKey(core, owner);
  const { scopes = [], names } = options;
  const returnUrl = secureUrl(options.returnUrl ?? "")?.href;
  if (options.returnUrl !== undefined && !returnUrl) {
    throw new VaultError("invalid_argument", "returnUrl must be an https:// address.");
  }
  if (!Array.isArray(scopes)) throw new VaultError("invalid_argument", "scopes must be an array.");
  const forTeam = userId === TEAM;
  // What was approved before is asked for again, or reconnecting would take it away.
  const row = await findConnection(core, { tenantId, userId, provider });
  const approved = (row && openIfIntact<Grant>(core, "connection", row)?.requestedScopes) ?? [];
  return createLink(core, {
    person: { tenantId, userId, teamId: row?.teamId || tenantId },
    provider,
    forTeam,
    extraScopes: [...new Set([...approved, ...scopes])],
    returnUrl,
    names: {
      ...(names?.person && !forTeam && { person: labelled(names.person, userId) }),
      ...(names?.workspace && { workspace: labelled(names.workspace, tenantId) }),
    },
  });
}

/** Throws `VaultError`. What was typed is never a reason to. */
export async function confirmCode(
  core: Core,
  onConnected: OnConnected,
  given: OwnerRef & { code: string },
): Promise<ConfirmResult> {
  const owner = readOwner(given);
  const code = String(given.code)
    .normalize("NFKC")
    .replace(/[\s\p{Cf}"'`*‘’“”-]/gu, "");
  if (!/^\d{6}$/.test(code)) return { status: "not_a_code" };
  const result = await confirm(core, owner, code);
  if (result.status !== "connected") return result;
  await core.work.attempt("resuming", () => onConnected(result.connected));
  const { provider, account, withheld } = result.connected;
  return { status: "connected", provider, account, withheld };
}

/** The ID is always shown, because anyone can take another person's display name. Nor may a name reverse its letters. */
export function labelled(name: string, id: string): string {
  return `${String(name)
    .replace(/\p{Cf}/gu, "")
    .slice(0, 80)} (${id})`;
}
