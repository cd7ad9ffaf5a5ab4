// One connection that a caller needs.

import { VaultError } from "../../errors.ts";
import { type ConnectionKey, TEAM } from "../../owner.ts";
import { actsAsApp } from "../../providers/provider.ts";
import type { Core } from "../core.ts";
import { declared } from "../registry/providers.ts";

/** A provider's ID, or the ID with scopes beyond the configured ones, or the team's account at that provider. */
export type NeedSpec<Id extends string = string> =
  | Id
  | { readonly provider: Id; readonly scopes?: readonly string[]; readonly team?: false }
  | { readonly provider: Id; readonly team: true };

export interface Need {
  provider: string;
  /** Beyond the provider's configured ones. */
  scopes: readonly string[];
  team: boolean;
}

export function needOf(provider: string, { scopes = [], team = false }: Partial<Need> = {}): Need {
  // The order of these fields is part of a requirement's stored key.
  return { provider, scopes, team };
}

/** Checks what a developer passed. Throws `unknown_provider` or `invalid_argument`. */
export function readNeed(core: Core, spec: NeedSpec): Need {
  const given = typeof spec === "string" ? { provider: spec, team: false } : spec;
  const { id, name, oauth } = declared(core, given.provider);
  if (actsAsApp(oauth) && !given.team) {
    const message = `${name} has only a team account. Ask for it with { provider: "${id}", team: true }.`;
    throw new VaultError("invalid_argument", message);
  }
  return needOf(id, { scopes: ("scopes" in given && given.scopes) || [], team: given.team === true });
}

/** Without a `userId` there is no person, and only the team's account can be meant. */
export function connectionKeyFor(
  { tenantId, userId }: { tenantId: string; userId?: string },
  need: Need,
): ConnectionKey {
  const owner = need.team ? TEAM : userId;
  if (owner === undefined)
    throw new VaultError("invalid_argument", "No person is acting, so none can lend an account.");
  return { tenantId, userId: owner, provider: need.provider };
}
