// A listener may start to wait before it has acknowledged. The vault then does so for it, and takes its later answer.
import type { ReceiverEvent } from "@slack/bolt";
import type { SlackContext } from "./context.ts";
import { type Message, respondOrTell } from "./reply.ts";
import type { Source } from "./source.ts";
import { lateFormMessage } from "./views/notices.ts";

interface Acknowledgement {
  isSent: boolean;
  late?: (answer: unknown) => Promise<void>;
}

const acknowledgements = new WeakMap<object, Acknowledgement>();

export function withSharedAck(event: ReceiverEvent): ReceiverEvent {
  const state: Acknowledgement = { isSent: false };
  acknowledgements.set(event.body, state);
  const ack: ReceiverEvent["ack"] = async (answer) => {
    if (state.isSent && state.late) return state.late(answer);
    state.isSent = true;
    return event.ack(answer);
  };
  return { ...event, ack };
}

/** Runs `ack` unless the request is acknowledged. From then on, what a listener acknowledges with goes to `late`. */
export async function ackInstead(
  body: object,
  ack: () => Promise<void>,
  late: (answer: unknown) => Promise<void>,
): Promise<void> {
  const state = acknowledgements.get(body);
  if (!state || state.isSent) return;
  const sending = ack();
  state.late = late;
  await sending;
}

/** Slack no longer waits for an acknowledgement, but a command's may carry the answer, and a form's its faults. */
export function lateAck(
  slack: SlackContext,
  body: unknown,
  { kind, isCommand, responseUrl }: Source,
  tell: (message: Message) => Promise<void>,
): (answer?: unknown) => Promise<void> {
  return async (answer) => {
    const form = kind === "view_submission" ? lateFormMessage(body, answer) : undefined;
    if (form) await tell(form);
    else if (answer && isCommand) await respondOrTell(slack, responseUrl, answer, tell);
  };
}
