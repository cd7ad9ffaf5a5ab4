// Taking a request back.

import type { Owner } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { Conversation } from "../notices.ts";
import { type Approval, approvals } from "./approval-rules.ts";
import { endApproval } from "./approvals.ts";
import { delegations } from "./delegation-rules.ts";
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
  return (await withdrawLeftBehind(core, person, match)) || isWithdrawn;
}

/** What a request has started may outlive its run. True if it had delegated. */
export async function withdrawLeftBehind(
  core: Core,
  person: Owner,
  match: (asked: Asked) => boolean,
): Promise<boolean> {
  const delegated = (await delegations.list(core, person, "all")).filter(({ content }) => match(content));
  for (const { id } of delegated) await endDelegation(core, person, id);
  await withdrawApprovals(core, person, match);
  return delegated.length > 0;
}

export async function endDelegation(core: Core, person: Owner, id: string): Promise<void> {
  await core.store.tickets.consume(id);
  await core.signals.wake(id);
  await withdrawApprovals(core, person, ({ delegationId }) => delegationId === id);
}

async function withdrawApprovals(core: Core, person: Owner, match: (asked: Approval) => boolean): Promise<void> {
  for (const row of await approvals.list(core, person)) {
    if (match(row.content)) await endApproval(core, row, { type: "withdrawn" });
  }
}
