// Slack's part in approving a call.

import { type Approver, answerApproval } from "../../../core/requests/approval.ts";
import { isSlackTenant, type Person } from "../../../owner.ts";
import type { SlackContext } from "../context.ts";
import { findBot } from "../install/bots.ts";
import { sendDm } from "../reply.ts";
import type { SlackRequest } from "../request.ts";
import { answeredMessage, approvalMessage } from "../views/approval.ts";

/** Where no person acted, the connection's owner is asked by DM. */
export async function ownerAsApprover(slack: SlackContext, person: Person): Promise<Approver | undefined> {
  const bot = isSlackTenant(person.tenantId) ? await findBot(slack, person) : undefined;
  return bot && { person, show: (question) => sendDm(bot, person.userId, approvalMessage(question)) };
}

export function answerWith(
  word: "approved" | "denied",
): (request: SlackRequest, person: Person, token: string) => Promise<void> {
  return async (request, person, token) => {
    const answered = await answerApproval(request.slack.core, person, token, word);
    // Replacing the question takes its buttons away.
    await request.reply(answeredMessage(answered), answered.status !== "not_yours");
  };
}
