// Where a browser came from, so that each page can name the chat system and lead back to it. It decides nothing else.

import { chatName } from "../../owner.ts";
import { DAY } from "../../time.ts";
import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";
import type { ConnectRequest } from "./consent.ts";

export interface Visit {
  chat: string;
  returnUrl?: string;
}

const visits = new Tickets<Visit>("visit", { lifeMs: DAY });

/** A browser has one visit: that of the link which it opened last. */
export async function noteVisit(core: Core, { person, returnUrl }: ConnectRequest, binding: string): Promise<void> {
  const visit = {
    chat: chatName(person.tenantId),
    returnUrl: returnUrl || core.platform({ tenantId: person.tenantId }).returnUrl?.(person),
  };
  await visits.put(core, person, visit, binding);
}

/** Never rejects: a page is better without its button than not at all. */
export async function visitOf(core: Core, binding: string): Promise<Visit> {
  return (await visits.read(core, binding).catch(() => undefined))?.content ?? { chat: "the conversation" };
}
