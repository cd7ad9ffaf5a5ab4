import type { Scope } from "../../store/connections.ts";
import type { RevocationRow } from "../../store/queued-grants.ts";
import type { Core } from "../core.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";
import type { QueuedRevocation } from "./revoke-upstream.ts";

const BATCH = 500;

/** After a breach, a grant that was disconnected earlier no longer waits for the others of its account: it still works. */
export async function forceRevocations(core: Core, scope: Scope): Promise<void> {
  const { mentions, sealed, revocations } = core.store;
  const after = (id = ""): Promise<RevocationRow[]> => mentions.revocations(scope, id, BATCH);
  for (let rows = await after(); rows.length > 0; rows = await after(rows.at(-1)?.id)) {
    for (const read of rows) {
      for (let row: RevocationRow | undefined = read; row; row = await mentions.revocation(read.id)) {
        const queued = openIfIntact<QueuedRevocation>(core, "revocation", row);
        if (row.waitsFor !== null) await revocations.update(row, { waitsFor: null });
        if (!queued || queued.force) break;
        if (await sealed.replace("revocation", row, sealRow(core, "revocation", row, { ...queued, force: true })))
          break;
      }
    }
  }
}
