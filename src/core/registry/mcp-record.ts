// What all instances know of an MCP server. It is sealed and stored as a ticket, so key rotation and backup cover it.
// It never expires, and `cancelAll` spares its kind. It belongs to a tenant under `perTenant`, and where it holds a
// tenant's registrations for which the app's record had no room.

import { fingerprint } from "../../crypto/tokens.ts";
import type { McpProvider, McpServer } from "../../oauth/mcp-discovery.ts";
import type { Registration } from "../../oauth/mcp-registration.ts";
import type { FoundTicket } from "../../store/database.ts";
import { ERASED } from "../../store/mentions.ts";
import type { TicketRow } from "../../store/tickets.ts";
import type { Core } from "../core.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";

/** Part of the stored format. */
export interface McpRecord {
  server?: McpServer;
  /** Newest first. Those of an earlier issuer stay, so that its grants work again if the server goes back to it. */
  registrations: Registration[];
  /** The provider had grants before this record was made, so those that do not name their url came from another. */
  followsAnotherUrl?: boolean;
  /** Until then, one instance is registering and the others wait. */
  leaseUntil?: number;
}

const KIND = "mcp-server";
/** No real ID starts with "@". */
const APP = "@app";
const NEVER = Date.UTC(9999, 0);
/** The app's record is opened for every call, so it is bounded. Release 1.1 serves no grant of a client beyond it. */
const ROOM_IN_APP_RECORD = 40;
const MAX_REGISTRATIONS = 50;

export function recordId({ id, tenantId, mcp }: McpProvider): string {
  return fingerprint(KIND, id, tenantId ?? "", mcp.url);
}

export async function readRecord(core: Core, provider: McpProvider): Promise<McpRecord> {
  return openRecord(core, await core.store.tickets.byId(recordId(provider)));
}

/** The registrations that a tenant can choose from, newest first, and the record in which its next one belongs. */
export async function registrationsOf(
  core: Core,
  provider: McpProvider,
  tenantId: string,
): Promise<{ registrations: Registration[]; home: McpProvider }> {
  const { registrations } = await readRecord(core, provider);
  if (provider.tenantId || registrations.length < ROOM_IN_APP_RECORD) return { registrations, home: provider };
  const home = { ...provider, tenantId };
  return { registrations: [...(await readRecord(core, home)).registrations, ...registrations], home };
}

/** Stores a registration, if the record `allows` it, and says whether it did. */
export async function keepRegistration(
  core: Core,
  provider: McpProvider,
  registration: Registration,
  allows: (record: McpRecord) => boolean = () => true,
): Promise<boolean> {
  const { by, issuer, id, holder, scopeHash } = registration;
  // Some servers give everyone who registers the same ID.
  const isReplaced = (one: Registration): boolean =>
    one.issuer === issuer && one.id === id && (!one.holder || (one.holder === holder && one.scopeHash === scopeHash));
  const isKept = await changeRecord(core, provider, (record) => {
    const registrations = [registration, ...record.registrations.filter((one) => !isReplaced(one))];
    return allows(record) ? { ...record, registrations: registrations.slice(0, MAX_REGISTRATIONS) } : undefined;
  });
  if (isKept) core.log.info({ provider: provider.id, issuer, by }, "became a client of an MCP server");
  return isKept;
}

/**
 * Stores what `change` makes of the record, and asks it again if another instance wrote in between. It gives
 * undefined to leave the record alone, and the result is then false.
 */
export async function changeRecord(
  core: Core,
  provider: McpProvider,
  change: (record: McpRecord) => McpRecord | undefined,
): Promise<boolean> {
  const { tickets, sealed } = core.store;
  const owner = { tenantId: provider.tenantId ?? APP, userId: APP };
  const bound = { id: recordId(provider), ...owner, kind: KIND };
  for (;;) {
    const row = await tickets.byId(bound.id);
    const before = openRecord(core, row);
    const content = change(before);
    if (!content) return false;
    // A tenant that comes back after an erasure takes its record back.
    if (row?.tenantId === owner.tenantId && JSON.stringify(content) === JSON.stringify(before)) return true;
    const fresh = sealRow(core, "ticket", bound, { content, expiresAt: NEVER });
    if (row) {
      if (await sealed.replace("ticket", row, { ...owner, ...fresh })) return true;
      continue;
    }
    try {
      await tickets.add({ ...bound, ...fresh, createdAt: core.now(), expiresAt: NEVER });
      return true;
    } catch (error) {
      if (!(await tickets.byId(bound.id))) throw error;
    }
  }
}

/** Files a tenant's records under nobody, since revoking its grants may still depend on them. */
export async function disownRecords(core: Core, tenantId: string): Promise<void> {
  const owner = { tenantId: ERASED, userId: APP };
  const left = (): Promise<TicketRow[]> => core.store.tickets.list({ tenantId, userId: APP }, KIND, core.now());
  for (let rows = await left(); rows.length > 0; rows = await left()) {
    for (const row of rows) {
      const fresh = sealRow(core, "ticket", { ...row, ...owner }, { content: openRecord(core, row), expiresAt: NEVER });
      await core.store.sealed.replace("ticket", row, { ...owner, ...fresh });
    }
  }
  await dropDisownedRecords(core);
}

/** Deletes erased tenants' records, unless a grant of theirs has yet to be revoked. */
export async function dropDisownedRecords({ store }: Core): Promise<void> {
  const erased = { tenantId: ERASED };
  if ((await store.revocations.count(erased)) === 0) await store.tickets.removeAll(erased, [KIND]);
}

export function openRecord(core: Core, row: FoundTicket | undefined): McpRecord {
  return (row && openIfIntact<{ content: McpRecord }>(core, "ticket", row)?.content) ?? { registrations: [] };
}
