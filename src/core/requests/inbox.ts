// Waiting in this process for a word that may be spoken on any instance. Each instance has one inbox in the database,
// so one query serves all of its waiters, and none runs while nobody waits.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Owner } from "../../owner.ts";
import { MINUTE, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";

/** Where a word for one waiter goes. */
export interface Address {
  instance: string;
  waiter: string;
}

export type Word = "connected" | "approved" | "denied";
/** What a waiter hears, or else why it stopped. */
export type Outcome = Word | "limit" | "aborted" | "shutdown";

export interface Waiter {
  address: Address;
  outcome: Promise<Outcome>;
  /** Ends the wait, unless it has ended. */
  cancel(): void;
}

interface Entry {
  endsAt: number;
  end(outcome: Outcome): void;
  /** Ends the wait with a word if `take` wins it. Nothing else can end the wait meanwhile. */
  offer(word: Word, take: () => Promise<boolean>): Promise<void>;
}

interface Inbox {
  instance: string;
  entries: Map<string, Entry>;
  timer?: NodeJS.Timeout;
  isReading?: boolean;
}

const MAX_WAITERS = 5000;
const LOOK_EVERY_MS = 500;
/** An instance that takes longer to fetch a word is taken to be gone. */
const DELIVERY_MS = 5 * SECOND;

const words = new Tickets<{ waiter: string; word: Word }>("word", { lifeMs: MINUTE });
const inboxes = new WeakMap<Core, Inbox>();

const ownerOfInbox = (instance: string): Owner => ({ tenantId: "", userId: instance });

/** Undefined if this instance has too many waiters, or is stopping. */
export function startWaiting(core: Core, waitMs: number, signal?: AbortSignal | null): Waiter | undefined {
  const inbox = inboxes.get(core) ?? { instance: randomUUID(), entries: new Map<string, Entry>() };
  inboxes.set(core, inbox);
  if (inbox.entries.size >= MAX_WAITERS || core.work.stopping) return undefined;

  const waiter = randomUUID();
  let cancel = (): void => {};
  const outcome = new Promise<Outcome>((resolve) => {
    let offering: Promise<unknown> = Promise.resolve();
    const finish = (result: Outcome): void => {
      inbox.entries.delete(waiter);
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
      resolve(result);
    };
    const end = (result: Outcome): void => void offering.then(() => finish(result));
    const timer = setTimeout(end, waitMs, "limit");
    cancel = () => end("aborted");
    signal?.addEventListener("abort", cancel);
    inbox.entries.set(waiter, {
      endsAt: core.now() + waitMs,
      end,
      offer: async (word, take) => {
        offering = offering
          .then(async () => inbox.entries.has(waiter) && (await take()) && finish(word))
          .catch(() => {});
        await offering;
      },
    });
    if (signal?.aborted) cancel();
  });
  inbox.timer ??= setInterval(() => look(core, inbox), LOOK_EVERY_MS);
  return { address: { instance: inbox.instance, waiter }, outcome, cancel };
}

/** True if the waiter got the word. If false, it never will. */
export async function deliver(core: Core, { instance, waiter }: Address, word: Word): Promise<boolean> {
  const inbox = inboxes.get(core);
  if (inbox?.instance === instance) {
    let isTaken = false;
    await inbox.entries.get(waiter)?.offer(word, async () => (isTaken = true));
    return isTaken;
  }
  const secret = await words.issue(core, ownerOfInbox(instance), { waiter, word });
  for (let waitedMs = 0; waitedMs < DELIVERY_MS; waitedMs += LOOK_EVERY_MS / 2) {
    await sleep(LOOK_EVERY_MS / 2);
    if (!(await words.read(core, secret))) return true;
  }
  return !(await words.take(core, secret));
}

function look(core: Core, inbox: Inbox): void {
  const now = core.now();
  for (const entry of inbox.entries.values()) {
    if (core.work.stopping || entry.endsAt <= now) entry.end(core.work.stopping ? "shutdown" : "limit");
  }
  if (inbox.entries.size === 0) {
    clearInterval(inbox.timer);
    inbox.timer = undefined;
  } else if (!inbox.isReading && !core.work.stopping) {
    inbox.isReading = true;
    // A database that is away is reported by everything else, and the next look tries again.
    void core.work.track(read(core, inbox).catch(() => {})).then(() => (inbox.isReading = false));
  }
}

async function read(core: Core, inbox: Inbox): Promise<void> {
  for (const { id, content } of await words.list(core, ownerOfInbox(inbox.instance))) {
    await inbox.entries.get(content.waiter)?.offer(content.word, () => core.store.tickets.consume(id));
  }
}
