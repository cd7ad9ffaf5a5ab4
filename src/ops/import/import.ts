// Storing imported grants. The first refresh spends the token that was imported, so importing that token again must never
// displace its successor, and it must never have two owners.

import type { Core } from "../../core/core.ts";
import { findConnection, newConnection, unchanged } from "../../core/records/connections.ts";
import { openIfIntact } from "../../core/records/sealing.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { revocationOf } from "../../core/revocation/revoke.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import type { Grant } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import { sameOwner } from "../../owner.ts";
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

interface Plan extends Incoming {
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
    if (writes.length > 0 && !(await store(core, writes))) continue;
    for (const { key, status } of writes)
      core.audit.record("connected", key, {
        actor,
        detail: `${status}` === "replaced" ? "import_overwrite" : "import",
      });
    await core.audit.settled();
    return plans.map(({ status }) => status);
  }
  throw new VaultError("store_unavailable", "These connections keep changing. Import them again in a moment.");
}

async function plan(core: Core, batch: Incoming[], overwrite: boolean): Promise<Plan[]> {
  const idOf = ({ mark }: Incoming): string => fingerprint(imports.kind, mark);
  const tickets = new Map((await core.store.bulk.tickets(batch.map(idOf))).map((row) => [row.id, row]));
  const plans: Plan[] = [];
  for (const incoming of batch) {
    const found = { ...incoming, old: await findConnection(core, incoming.key), earlier: tickets.get(idOf(incoming)) };
    plans.push({ ...found, status: decide(core, found, overwrite) });
  }
  return plans;
}

function decide(core: Core, found: Omit<Plan, "status">, overwrite: boolean): Plan["status"] {
  const { key, provider, grant, mark, old, earlier } = found;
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
function store(core: Core, plans: Plan[]): Promise<boolean> {
  const prepared = plans.map((one) => ({ ...one, ...rowsFor(core, one) }));
  return core.store.atomically(async ({ connections, revocations, tickets, bulk }) => {
    for (const { old, earlier, revocation } of prepared) {
      if (old && !(await connections.remove(unchanged(old)))) return false;
      if (earlier) await tickets.consume(earlier.id);
      if (revocation) await revocations.add(revocation);
    }
    return bulk.add(
      prepared.map(({ row }) => row),
      prepared.map(({ ticket }) => ticket),
    );
  });
}

function rowsFor(
  core: Core,
  { key, grant, mark, old }: Plan,
): { row: ConnectionRow; ticket: TicketRow; revocation?: RevocationRow } {
  const held = old && openIfIntact<Grant>(core, "connection", old);
  const importMarks = [...new Set([mark, ...(held?.importMarks ?? [])])].slice(0, MARKS_KEPT);
  const row = {
    ...newConnection(core, key, old?.teamId ?? key.tenantId, { ...grant, importMarks }),
    // Nobody knows how long the token has lain idle, so it is the first that upkeep keeps alive.
    ...(grant.refreshToken && { refreshedAt: 0 }),
    ...(old && { suspendedAt: old.suspendedAt, suspendedFor: old.suspendedFor }),
  };
  // The two tokens may be generations of one grant, and then revoking the old would end the new.
  const replaced = held && !isSameToken(held, grant) ? held : undefined;
  const revocation = replaced && revocationOf(core, key, replaced, { waitsForOwner: true });
  return { row, ticket: imports.row(core, key, true, mark), revocation };
}

function isSameToken(a: Grant, b: Grant): boolean {
  // An access token alone is no reason to give up the refresh token that renews it.
  return b.refreshToken ? a.refreshToken === b.refreshToken : a.accessToken === b.accessToken;
}
