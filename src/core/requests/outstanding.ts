// What a person can still answer or withdraw, so that a card that was lost loses nothing.

import type { Owner } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { ApprovalNotice } from "../notices.ts";
import { type Allowance, allowances } from "./allowances.ts";
import { approvals, isPending } from "./approval-rules.ts";
import { noticeOf } from "./approvals.ts";

export interface Outstanding {
  /** Oldest first: those that are open, proposals too, and those that are approved and wait for their call. */
  approvals: ApprovalNotice[];
  allowances: (Allowance & { id: string; expiresAt: number })[];
}

export async function outstandingFor(core: Core, person: Owner): Promise<Outstanding> {
  const pending = (await approvals.list(core, person)).filter(
    ({ content }) => isPending(content) && core.now() < content.until && (content.state === "open" || !content.caller),
  );
  const given = await allowances.list(core, person);
  return {
    approvals: pending.map(noticeOf),
    allowances: given.map(({ id, expiresAt, content }) => ({ ...content, id, expiresAt })),
  };
}
