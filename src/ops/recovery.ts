// Requests and approvals whose process is gone, or whose time has come.

import pLimit from "p-limit";
import { recoverApproval } from "../core/calls/proposals.ts";
import type { Core } from "../core/core.ts";
import { approvals } from "../core/requests/approval-rules.ts";
import { requests } from "../core/requests/request-rules.ts";
import { recoverRequest } from "../core/requests/resume.ts";

const PER_PASS = 500;
const CONCURRENCY = 25;

/** Only a process that runs a platform's listeners looks after that platform's rows. */
export async function recover(core: Core, { id, kind }: { id: string; kind: string }): Promise<void> {
  const request = kind === requests.kind ? await requests.get(core, id) : undefined;
  if (request) await recoverRequest(core, request);
  const approval = kind === approvals.kind ? await approvals.get(core, id) : undefined;
  if (approval && core.platform(approval.owner).hasListener?.("") !== undefined) await recoverApproval(core, approval);
}

export async function recoverDue(core: Core): Promise<void> {
  const rows = await core.store.tickets.due(core.now(), PER_PASS);
  await pLimit(CONCURRENCY).map(
    rows,
    async (row) => core.work.stopping || core.work.attempt("recovering", () => recover(core, row)),
  );
}
