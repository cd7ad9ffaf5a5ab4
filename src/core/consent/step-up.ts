// An MCP server says in the middle of a call which scopes it needs (RFC 6750 §3.1).

import { VaultError } from "../../errors.ts";
import { challengeOf } from "../../oauth/challenge.ts";
import { secretsOf } from "../../oauth/requests.ts";
import { type Owner, TEAM } from "../../owner.ts";
import { actsAsApp, type Provider } from "../../providers/provider.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { Tickets } from "../records/tickets.ts";

/** The grants that were found wanting. A server that names a new scope each time must not keep a person consenting. */
const insufficientScopes = new Tickets<{ provider: string; connectionId: string; scopes: string[] }>("step-up", {
  lifeMs: 10 * MINUTE,
});
const MAX_STEP_UPS = 3;
const MAX_NOTES = 20;

class MoreScopesNeeded extends VaultError {
  readonly scopes: readonly string[];

  constructor({ id, name }: Provider, scopes: readonly string[]) {
    const message = `${name} needs more permissions for this call, and did not carry it out. Its owner must reconnect.`;
    super("needs_connection", message, { provider: id, reason: "missing_scope" });
    this.scopes = scopes;
  }
}

/** All that the next consent must ask for, if this error came from `insufficient_scope`. Otherwise nothing. */
export function scopesWantedBy(error: unknown): readonly string[] {
  return error instanceof MoreScopesNeeded ? error.scopes : [];
}

/** What an owner's calls have lately been found to want. Every new link asks for it, whoever makes the link. */
export async function scopesLatelyWanted(core: Core, owner: Owner, { id, mcp }: Provider): Promise<string[]> {
  const notes = mcp ? await insufficientScopes.list(core, owner) : [];
  return notes.flatMap(({ content }) => (content.provider === id ? content.scopes : []));
}

/** A need, with the scopes that a call on its connection has turned out to want. */
export function widened<Need extends { scopes: readonly string[] }>(need: Need, error: unknown): Need {
  return { ...need, scopes: [...new Set([...need.scopes, ...scopesWantedBy(error)])] };
}

/**
 * If a reply says `insufficient_scope`, throws `needs_connection`, or `scope_refused` where asking again would not
 * help. The grant goes on serving other calls.
 */
export async function stepUpIfAsked(
  core: Core,
  provider: Provider,
  { row, grant }: OpenedConnection,
  response: Response,
): Promise<void> {
  if (!provider.mcp || response.status !== 403) return;
  const challenge = await challengeOf(response, secretsOf(provider, grant));
  if (challenge?.error !== "insufficient_scope" || challenge.scopes.length === 0) return;
  await response.body?.cancel();
  const refused = (next: string): VaultError => {
    const message = `${provider.name} wants more permissions for this call: ${challenge.scopes.join(", ")}. ${next}`;
    return new VaultError("scope_refused", message, { provider: provider.id });
  };
  if (challenge.scopes.every((scope) => grant.requestedScopes.includes(scope))) {
    throw refused("They have been asked for already. Once they can be granted there, connect again.");
  }
  if (actsAsApp(provider.oauth)) throw refused("Add them to the provider's scopes.");
  if (row.userId === TEAM) throw refused("Add them to the provider's scopes, then share the team's account again.");

  const earlier = (await insufficientScopes.list(core, row)).filter(({ content }) => content.provider === provider.id);
  const own = earlier.filter(({ content }) => content.connectionId === row.id).map(({ content }) => content.scopes);
  const scopes = [...new Set([...grant.requestedScopes, ...challenge.scopes])];
  if (!own.some((noted) => scopes.every((scope) => noted.includes(scope)))) {
    const consents = new Set([row.id, ...earlier.map(({ content }) => content.connectionId)]).size;
    if (consents > MAX_STEP_UPS || own.length >= MAX_NOTES)
      throw refused("It keeps asking for more. Try again in ten minutes.");
    await insufficientScopes.issue(core, row, { provider: provider.id, connectionId: row.id, scopes });
    const configured = provider.oauth.scopes;
    const beyond = challenge.scopes.filter((scope) => configured.length > 0 && !configured.includes(scope));
    const fields = { provider: provider.id, scopes: beyond };
    if (beyond.length > 0) core.log.warn(fields, "an MCP server asks for more than the configured scopes");
  }
  throw new MoreScopesNeeded(provider, scopes);
}
