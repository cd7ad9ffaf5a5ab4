// Requests that wait for their sender to connect, and then run again.
import type { Owner } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";
import type { Withdraw } from "./running.ts";

/** Stored, so its field names stay. */
export interface Waiting {
  /** The key of the requirement that stopped it. */
  gate: string;
  /** As the chat system sent it. */
  body: unknown;
  /** Connecting any of these wakes it. */
  providers: string[];
  /** Set if it may still be waiting in place. */
  turn?: string;
  /** Which of the listeners behind that requirement it stopped in, if not in all. */
  pass?: number;
}

/** Equal for two bodies that ask the same thing, such as a command typed twice. */
export type Gist = (body: unknown) => string;

/** A little less than the time for which Slack lets a request be answered. */
const waiting = new Tickets<Waiting>("waiting", { lifeMs: 25 * MINUTE });
const MAX_WAITING = 5;

/**
 * Keeps a request in place of an identical one, and only a person's latest few. No turn is dropped for that: it would
 * take its copy's absence for a replay, and stop. The ration of links bounds those.
 */
export async function keepWaiting(core: Core, owner: Owner, request: Waiting, gist: Gist): Promise<Withdraw> {
  const earlier = await waiting.list(core, owner);
  const others = earlier.filter(({ content }) => keyOf(content, gist) !== keyOf(request, gist));
  const surplus = others.filter(({ content }) => content.turn === undefined).slice(0, 1 - MAX_WAITING);
  for (const ticket of earlier)
    if (!others.includes(ticket) || surplus.includes(ticket)) await core.store.tickets.consume(ticket.id);
  const secret = await waiting.issue(core, owner, request);
  const expiresAt = core.now() + waiting.lifeMs;
  return async () => (await waiting.take(core, secret)) !== undefined || core.now() >= expiresAt;
}

/** Takes the requests that waited for a provider, other than the `turns` that go on in place. Each goes to one caller. */
export async function takeWaiting(
  core: Core,
  owner: Owner,
  provider: string,
  gist: Gist,
  turns: string[],
): Promise<Waiting[]> {
  const taken = new Map<string, Waiting>();
  for (const { id, content } of await waiting.list(core, owner)) {
    if (content.turn !== undefined && turns.includes(content.turn)) continue;
    if (content.providers.includes(provider) && (await core.store.tickets.consume(id))) {
      taken.set(keyOf(content, gist), content);
    }
  }
  return [...taken.values()];
}

function keyOf({ gate, pass = 0, body }: Waiting, gist: Gist): string {
  return JSON.stringify([gate, pass, gist(body)]);
}
