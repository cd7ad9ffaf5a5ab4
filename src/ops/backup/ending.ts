// Whatever was open when a backup was made may have been answered, sent or taken back since. So a restore ends it.

import { openRow, sealRow } from "../../core/records/sealing.ts";
import { allowances } from "../../core/requests/allowances.ts";
import { type Approval, approvals, isPending } from "../../core/requests/approval-rules.ts";
import { delegations } from "../../core/requests/delegation-rules.ts";
import { isOpen, type Request, requests } from "../../core/requests/request-rules.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { hasCode } from "../../errors.ts";
import { type Batch, batchOf } from "../../store/copy/tables.ts";
import type { TicketRow } from "../../store/tickets.ts";

/** The last four are how release 1.1 stores requests and approvals. */
const LEFT_OUT = [allowances.kind, delegations.kind, "waiting", "turn", "approval", "word"];

/** These rows stay: a request's keeps a redelivery from running it again, and a proposal's tells its status. */
const ENDINGS: Record<string, (content: never) => object | undefined> = {
  [requests.kind]: (request: Request) =>
    isOpen(request) ? requests.after(request, { type: "dropped", why: "interrupted" }, 0) : undefined,
  [approvals.kind]: (approval: Approval): Approval | undefined => {
    if (!isPending(approval) && approval.state !== "sending") return undefined;
    return { ...approval, state: "outcome_unknown", caller: undefined, call: undefined };
  },
};

/** A batch of tickets, as it is to be restored. */
export function withNothingOpen(keyring: Keyring, { table, rows }: Batch): Batch {
  const tickets = rows.map(
    (row) => Object.fromEntries(table.columns.map(({ name }, at) => [name, row[at]])) as TicketRow,
  );
  return batchOf(
    table.name,
    tickets.flatMap((ticket) => ended(keyring, ticket) ?? []),
  );
}

function ended(keyring: Keyring, ticket: TicketRow): TicketRow | undefined {
  if (LEFT_OUT.includes(ticket.kind)) return undefined;
  // Sealed again under its own key, since the backup may have no check for the keyring's first.
  const key = keyring.find(({ id }) => id === ticket.keyId);
  if (!key || !Object.hasOwn(ENDINGS, ticket.kind)) return ticket;
  try {
    const record = openRow<{ content: never }>({ keyring }, "ticket", ticket);
    const content = ENDINGS[ticket.kind]?.(record.content);
    return content
      ? { ...ticket, dueAt: null, ...sealRow({ keyring: [key] }, "ticket", ticket, { ...record, content }) }
      : ticket;
  } catch (error) {
    if (hasCode(error, "decrypt_failed")) return undefined;
    throw error;
  }
}
