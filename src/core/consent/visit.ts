// Where a browser came from, so that each page can name the chat system and lead back to it. It decides nothing else.

import { chatName, sameOwner, TEAM } from "../../owner.ts";
import { DAY } from "../../time.ts";
import type { Core } from "../core.ts";
import { findConnection } from "../records/connections.ts";
import { Tickets } from "../records/tickets.ts";
import { troubleOf } from "../refresh/connection-state.ts";
import type { ConnectRequest } from "./consent.ts";

export interface Visit {
  chat: string;
  returnUrl?: string;
}

export interface VisitOutcome {
  forTeam: boolean;
  isConnected: boolean;
}

/** `forTeam` says, by provider, whose connection that person's links in this browser were for. */
const visits = new Tickets<Visit & { forTeam?: Record<string, boolean> }>("visit", { lifeMs: DAY });

/** A browser has one visit: that of the link which it opened last. */
export async function noteVisit(
  core: Core,
  { person, provider, forTeam, returnUrl }: ConnectRequest,
  binding: string,
): Promise<void> {
  const last = await visits.read(core, binding);
  const visit = {
    forTeam: { ...(last && sameOwner(last.owner, person) && last.content.forTeam), [provider]: forTeam },
    chat: chatName(person.tenantId),
    returnUrl: returnUrl || core.platform({ tenantId: person.tenantId }).returnUrl?.(person),
  };
  await visits.put(core, person, visit, binding);
}

/** How the connection that a browser set out to make stands now. Undefined if that is not known. Never rejects. */
export function outcomeOfVisit(core: Core, binding: string, provider: string): Promise<VisitOutcome | undefined> {
  const look = async (): Promise<VisitOutcome | undefined> => {
    const visit = await visits.read(core, binding);
    const forTeam = visit?.content.forTeam?.[provider];
    if (!visit || typeof forTeam !== "boolean") return undefined;
    const row = await findConnection(core, { ...visit.owner, ...(forTeam && { userId: TEAM }), provider });
    return { forTeam, isConnected: row !== undefined && !troubleOf(row) };
  };
  return look().catch(() => undefined);
}

/** Never rejects: a page is better without its button than not at all. */
export async function visitOf(core: Core, binding: string): Promise<Visit> {
  return (await visits.read(core, binding).catch(() => undefined))?.content ?? { chat: "the conversation" };
}
