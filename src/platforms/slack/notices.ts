import type { ConnectedNotice, Notice } from "../../core/notices.ts";
import type { MessageRef } from "../../core/platform.ts";
import type { SlackContext } from "./context.ts";
import { isDm, type Recipient, replyPrivately } from "./reply.ts";
import { noticeMessage, waitingNote } from "./views/notices.ts";

/** Shows one of the core's notices to one person. */
export async function showNotice(
  slack: SlackContext,
  to: Recipient,
  notice: Exclude<Notice, ConnectedNotice>,
): Promise<MessageRef | undefined> {
  const shown = await replyPrivately(slack, to, noticeMessage(notice, slack.command));
  const { channelId: channel, threadTs: thread_ts } = to;
  if (notice.type === "connect" && notice.isOnDemand && channel && thread_ts && !isDm(channel)) {
    // The others in a thread would otherwise see an agent that has stopped for no reason.
    await slack.core.work.attempt("noting a wait in its thread", async () =>
      (await to.bot()).chat.postMessage({ channel, thread_ts, ...waitingNote(to.userId, notice) }),
    );
  }
  return shown;
}
