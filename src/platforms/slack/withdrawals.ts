// The events by which a person takes a request back: Stop, and deleting or editing its message.

import type { Conversation } from "../../core/notices.ts";
import { withdraw } from "../../core/requests/withdraw.ts";
import { textAt } from "../../net/json.ts";
import type { SlackContext } from "./context.ts";
import { sourceOf } from "./source.ts";

interface Withdrawal {
  userId: string | undefined;
  /** Slack's time of it. A late delivery must not reach what was asked since, such as the edited message. */
  at: string | undefined;
  concerns(conversation: Conversation): boolean;
}

/** Never rejects. It does not go through Bolt's listeners, since the host's middleware may keep an event from them. */
export function withdrawIfAsked(slack: SlackContext, body: { event?: unknown }): Promise<void> | undefined {
  const withdrawal = body.event === undefined ? undefined : withdrawalIn(body.event);
  const userId = withdrawal?.userId;
  if (!userId) return undefined;
  const { tenantId, channelId } = sourceOf(body);
  const isMeant = (asked: Conversation = {}): boolean =>
    asked.channelId === channelId && withdrawal.concerns(asked) && !((asked.sentAt ?? 0) >= Number(withdrawal.at));
  return slack.core.work.attempt("withdrawing a request", () =>
    withdraw(slack.core, { tenantId, userId }, ({ conversation }) => isMeant(conversation)),
  );
}

function withdrawalIn(event: unknown): Withdrawal | undefined {
  const text = (...path: string[]): string | undefined => textAt(event, ...path);
  if (text("type") === "agent_session_stopped") {
    const threadId = text("thread_ts");
    return threadId
      ? { userId: text("user"), at: text("event_ts"), concerns: (asked) => asked.threadId === threadId }
      : undefined;
  }
  const messageId = text("type") === "message" ? text("previous_message", "ts") : undefined;
  if (!messageId) return undefined;
  // A deleted message that has replies turns into a tombstone. One also changes, with no edit, when a link unfurls.
  const isDeleted = text("subtype") === "message_deleted" || text("message", "subtype") === "tombstone";
  const editedAt = text("message", "edited", "ts");
  if (!isDeleted && (!editedAt || editedAt === text("previous_message", "edited", "ts"))) return undefined;
  const userId = text("previous_message", "user");
  return { userId, at: isDeleted ? undefined : editedAt, concerns: (asked) => asked.messageId === messageId };
}
