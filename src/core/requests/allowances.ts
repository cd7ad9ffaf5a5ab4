// "Allow in this thread": an Approve in advance, for one person, grant and thread, and one tool or address.

import type { Owner } from "../../owner.ts";
import { HOUR } from "../../time.ts";
import type { Core } from "../core.ts";
import type { Card, Conversation } from "../notices.ts";
import type { Stored } from "../records/state-machine.ts";
import { Tickets } from "../records/tickets.ts";
import type { Approval } from "./approval-rules.ts";

export interface Allowance extends Pick<Card, "service" | "tool" | "target"> {
  provider: string;
  conversation?: Conversation;
}

/** Found by the hash of what it covers. */
export const allowances = new Tickets<Allowance>("allowance", { lifeMs: 8 * HOUR });

export async function allow(core: Core, { owner, content }: Stored<Approval>): Promise<void> {
  const { scope = "", provider, card, conversation } = content;
  const where = { channelId: conversation?.channelId, threadId: conversation?.threadId };
  const allowance = { provider, service: card.service, tool: card.tool, target: card.target, conversation: where };
  await allowances.put(core, owner, allowance, scope);
  core.audit.record("allowance_given", { ...owner, provider }, { actor: owner.userId });
}

/** False if they have no such allowance. */
export async function withdrawAllowance(core: Core, person: Owner, id: string): Promise<boolean> {
  const own = (await allowances.list(core, person)).find((ticket) => ticket.id === id);
  if (!own || !(await core.store.tickets.consume(id))) return false;
  core.audit.record("allowance_withdrawn", { ...person, provider: own.content.provider }, { actor: person.userId });
  return true;
}
