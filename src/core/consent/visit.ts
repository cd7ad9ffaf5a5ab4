// Where a browser came from, so that each page can name the chat system and lead back to it. It decides nothing else.

import { chatName, TEAM } from "../../owner.ts";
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

const visits = new Tickets<Visit>("visit", { lifeMs: DAY });

/** Whose connection a browser last set out to make, at each provider. */
const aims = new Tickets<{ forTeam: boolean }>("aim", { lifeMs: DAY });

/** A browser has one visit: that of the link which it opened last. */
export async function noteVisit(
  core: Core,
  { person, provider, forTeam, returnUrl }: ConnectRequest,
  binding: string,
): Promise<void> {
  const visit = {
    chat: chatName(person.tenantId),
    returnUrl: returnUrl || core.platform({ tenantId: person.tenantId }).returnUrl?.(person),
  };
  await visits.put(core, person, visit, binding);
  await aims.put(core, person, { forTeam }, `${binding}/${provider}`);
}

/** How the connection that a browser set out to make stands now. Undefined if that is not known. Never rejects. */
export function outcomeOfVisit(core: Core, binding: string, provider: string): Promise<VisitOutcome | undefined> {
  const look = async (): Promise<VisitOutcome | undefined> => {
    const aim = await aims.read(core, `${binding}/${provider}`);
    if (!aim) return undefined;
    const { forTeam } = aim.content;
    const row = await findConnection(core, { ...aim.owner, ...(forTeam && { userId: TEAM }), provider });
    return { forTeam, isConnected: row !== undefined && !troubleOf(row) };
  };
  return look().catch(() => undefined);
}

/** Never rejects: a page is better without its button than not at all. */
export async function visitOf(core: Core, binding: string): Promise<Visit> {
  return (await visits.read(core, binding).catch(() => undefined))?.content ?? { chat: "the conversation" };
}
