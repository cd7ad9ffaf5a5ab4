// A delegation is a request's reach outside the process: a token for one person, one conversation and a few providers.
// It is a ticket of that person's, found by the token's hash, and it ends when the ticket is deleted.

import type { Conversation } from "../notices.ts";
import { StateMachine } from "../records/state-machine.ts";

export interface Delegation {
  providers: string[];
  /** By provider, the only tools that it may call there. */
  tools: Record<string, string[]>;
  readOnly: boolean;
  /** How long one call waits for the person. */
  waitMs: number;
  expiresAt: number;
  /** Who made it: the person, `job` or `key:<id>`. */
  actor: string;
  /** How a card names it. */
  label: string;
  isVouchedFor: boolean;
  /** Then neither the team's account nor a member's list tells it of tools. */
  mayBeGuest?: boolean;
  teamId: string;
  /** The API key that made it, whose holder cannot prove the conversation. */
  keyId?: string;
  conversation?: Conversation;
  /** Of the request that it came from, or else its own. */
  subject: string;
  /** What the person has been asked to connect. */
  prompts: Prompt[];
  /** The writes that have waited for a connection, oldest first. Of identical ones, only the last may go on. */
  writes: { digest: string; caller: string }[];
}

export interface Prompt {
  provider: string;
  /** What the connection lacked. Another lack is another question. */
  lack: string;
  /** It is not asked again before this. */
  until: number;
}

export type DelegationEvent =
  /** Whoever applies this shows the prompt. */
  | ({ type: "prompting" } & Prompt)
  | ({ type: "prompted" } & Prompt)
  | { type: "connected"; provider: string }
  | { type: "waiting"; digest: string; caller: string };

const MAX_WRITES = 50;

function nextDelegation(delegation: Delegation, event: DelegationEvent, now: number): Delegation | undefined {
  if (event.type === "waiting") {
    const { digest, caller } = event;
    const writes = [...delegation.writes.filter((write) => write.digest !== digest), { digest, caller }];
    return { ...delegation, writes: writes.slice(-MAX_WRITES) };
  }
  const asked = delegation.prompts.filter(({ provider }) => provider === event.provider);
  const others = (these: Prompt[]): Prompt[] => delegation.prompts.filter((prompt) => !these.includes(prompt));
  if (event.type === "connected") return asked.length > 0 ? { ...delegation, prompts: others(asked) } : undefined;
  const { type, ...prompt } = event;
  const same = asked.filter(({ lack }) => lack === prompt.lack);
  const applies = type === "prompting" ? same.every(({ until }) => until <= now) : same.length > 0;
  return applies ? { ...delegation, prompts: [...others(same), prompt] } : undefined;
}

export const delegations = new StateMachine<Delegation, DelegationEvent>("delegation", {
  next: nextDelegation,
  schedule: ({ expiresAt }) => ({ dueAt: null, expiresAt }),
});
