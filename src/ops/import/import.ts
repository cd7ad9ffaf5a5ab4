// Storing imported grants. The first refresh spends the token that was imported, so importing that token again must never
// displace its successor, and it must never have two owners.

import { randomUUID } from "node:crypto";
import type { Core } from "../../core/core.ts";
import { newConnection, unchanged } from "../../core/records/connections.ts";
import { openIfIntact } from "../../core/records/sealing.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { revocationOf } from "../../core/revocation/revoke.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import type { Grant } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import { type ConnectionKey, sameOwner } from "../../owner.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import type { RevocationRow } from "../../store/queued-grants.ts";
import { IMPORTED, type TicketRow } from "../../store/tickets.ts";
import { DAY } from "../../time.ts";
import type { Incoming } from "./grant.ts";

/**
 * - `exists`: the owner has another connection, which stays.
 * - `unchanged`: this token was imported before. What became of it since, a refresh or a disconnect, stands.
 */
export type ImportStatus = "imported" | "replaced" | "exists" | "unchanged";

export interface ImportOptions {
  overwrite?: boolean;
  dryRun?: boolean;
  actor: string;
}

interface Plan {
  incoming: Incoming;
  status: ImportStatus | VaultError;
  old?: ConnectionRow;
  /** The ticket that an earlier import of this token left. */
  earlier?: TicketRow;
}

/** Found by a token's mark. It outlives the connection, so that a second run neither undoes a disconnect nor, after a move into an org, adds a second holder. */
const imports = new Tickets<true>(IMPORTED, { lifeMs: 365 * DAY });
const MARKS_KEPT = 10;
const MAX_TRIES = 20;

/**
 * Stores a batch in one transaction, and gives what became of each grant. No two may have the same owner and provider,
 * or the same mark.
 */
export async function importBatch(
  core: Core,
  batch: Incoming[],
  { overwrite = false, dryRun = false, actor }: ImportOptions,
): Promise<(ImportStatus | VaultError)[]> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const plans = await plan(core, batch, overwrite);
    const writes = dryRun ? [] : plans.filter(({ status }) => status === "imported" || status === "replaced");
    if (writes.length > 0 && !(await store(core, writes, actor))) continue;
    return plans.map(({ status }) => status);
  }
  throw new VaultError("store_unavailable", "These connections keep changing. Import them again in a moment.");
}

async function plan(core: Core, batch: Incoming[], overwrite: boolean): Promise<Plan[]> {
  const { bulk } = core.store;
  const ticketIds = batch.map(({ mark }) => fingerprint(imports.kind, mark));
  const tickets = new Map((await bulk.tickets(ticketIds)).map((row) => [row.id, row]));
  const connections = new Map((await bulk.connections(batch.map(({ key }) => key))).map((row) => [keyText(row), row]));
  return batch.map((incoming, at) => {
    const [old, earlier] = [connections.get(keyText(incoming.key)), tickets.get(ticketIds[at] ?? "")];
    return { incoming, old, earlier, status: decide(core, { incoming, old, earlier }, overwrite) };
  });
}

/** No ID has a line end in it. */
export function keyText({ tenantId, userId, provider }: ConnectionKey): string {
  return `${tenantId}\n${userId}\n${provider}`;
}

function decide(core: Core, { incoming, old, earlier }: Omit<Plan, "status">, overwrite: boolean): Plan["status"] {
  const { key, provider, grant, mark } = incoming;
  if (earlier && !sameOwner(earlier, key)) {
    const owner = `${earlier.userId} in ${earlier.tenantId}`;
    return new VaultError(
      "invalid_argument",
      `This refresh token was already imported for ${owner}. It can have one owner only.`,
    );
  }
  if (!old) return earlier ? "unchanged" : "imported";
  const held = openIfIntact<Grant>(core, "connection", old);
  const isKnown = earlier !== undefined || held?.importMarks?.includes(mark) || (held && isSameToken(held, grant));
  if (!overwrite) return isKnown ? "unchanged" : "exists";
  // An import that failed because the settings were wrong can be repeated once they are mended. It holds nothing newer.
  const hasFailed = !held || old.state === "dead" || (isSameToken(held, grant) && !cameFrom(provider, held));
  if (isKnown && !hasFailed) return "unchanged";
  if (old.leaseUntil <= core.now()) return "replaced";
  return new VaultError("rate_limited", "This connection is being refreshed. Import it again in a moment.");
}

/** False if a row has changed since it was planned. */
async function store(core: Core, plans: Plan[], actor: string): Promise<boolean> {
  const made = plans.map((one) => rowsFor(core, one));
  // Random IDs would each change a page of their own in two indexes. These lie side by side there.
  const stem = randomUUID().slice(0, 8);
  for (const { row } of made) row.id = stem + row.id.slice(stem.length);
  const at = core.now();
  const events = plans.map(({ incoming: { key }, old }) => {
    const { tenantId, userId, provider } = key;
    return { at, action: "connected", tenantId, userId, provider, actor, detail: old ? "import_overwrite" : "import" };
  });
  const isStored = await core.store.changeAll([
    { action: "remove", table: "connection", rows: plans.flatMap(({ old }) => (old ? unchanged(old) : [])) },
    { action: "remove", table: "ticket", rows: plans.flatMap(({ earlier }) => (earlier ? { id: earlier.id } : [])) },
    { action: "add", table: "revocation", rows: made.flatMap(({ revocation }) => revocation ?? []) },
    { action: "add", table: "connection", rows: made.map(({ row }) => row) },
    { action: "add", table: "ticket", rows: made.map(({ ticket }) => ticket) },
    { action: "add", table: "auditEvent", rows: events },
  ]);
  if (isStored) for (const event of events) core.audit.announce(event);
  return isStored;
}

function rowsFor(
  core: Core,
  { incoming: { key, grant, mark }, old }: Plan,
): { row: ConnectionRow; ticket: TicketRow; revocation?: RevocationRow } {
  const held = old && openIfIntact<Grant>(core, "connection", old);
  const importMarks = [...new Set([mark, ...(held?.importMarks ?? [])])].slice(0, MARKS_KEPT);
  const row = newConnection(core, key, old?.teamId ?? key.tenantId, { ...grant, importMarks });
  // Nobody knows how long the token has lain idle, so it is the first that upkeep keeps alive.
  if (grant.refreshToken) row.refreshedAt = 0;
  if (old) Object.assign(row, { suspendedAt: old.suspendedAt, suspendedFor: old.suspendedFor });
  // The two tokens may be generations of one grant, and then revoking the old would end the new.
  const replaced = held && !isSameToken(held, grant) ? held : undefined;
  const revocation = replaced && revocationOf(core, key, replaced, { waitsForOwner: true });
  return { row, ticket: imports.row(core, key, true, mark), revocation };
}

function isSameToken(a: Grant, b: Grant): boolean {
  // An access token alone is no reason to give up the refresh token that renews it.
  return b.refreshToken ? a.refreshToken === b.refreshToken : a.accessToken === b.accessToken;
}
