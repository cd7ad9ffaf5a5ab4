// The middleware that lets a listener run once its sender has the connections that it names.

import { type Access, checkAccess } from "../../../core/access/access.ts";
import type { Need } from "../../../core/access/needs.ts";
import { isEnough, needingConsent, type Requirement } from "../../../core/access/requirement.ts";
import { connectionFor } from "../../../core/calls/connection.ts";
import { askToConnect } from "../../../core/requests/prompt.ts";
import type { Run } from "../../../core/requests/run.ts";
import { VaultError } from "../../../errors.ts";
import { within } from "../../../time.ts";
import type { SlackContext } from "../context.ts";
import { catchUp } from "../lifecycle/directory.ts";
import type { Member } from "../membership.ts";
import type { SlackRequest } from "../request.ts";
import { createMiddleware, DECISION_LIMIT_MS, runWithTools, type VaultMiddleware } from "./listener.ts";
import { redeliver } from "./listeners.ts";

interface Decision {
  member: Member;
  run: Run;
  accesses: Access[];
}

export function createRequire<Added>(slack: SlackContext, requirement: Requirement): VaultMiddleware<Added> {
  return createMiddleware(slack, requirement.key, async (request, next) => {
    const decision = await letIn(request, requirement).catch((error) => request.report(error));
    if (!decision) return;
    handOver(request, decision);
    await runWithTools(request, requirement, decision, next);
  });
}

function checkAll(request: SlackRequest, member: Member, run: Run, needs: Need[]): Promise<Access[]> {
  const caller = request.callerFor(member, run);
  return Promise.all(needs.map((need) => checkAccess(request.slack.core, caller, need)));
}

/** Gives a decision if the listener can run. Otherwise it acknowledges, and tells the sender what to do. */
async function letIn(request: SlackRequest, requirement: Requirement): Promise<Decision | undefined> {
  const { slack, source } = request;
  const { mode } = requirement;
  if (await request.isBlocked()) return undefined;
  const needs = requirement.needs.filter(({ team }) => team || source.actor.is !== "nobody");
  if (needs.length < (mode === "all" ? requirement.needs.length : 1)) return void (await request.refuseActorless());

  let isKnown = false;
  const deciding = request.member().then(async (member): Promise<Decision | "outsider" | "duplicate"> => {
    isKnown = true;
    const run = member && (await request.begin(member));
    if (!member || !run) return member ? "duplicate" : "outsider";
    return { member, run, accesses: await checkAll(request, member, run, needs) };
  });
  const inTime = await (request.awaitsAck ? within(DECISION_LIMIT_MS, deciding) : deciding);
  if (!inTime && isKnown) {
    throw new VaultError("store_unavailable", "The app's storage is slow to answer. Try again in a moment.");
  }
  // Slack is slow to say who this is. The listener's own acknowledgement would come too late, so it is run again.
  if (!inTime) await request.ack();
  const decision = inTime ?? (await deciding);
  if (decision === "outsider") await request.refuseOutsider();
  if (typeof decision === "string") return undefined;
  const { member, run, accesses } = decision;
  let isReady = isEnough(mode, accesses);
  if (isReady && inTime) return decision;

  request.outcome = isReady ? "deferred" : "needs_connection";
  await request.ack();
  if (!source.isAnswerable) return undefined;
  const { person } = member;
  const unconnected = needingConsent(accesses);
  const wasSuspended = unconnected.some(({ reason }) => reason === "suspended");
  if (person && !isReady && (await catchUp(slack, person, wasSuspended))) {
    isReady = isEnough(mode, await checkAll(request, member, run, needs));
  }
  if (!person || !isReady) {
    await request.mentionMissingScopes();
    await askToConnect(slack.core, request.callerFor(member, run), requirement, unconnected);
  } else if (!run.mayRunAgain || !(await redeliver(slack, run))) {
    throw new VaultError("provider_unavailable", "That could be done only in part. Check it, then try again.");
  }
  return undefined;
}

function handOver(request: SlackRequest, { member, run, accesses }: Decision): void {
  const { slack, context } = request;
  const caller = request.callerFor(member, run);
  for (const access of accesses) {
    // One that has died is handed over too, and throws when used. Left out, the listener's answer would look complete.
    if (access.status === "forbidden" || (access.status === "needs_consent" && access.reason === "not_connected"))
      continue;
    const { need } = access;
    // Listeners of one event share a context. Two names keep the team's account from standing in for a person's.
    const name = need.team ? "teamConnections" : "connections";
    const justRead = access.status === "ready" ? access.opened : undefined;
    context[name] = { ...context[name], [need.provider]: connectionFor(slack.core, caller, need, justRead) };
  }
}
