// What a request needs, and whether what its sender has is enough.
import { VaultError } from "../../errors.ts";
import { type ConnectionKey, TEAM } from "../../owner.ts";
import type { Core } from "../core.ts";
import { declared } from "../registry/providers.ts";
import type { Access, NeedsConsent } from "./access.ts";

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

export interface Requirement {
  mode: "all" | "any";
  needs: Need[];
  /** The same for the same needs on every instance, and stored with a waiting request so that it finds its listener. */
  key: string;
  /** Set where listeners with one key are run again separately: how many of them the request had reached before. */
  pass?: number;
}

/** What a request's replay is kept under while the request runs. */
export function replayKeyOf({ key, pass }: Requirement): string {
  return pass ? `${key}#${pass}` : key;
}

export function needOf(provider: string, { scopes = [], team = false }: Partial<Need> = {}): Need {
  // The order of these fields is part of a requirement's stored key.
  return { provider, scopes, team };
}

/** Checks what a developer passed. Throws `unknown_provider` or `invalid_argument`. */
export function readNeed(core: Core, spec: NeedSpec): Need {
  const given = typeof spec === "string" ? { provider: spec, team: false } : spec;
  const { id, name, oauth } = declared(core, given.provider);
  if (oauth.grant === "client_credentials" && !given.team) {
    const message = `${name} has only a team account. Ask for it with { provider: "${id}", team: true }.`;
    throw new VaultError("invalid_argument", message);
  }
  return needOf(id, { scopes: ("scopes" in given && given.scopes) || [], team: given.team === true });
}

/** Called when a listener is registered, so that a mistake stops the start rather than a command. */
export function requirementOf(core: Core, mode: Requirement["mode"], specs: readonly NeedSpec[]): Requirement {
  if (specs.length === 0) {
    throw new VaultError("invalid_argument", "Name at least one provider that the listener needs.");
  }
  const needs = specs.map((spec) => readNeed(core, spec));
  return { mode, needs, key: JSON.stringify([mode, needs]) };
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

/** Throws `tenant_not_allowed` if no amount of connecting would be enough. */
export function isEnough(mode: Requirement["mode"], accesses: Access[]): boolean {
  const closed = accesses.filter((one) => one.status === "forbidden");
  if (closed[0] && (mode === "all" || closed.length === accesses.length)) throw closed[0].error;
  const unconnected = needingConsent(accesses);
  if (mode === "all") return unconnected.length === 0;
  return (
    accesses.some(({ status }) => status === "ready") && !unconnected.some(({ reason }) => reason === "missing_scope")
  );
}

export function needingConsent(accesses: Access[]): NeedsConsent[] {
  return accesses.filter((one) => one.status === "needs_consent");
}

/** What to ask for next: one connection, since a request resumes after each, or a choice where any will do. */
export function nextToConnect(mode: Requirement["mode"], unconnected: NeedsConsent[]): NeedsConsent[] {
  const own = unconnected.filter(({ need }) => !need.team);
  const team = unconnected.find(({ need }) => need.team);
  if (team && (mode === "all" || own.length === 0)) return [team];
  const broken = own.filter(({ reason }) => reason !== "not_connected");
  if (mode === "any" && broken.length === 0) return own;
  return [...broken.filter(({ reason }) => reason === "missing_scope"), ...broken, ...own].slice(0, 1);
}
