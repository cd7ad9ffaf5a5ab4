// What a person is asked about a call, and what their answer is bound to.

import type { Person } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { type Approval, CARD_LIFE_MS } from "../requests/approval-rules.ts";
import type { Caller } from "../requests/caller.ts";
import { cardFor } from "./card.ts";
import { digestOf } from "./content.ts";
import { namesAnotherMethod } from "./overrides.ts";
import type { Ruling } from "./policy.ts";
import { type PreparedCall, TAKING_A_TOKEN } from "./prepare.ts";
import { toolTitle } from "./tool-titles.ts";

/** A call, with the grant and the address that it would be sent with. */
export interface Judged {
  provider: Provider;
  opened: OpenedConnection;
  call: PreparedCall;
  url: URL;
}

/** Where no person acted, it is the connection's owner. */
export function askedPerson(caller: Caller, { row: { tenantId, userId, teamId } }: OpenedConnection): Person {
  return caller.person ?? { tenantId, userId, teamId };
}

export function questionAbout(core: Core, caller: Caller, judged: Judged, ruling: Ruling): Approval {
  const { provider, opened, call, url } = judged;
  const { actor, conversation, run } = caller;
  const person = askedPerson(caller, opened);
  const context = [person.userId, opened.row.id, actor, conversation?.channelId, conversation?.threadId];
  // A connection that is kept past its request no longer acts in that thread.
  const mayRemember = ruling.remember && conversation?.threadId && !run?.hasEnded && isPlain(judged);
  const title = call.tool && (caller.toolTitle?.(provider.id, call.tool) ?? toolTitle(core, opened.row, call.tool));
  return {
    state: "open",
    digest: digestOf(context, call, url, provider.mcp !== undefined),
    until: core.now() + CARD_LIFE_MS,
    ownerId: opened.row.userId,
    provider: provider.id,
    writes: call.writes,
    teamId: person.teamId,
    card: cardFor(caller, judged, { summary: ruling.summary, toolTitle: title }),
    scope: mayRemember ? JSON.stringify([...context, call.tool ?? [call.method, url.href]]) : undefined,
    subject: run?.subject,
    delegationId: caller.delegationId,
    conversation,
    isProposal: false,
  };
}

/** Whether its tool, or its method and address, say all that kind of call can do. */
function isPlain({ provider, call }: Judged): boolean {
  if (provider.mcp) return call.tool !== undefined && call.otherMethods.length === 0;
  return (
    call !== TAKING_A_TOKEN && call.otherMethods.length === 0 && !Object.keys(call.headers).some(namesAnotherMethod)
  );
}
