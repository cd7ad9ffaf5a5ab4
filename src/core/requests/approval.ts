// Asking a person whether one call may be sent. The call's bytes stay in the process that waits, so an answer is for
// those bytes alone, and nothing is sent if that process is gone.

import { type ConnectionKey, type Owner, sameOwner } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";
import { providerName } from "../registry/providers.ts";
import { type Address, deliver, type Outcome, startWaiting } from "./inbox.ts";

/** What a person is shown. All of it is outside text. */
export interface Question {
  /** Comes back with the answer. */
  token: string;
  service: string;
  account: string | undefined;
  forTeam: boolean;
  /** Who makes the call, if not the person who is asked. */
  actor: string | undefined;
  method: string;
  url: string;
  /** The headers that name another method. */
  overrides?: [string, string][];
  tool: string | undefined;
  body: string | ArrayBuffer | Uint8Array | undefined;
}

export interface Approver {
  person: Owner;
  show(question: Question): Promise<void>;
}

export type Answered = { status: "approved" | "denied"; service: string } | { status: "gone" | "not_yours" };

const LIFE_MS = 5 * MINUTE;
const MAX_QUESTIONS_PER_PERSON = 20;

const questions = new Tickets<{ address: Address; key: ConnectionKey; method: string }>("approval", {
  lifeMs: LIFE_MS,
});

/** Gives the answer, or why there was none. */
export async function askApproval(
  core: Core,
  { person, show }: Approver,
  key: ConnectionKey,
  question: Omit<Question, "token">,
  signal?: AbortSignal | null,
): Promise<Outcome | "too_many"> {
  const mayWait = (await questions.list(core, person)).length < MAX_QUESTIONS_PER_PERSON;
  const waiter = mayWait ? startWaiting(core, LIFE_MS, signal) : undefined;
  if (!waiter) return core.work.stopping ? "shutdown" : "too_many";
  let token: string | undefined;
  try {
    token = await questions.issue(core, person, { address: waiter.address, key, method: question.method });
    await show({ ...question, token });
    return await core.work.wait(waiter.outcome);
  } finally {
    waiter.cancel();
    await core.work.attempt("ending an approval", () => questions.take(core, token));
  }
}

/** Undefined once the question is no longer open. */
export async function whoIsAsked(core: Core, token: string): Promise<Owner | undefined> {
  return (await questions.read(core, token))?.owner;
}

/** Takes an answer, once, from the person who was asked. */
export async function answerApproval(
  core: Core,
  person: Owner,
  token: string,
  word: "approved" | "denied",
): Promise<Answered> {
  const ticket = await questions.read(core, token);
  if (ticket && !sameOwner(ticket.owner, person)) {
    core.audit.record("refused", person, { detail: "not_their_approval" });
    return { status: "not_yours" };
  }
  if (!ticket || !(await core.store.tickets.consume(ticket.id))) return { status: "gone" };
  const { address, key, method } = ticket.content;
  // If the database fails meanwhile the word may yet be heard, so it is audited then too.
  let isHeard = true;
  try {
    isHeard = await deliver(core, address, word);
  } finally {
    core.audit.record(`call_${word}`, key, { actor: person.userId, detail: isHeard ? method : "too_late" });
  }
  return isHeard ? { status: word, service: providerName(core, key.provider) } : { status: "gone" };
}
