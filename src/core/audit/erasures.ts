// Instances hold counts of use in memory for an hour. A marker in the database keeps those from naming the erased again.
import { fingerprint } from "../../crypto/tokens.ts";
import type { NewAuditRow } from "../../store/database.ts";
import { callWithout, ERASED } from "../../store/mentions.ts";
import type { Store } from "../../store/store.ts";

/** A marker is a ticket of this kind and owner. Only a hash says whom it is for. */
export const MARKER = { kind: "erased", owner: { tenantId: ERASED, userId: ERASED } };

export function markerSecret(tenantId: string, userId?: string | null): string {
  return JSON.stringify([tenantId, userId ?? null]);
}

/** The events as an erasure would have left them, had they been written before it. */
export async function withoutErased(store: Store, events: NewAuditRow[]): Promise<NewAuditRow[]> {
  // Other events are written as they happen.
  if (!events.some(({ action }) => ["used", "call", "call_ended"].includes(action))) return events;
  const markers = await store.tickets.list(MARKER.owner, MARKER.kind, 0);
  if (markers.length === 0) return events;
  const erasedAt = new Map(markers.map(({ id, createdAt }) => [id, createdAt]));
  const isErased = ({ tenantId, at }: NewAuditRow, userId?: string | null): boolean =>
    at <= (erasedAt.get(fingerprint(MARKER.kind, markerSecret(tenantId, userId))) ?? -1);
  return events
    .filter((event) => !isErased(event) && !isErased(event, event.userId))
    .map((event) => {
      const approver: string | undefined = JSON.parse(event.call ?? "{}").approvedBy;
      const erasedId = [event.actor, approver].find((id) => id && isErased(event, id));
      if (!erasedId) return event;
      const actor = event.actor === erasedId ? ERASED : event.actor;
      return { ...event, actor, call: event.call && callWithout(event.call, erasedId) };
    });
}
