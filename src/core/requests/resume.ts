// Going on with a request whose run is waiting or gone. A run that waits in place has the first claim.

import { randomUUID } from "node:crypto";
import { hasCode } from "../../errors.ts";
import type { Person } from "../../owner.ts";
import { MINUTE, retry, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import type { Connected, Conversation } from "../notices.ts";
import type { Stored } from "../records/state-machine.ts";
import { Tickets } from "../records/tickets.ts";
import { providerName } from "../registry/providers.ts";
import { delegations } from "./delegation-rules.ts";
import { tellIfDropped } from "./dropping.ts";
import { hasHolder, type Request, type RequestEvent, requests } from "./request-rules.ts";
import { Run } from "./run.ts";

/** Runs what waited for a connection, and sees to it that a person who was not told already is sure to hear. */
export async function afterConnecting(core: Core, connected: Connected, isTold = false): Promise<void> {
  const { person, provider, forTeam } = connected;
  const isBrief = (error: unknown, waitedMs: number): boolean =>
    hasCode(error, "store_unavailable") && waitedMs < 3 * SECOND;
  const resumed = forTeam ? [] : await retry(250, () => goOn(core, person, provider), isBrief);
  const service = providerName(core, provider);
  await core.platform(person).notify(person, { type: "connected", ...connected, service, isTold, resumed });
}

async function goOn(core: Core, person: Person, provider: string): Promise<Conversation[]> {
  for (const row of await delegations.list(core, person, "all")) {
    if (!row.content.prompts.some((prompt) => prompt.provider === provider)) continue;
    await delegations.apply(core, row, { type: "connected", provider });
    await core.signals.wake(row.id);
  }
  return resumeRequests(core, person, provider);
}

/** Gives the conversations of the requests that were run again here. Another process runs those that this one cannot. */
export async function resumeRequests(core: Core, person: Person, provider: string): Promise<Conversation[]> {
  await adoptFromRelease11(core, person);
  const rows = (await requests.list(core, person)).filter(({ content }) => content.waitsFor.includes(provider));
  const resumed: Conversation[] = [];
  const resume = async (row: Stored<Request>): Promise<void> => {
    const hasListener = hasListenerFor(core, row);
    const claim = hasListener ? randomUUID() : undefined;
    const ready = await apply(core, row, { type: "connected", provider, claim }, { signal: row.content.isHeld });
    if (!ready?.before || hasListener === undefined) return;
    const ran = ready.content.claim === claim ? await runAgain(core, ready) : await recoverRequest(core, ready);
    if (ran) resumed.push(row.content.conversation);
  };
  const unheld = rows.filter(({ content }) => !content.isHeld).sort((a, b) => a.content.order - b.content.order);
  await Promise.all(rows.filter((row) => !unheld.includes(row)).map(resume));
  for (const row of unheld) await resume(row);
  return resumed;
}

/** Looks at a request that is due, or that was delivered again, and takes over if its run is gone. True if it ran. */
export async function recoverRequest(core: Core, found: Stored<Request>): Promise<boolean> {
  const hasListener = hasListenerFor(core, found);
  if (hasListener === undefined) return false;
  let row: Stored<Request> | undefined = found;
  if (found.content.state !== "ready" || found.content.isHeld) {
    // A closed request's run is given its time to hear of that too.
    const mayBeHeld = hasHolder(found.content) || found.content.state === "withdrawn";
    if (mayBeHeld && !(await core.signals.isAbandoned(found))) return false;
    row = await apply(core, found, { type: "lapsed" }, { ifUnchanged: true });
  }
  if (row?.content.state !== "ready" || core.work.stopping) return false;
  if (hasListener) {
    const claimed = await apply(core, row, { type: "claimed", claim: randomUUID() });
    return claimed?.before !== undefined && claimed.content.state === "running" && runAgain(core, claimed);
  }
  // Another app, or another version of this one, may have it.
  if (await core.signals.isAbandoned(row)) {
    await apply(core, row, { type: "dropped", why: "no_listener" }, { ifUnchanged: true });
  }
  return false;
}

/** Resolves once the request has run, or has come to wait for its person, which may take minutes. */
function runAgain(core: Core, claimed: Stored<Request>): Promise<boolean> {
  const { listener, subject, teamId, conversation, payload } = claimed.content;
  const person = { ...claimed.owner, teamId };
  const run = new Run(core, { person, listener, subject: () => subject, conversation, payload }, claimed);
  return new Promise((resolve) => {
    run.onWait = () => resolve(true);
    let isReached = true;
    const running = core.work.attempt("resuming", async () => {
      try {
        isReached = (await core.platform(person).redeliver?.(run)) === true;
        if (!isReached) await apply(core, claimed, { type: "dropped", why: "no_listener" }, { ifUnchanged: true });
      } finally {
        run.end();
      }
    });
    void running.then(() => resolve(isReached));
  });
}

function hasListenerFor(core: Core, { owner, content }: Stored<Request>): boolean | undefined {
  return core.platform({ tenantId: owner.tenantId }).hasListener?.(content.listener);
}

async function apply(
  core: Core,
  read: Stored<Request>,
  event: RequestEvent,
  how?: { signal?: boolean; ifUnchanged?: boolean },
): Promise<Stored<Request> | undefined> {
  const row = await requests.apply(core, read, event, how);
  if (row) tellIfDropped(core, row);
  return row;
}

/** As release 1.1 stores a request. Whoever deletes the ticket has it, so a turn of that release then stops. */
const waitingIn11 = new Tickets<{ gate: string; pass?: number; body: unknown; providers: string[] }>("waiting", {
  lifeMs: 25 * MINUTE,
});

async function adoptFromRelease11(core: Core, person: Person): Promise<void> {
  const { conversationOf } = core.platform(person);
  if (!conversationOf) return;
  for (const [order, { id, content, expiresAt }] of (await waitingIn11.list(core, person)).entries()) {
    const { gate, pass = "", body: payload, providers: waitsFor } = content;
    const request: Request = {
      ...{ state: "waiting", claim: "", hasWritten: false, waitsFor, connected: [], isHeld: false, lapses: 0 },
      ...{ until: expiresAt, order, listener: `${gate}#?${pass}`, subject: id, teamId: person.teamId },
      conversation: conversationOf(payload),
      payload,
    };
    await requests.inTurn(core, person, async (db) => {
      if (await db.store.tickets.consume(id)) await requests.add(db, requests.idOf(id), person, request);
    });
  }
}
