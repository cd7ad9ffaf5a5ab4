// A developer's handler, as one that Chat SDK can call and that can be run again.

import { Message, type SerializedMessage, type Thread } from "chat";
import {
  DEFAULT_WAIT_MS,
  type OnDemandOptions,
  onDemandKey,
  type RequestTools,
  requestTools,
  type TurnTools,
} from "../../core/calls/tools.ts";
import type { Core } from "../../core/core.ts";
import { Run } from "../../core/requests/run.ts";
import { runListener, serveRequest } from "../../core/requests/serve.ts";
import { Turn } from "../../core/requests/turn.ts";
import { isServerless } from "../../core/settle.ts";
import { DROP_REASONS } from "../../core/wording.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import { type Owner, sameOwner } from "../../owner.ts";
import type { ChatContext } from "./context.ts";
import { ChatRequest } from "./request.ts";

export interface ChatTools<Id extends string = string> extends RequestTools, TurnTools<Id> {
  readonly person: Owner;
  /** Answers so that only the sender sees it. The text is not read as markup, and a long one takes several messages. */
  reply(text: string): Promise<void>;
  /** On every log line of this request. */
  readonly requestId: string;
}

export type ChatHandler<Id extends string = string, State = unknown> = (
  thread: Thread<State>,
  message: Message,
  tools: ChatTools<Id>,
) => unknown;

export function createOnDemand(
  { core, listeners, chats }: { core: Core; listeners: ChatContext["listeners"]; chats: Map<string, ChatContext> },
  handler: ChatHandler,
  options: OnDemandOptions = {},
): (thread: Thread<unknown>, message: Message) => Promise<void> {
  if (typeof handler !== "function") {
    throw new VaultError("invalid_argument", "onDemand takes your handler first, and then any options.");
  }
  const key = onDemandKey(core, options);
  const providers = options.providers && [...options.providers];
  const waitMs = options.waitMs ?? (isServerless() ? 0 : DEFAULT_WAIT_MS);
  // Not by its place among all handlers: after a deploy that would give a waiting request to another one.
  const name = `${key}#${fingerprint("handler", handler.name || String(handler))}`;
  const listener = `${name}#${[...listeners.keys()].filter((other) => other.startsWith(name)).length}`;

  /** `runFor` gives the run, unless there is to be none. */
  function serve(
    request: ChatRequest,
    thread: Thread<unknown>,
    message: Message,
    runFor: (person: Run["incoming"]["person"]) => Promise<Run | undefined>,
  ): Promise<void> {
    const { delivery, log, conversation } = request;
    const letIn = async () => {
      const member = await request.member();
      const run = member && (await runFor(member.person));
      return member && run && { ...member, ...member.person, run };
    };
    const work = async (): Promise<void> => {
      const admitted = await letIn().catch((error) => request.report(error));
      if (!admitted) return;
      const { run, userId: actor } = admitted;
      delivery.add(run);
      const onFailure = (): string => (request.outcome = "api_error");
      const caller = { ...admitted, actor, conversation, log, delivery, onFailure };
      const turn = new Turn(core, caller, waitMs, providers);
      const reply = async (text: string): Promise<void> => (run.isHandedOver ? undefined : request.reply(String(text)));
      const tools = { ...requestTools(caller, turn), reply, requestId: request.id } as ChatTools;
      const requirement = { mode: "any" as const, needs: [], key };
      await runListener(request, { caller, requirement, turn }, () => handler(thread, message, tools));
    };
    return delivery.run(() => serveRequest(core, request, work));
  }

  listeners.set(listener, async (chat, run) => {
    const message = Message.fromJSON(run.incoming.payload as SerializedMessage);
    message.attachments = message.attachments.map((file) => chat.adapter.rehydrateAttachment?.(file) ?? file);
    const request = new ChatRequest(chat, "message", message);
    // They may have left their tenant while the request waited.
    const ifStillTheirs = async (person: Owner): Promise<Run> => {
      if (sameOwner(person, run.incoming.person)) return run;
      throw new VaultError("invalid_argument", DROP_REASONS.no_listener);
    };
    await serve(request, chat.bot.thread(message.threadId), message, ifStillTheirs).catch((error) =>
      request.report(error),
    );
  });

  return (thread, message) => {
    const chat = chats.get(thread.adapter.name);
    if (!chat) throw new VaultError("invalid_argument", "This handler belongs to another bot's vault.");
    // Telegram hands on an edit as a message, perhaps long after the request has been forgotten.
    if (message.metadata.edited) return Promise.resolve();
    const request = new ChatRequest(chat, "message", message);
    return new Promise((resolve, reject) => {
      let isLetGo = false;
      const serving = serve(request, thread, message, async (person) => {
        const { conversation } = request;
        const run = new Run(core, {
          ...{ person, listener, conversation, payload: message.toJSON() },
          dedupeKey: JSON.stringify([conversation.channelId, message.id]),
          subject: () => JSON.stringify([message.threadId, message.text, message.attachments]),
        });
        if (!(await run.begin())) {
          request.outcome = "duplicate";
          return undefined;
        }
        // Until its handler returns, Chat SDK drops what others write there, and Telegram's polling stands still.
        run.onWait = () => {
          isLetGo = !isServerless();
          if (isLetGo) resolve();
        };
        request.began = run;
        return run;
      });
      void core.work.track(serving.then(resolve, (error) => (isLetGo ? request.report(error) : reject(error))));
    });
  };
}
