// Owners as a developer names them.

import { VaultError } from "../../errors.ts";
import { type ConnectionKey, ID_RULE, isId, type Owner, TEAM } from "../../owner.ts";
import type { Core } from "../core.ts";
import { declared } from "./providers.ts";

/** A person, or with `team` the account that a tenant shares. */
export type OwnerRef = { tenantId: string } & ({ userId: string; team?: false } | { team: true; userId?: undefined });

export type NamedOwner<Id extends string = string> = { tenantId: string; provider: Id } & (
  | { userId: string; team?: false }
  | { team: true }
);

/** Checks what a developer passed. Throws `invalid_argument`. */
export function readOwner(given: { tenantId: string; userId?: string; team?: boolean }): Owner {
  const { tenantId, userId, team } = given ?? {};
  if (isId(tenantId) && team === true && userId === undefined) return { tenantId, userId: TEAM };
  if (isId(tenantId) && team !== true && isId(userId)) return { tenantId, userId };
  const message = `Name the owner with a tenantId, and either a userId or team: true. An ID is ${ID_RULE}.`;
  throw new VaultError("invalid_argument", message);
}

/** As `readOwner`. Also throws `unknown_provider`. */
export function readConnectionKey(core: Core, given: NamedOwner): ConnectionKey {
  const { tenantId, userId } = readOwner(given);
  return { tenantId, userId, provider: declared(core, given.provider).id };
}

/** An owner as a developer would name it. */
export function ownerRef({ tenantId, userId }: Owner): OwnerRef {
  return userId === TEAM ? { tenantId, team: true } : { tenantId, userId };
}
