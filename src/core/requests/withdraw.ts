// Taking a request back.

import type { Owner } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { Conversation } from "../notices.ts";
import { approvals } from "./approval-rules.ts";
import { endApproval } from "./approvals.ts";
import { hasHolder, requests } from "./request-rules.ts";

/** What requests, and all that they leave behind, are picked by. */
export interface Asked {
  subject?: string;
  conversation?: Conversation;
}

/** Withdraws those of a person's requests that `match`, with their open approvals. True if any is now withdrawn. */
export async function withdraw(core: Core, person: Owner, match: (asked: Asked) => boolean): Promise<boolean> {
  let isWithdrawn = false;
  for (const row of await requests.list(core, person, "all")) {
    if (!match(row.content)) continue;
    const now = await requests.apply(core, row, { type: "withdrawn" }, { signal: hasHolder(row.content) });
    isWithdrawn ||= now?.content.state === "withdrawn" && now.content.claim !== "";
    await core.signals.wake(row.id);
  }
  await withdrawLeftBehind(core, person, match);
  return isWithdrawn;
}

/** What a request has started may outlive its run. */
export async function withdrawLeftBehind(core: Core, person: Owner, match: (asked: Asked) => boolean): Promise<void> {
  for (const row of await approvals.list(core, person)) {
    if (match(row.content)) await endApproval(core, row, { type: "withdrawn" });
  }
}
