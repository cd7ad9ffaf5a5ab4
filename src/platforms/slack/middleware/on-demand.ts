// The middleware for a listener that learns only as it runs which connections it needs.

import { DEFAULT_WAIT_MS, type OnDemandOptions, onDemandKey } from "../../../core/calls/tools.ts";
import { Turn } from "../../../core/requests/turn.ts";
import { within } from "../../../time.ts";
import { mayFreeze, type SlackContext } from "../context.ts";
import type { Member } from "../membership.ts";
import type { SlackRequest } from "../request.ts";
import { createMiddleware, DECISION_LIMIT_MS, runWithTools, type VaultMiddleware } from "./listener.ts";

export function createOnDemand<Added>(slack: SlackContext, options: OnDemandOptions = {}): VaultMiddleware<Added> {
  const key = onDemandKey(slack.core, options);
  const providers = options.providers && [...options.providers];
  return createMiddleware(slack, key, async (request, next) => {
    const member = await letIn(request).catch((error) => request.report(error));
    const run = member && (await request.begin(member));
    if (!member || !run) return;
    // There a wait would hold back the acknowledgement, and Slack would send the event again.
    const waitMs = options.waitMs ?? (mayFreeze(slack) ? 0 : DEFAULT_WAIT_MS);
    const turn = new Turn(slack.core, request.callerFor(member, run), waitMs, providers);
    await runWithTools(request, { mode: "any", needs: [], key }, { member, run, turn }, next);
  });
}

async function letIn(request: SlackRequest): Promise<Member | undefined> {
  if (await request.isBlocked()) return undefined;
  const finding = request.member().then((member) => ({ member }));
  if (request.awaitsAck && !(await within(DECISION_LIMIT_MS, finding))) await request.ackForListener();
  const { member } = await finding;
  if (!member) await request.refuseOutsider();
  return member;
}
