// A backup cannot say what was sent after it was taken. So a restore ends all that could still lead to a write.

import type { Keys } from "../../core/records/sealing.ts";
import { allowances } from "../../core/requests/allowances.ts";
import { approvals } from "../../core/requests/approval-rules.ts";
import { delegations } from "../../core/requests/delegation-rules.ts";
import { requests } from "../../core/requests/request-rules.ts";
import type { Batch, Row } from "../../store/copy/tables.ts";
import type { TicketRow } from "../../store/tickets.ts";

/** The last four are how release 1.1 stores requests and approvals. */
const LEFT_OUT = [allowances.kind, delegations.kind, "waiting", "turn", "approval", "word"];

export function withOpenWorkEnded(keys: Keys, { table, rows }: Batch): Batch {
  if (table.name !== "vault_ticket") return { table, rows };
  const ended = rows.flatMap((values): Row[] => {
    const row = Object.fromEntries(table.columns.map(({ name }, at) => [name, values[at]])) as TicketRow;
    if (LEFT_OUT.includes(row.kind)) return [];
    const machine = [requests, approvals].find(({ kind }) => kind === row.kind);
    // Under its own key, since the backup may have no check for the keyring's first. A missing one refuses the backup.
    const key = keys.keyring.find(({ id }) => id === row.keyId);
    if (!machine || !key) return [values];
    const changed: Record<string, Row[number] | undefined> = machine.rewrite({ ...keys, keyring: [key] }, row, {
      type: "restored",
    });
    return [table.columns.map(({ name }) => changed[name] ?? null)];
  });
  return { table, rows: ended };
}
