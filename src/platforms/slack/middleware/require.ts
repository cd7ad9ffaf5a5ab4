// The middleware that lets a listener run once its sender has the connections that it names.

import { type Admission, admit } from "../../../core/access/access.ts";
import { isEnough, lackingIn, type Need, type Requirement } from "../../../core/access/needs.ts";
import { connectionFor } from "../../../core/calls/connection.ts";
import { VaultError } from "../../../errors.ts";
import { within } from "../../../time.ts";
import type { Hub } from "../context.ts";
import { catchUp } from "../lifecycle/directory.ts";
import type { Member } from "../membership.ts";
import type { SlackRequest } from "../request.ts";
import { askToConnect } from "./ask.ts";
import { DECISION_LIMIT_MS, type Gate, gateFor, runListener } from "./listener.ts";
import { runAgain } from "./resume.ts";

interface Decision {
  member: Member;
  admissions: Admission[];
}

export function createGate<Added>(hub: Hub, requirement: Requirement): Gate<Added> {
  return gateFor(hub, requirement.key, async (request, next) => {
    const decision = await letIn(request, requirement).catch((error) => request.report(error));
    if (!decision) return;
    handOver(request, decision);
    await runListener(request, requirement, decision.member, next);
  });
}

function admitAll(request: SlackRequest, member: Member, needs: Need[]): Promise<Admission[]> {
  const caller = request.callerFor(member);
  return Promise.all(needs.map((need) => admit(request.hub.core, caller, need)));
}

/** Gives a decision if the listener can run. Otherwise it acknowledges, and tells the sender what to do. */
async function letIn(request: SlackRequest, requirement: Requirement): Promise<Decision | undefined> {
  const { hub, origin, running } = request;
  const { mode, key } = requirement;
  if (await request.isBlocked()) return undefined;
  const needs = requirement.needs.filter(({ team }) => team || origin.actor.is !== "nobody");
  if (needs.length < (mode === "all" ? requirement.needs.length : 1)) return void (await request.refuseActorless());

  let isKnown = false;
  const deciding = request.member().then(async (member) => {
    isKnown = true;
    return member ? { member, admissions: await admitAll(request, member, needs) } : { member };
  });
  const inTime = await (request.awaitsAck ? within(DECISION_LIMIT_MS, deciding) : deciding);
  if (!inTime && isKnown) {
    throw new VaultError("store_unavailable", "The app's storage is slow to answer. Try again in a moment.");
  }
  // Slack is slow to say who this is. The listener's own acknowledgement would come too late, so it gets a replay's.
  if (!inTime) await request.ack();
  const decision = inTime ?? (await deciding);
  if (!decision.member) return void (await request.refuseOutsider());
  let isReady = isEnough(mode, decision.admissions);
  if (isReady && inTime) return decision;

  request.outcome = isReady ? "deferred" : "needs_connection";
  await request.ack();
  if (!origin.isAnswerable) return undefined;
  const { person } = decision.member;
  const lacking = lackingIn(decision.admissions);
  const wasSuspended = lacking.some(({ reason }) => reason === "suspended");
  if (person && !isReady && (await catchUp(hub, person, wasSuspended))) {
    isReady = isEnough(mode, await admitAll(request, decision.member, needs));
  }
  if (!person || !isReady) {
    await request.mentionMissingScopes();
    await askToConnect(request, requirement, person, lacking);
  } else if (running.mayReplay) await runAgain(hub, person, { gate: key, body: request.body });
  else throw new VaultError("provider_unavailable", "That could be done only in part. Check it, then try again.");
  return undefined;
}

function handOver(request: SlackRequest, { member, admissions }: Decision): void {
  const { hub, context } = request;
  const caller = request.callerFor(member);
  for (const admission of admissions) {
    // One that has died is handed over too, and throws when used. Left out, the listener's answer would look complete.
    if (admission.status === "closed" || (admission.status === "lacking" && admission.reason === "not_connected"))
      continue;
    const { need } = admission;
    // Listeners of one event share a context. Two names keep the team's account from standing in for a person's.
    const name = need.team ? "teamConnections" : "connections";
    const justRead = admission.status === "ready" ? admission.opened : undefined;
    context[name] = { ...context[name], [need.provider]: connectionFor(hub.core, caller, need, justRead) };
  }
}
