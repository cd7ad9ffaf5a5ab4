// Running a request again, through Bolt, once what it waited for is there.
import type { ReceiverEvent } from "@slack/bolt";
import type { Waiting } from "../../../core/requests/waiting.ts";
import { textAt } from "../../../net/json.ts";
import type { Person } from "../../../owner.ts";
import { lateAck } from "../ack.ts";
import { replay, type Step } from "../bolt-internals.ts";
import type { SlackContext } from "../context.ts";
import { botFor } from "../install/bots.ts";
import { type Message, replyPrivately, respondOrTell } from "../reply.ts";
import { replayed, runningOf } from "../request.ts";
import { sourceOf } from "../source.ts";
import { replayOnly } from "./passes.ts";

const gateKeys = new WeakMap<object, string>();

export function registerGate(gate: object, key: string): void {
  gateKeys.set(gate, key);
}

export function notePassing(body: unknown, key: string): void {
  replayed.get(Object(body))?.add(key);
}

/** Equal for a command typed twice, a button pressed twice, and an event that Slack sent twice. */
export function gist(body: unknown): string {
  const paths = [
    ["command"],
    ["text"],
    ["channel_id"],
    ["event_id"],
    ["callback_id"],
    ["message", "ts"],
    ["view", "id"],
    ["actions", 0, "action_id"],
    ["actions", 0, "value"],
  ];
  return JSON.stringify(paths.map((path) => textAt(body, ...path)));
}

/** Resolves once the request has run again, or has come to wait for its person, which may take minutes. Never rejects. */
export function resume(slack: SlackContext, person: Person, waited: Omit<Waiting, "providers">): Promise<void> {
  return new Promise((resolve) => {
    void slack.core.work.attempt("resuming", () => runAgain(slack, person, waited, resolve)).then(resolve);
  });
}

/** Sends a request through the listeners behind its gate again. Its `respond` falls back to a private reply. */
export async function runAgain(
  slack: SlackContext,
  person: Person,
  waited: Omit<Waiting, "providers">,
  onWait?: () => void,
): Promise<void> {
  if (!slack.app) return;
  const { gate, pass } = waited;
  const body: object = { ...Object(waited.body) };
  const passed = new Set<string>();
  replayed.set(body, passed);
  runningOf(body).onWait = onWait;
  const source = sourceOf(body);
  const tell = (message: Message): Promise<void> =>
    replyPrivately(
      slack,
      { ...source, responseUrl: undefined, userId: person.userId, bot: () => botFor(slack, person) },
      message,
    );

  const respond = (given: unknown): Promise<Response> =>
    respondOrTell(slack, source.responseUrl, given, tell).then(() => new Response("ok"));
  const ack = lateAck(slack, body, source, tell);
  const withRespond =
    (step: Step): Step =>
    (args) =>
      step("respond" in args ? Object.assign(args, { respond }) : args);

  await replay(slack.app, { body, ack } as ReceiverEvent, (listeners) => {
    if (pass !== undefined && !passed.has(gate)) replayOnly(body, gate, pass);
    // A gate that has been passed by now is global middleware, and so it had stopped every listener.
    return listeners
      .filter((steps) => passed.has(gate) || steps.some((step) => gateKeys.get(step) === gate))
      .map((steps) => steps.map(withRespond));
  });
  if (!passed.has(gate)) slack.core.log.warn({ gate }, "no listener has the middleware that a request waited behind");
}
