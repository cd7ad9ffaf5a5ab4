// Telling a Bolt app's listeners apart, and running a request again in just one of them.

import { createHash } from "node:crypto";
import type { AllMiddlewareArgs, ReceiverEvent } from "@slack/bolt";
import { requests } from "../../../core/requests/request-rules.ts";
import { type Run, subjectFor } from "../../../core/requests/run.ts";
import { TEAM } from "../../../owner.ts";
import { lateAck } from "../ack.ts";
import { listenersOf, processWith, type Step } from "../bolt-internals.ts";
import type { SlackContext } from "../context.ts";
import { botFor } from "../install/bots.ts";
import { type Message, replyPrivately, respondOrTell } from "../reply.ts";
import { deliveryOf, reruns, type SlackRequest } from "../request.ts";
import { sourceOf, subjectOf } from "../source.ts";

/** The vault's middleware, which is told its listener's ID. It has none as global middleware, or inside a function. */
export type Named = (args: AllMiddlewareArgs, listener?: string) => Promise<void>;

interface Listener {
  /** `<key>#<place>#<code>`: what it needs, its place among those that need the same, and a hash of its function. */
  id: string;
  key: string;
  code: string;
  steps: Step[];
}

interface Registry {
  /** Each middleware's key, which says what it needs and is the same on every instance. */
  middleware: WeakMap<object, string>;
  keys: Set<string>;
  listeners: Listener[];
  /** How many of Bolt's listeners have been looked at. */
  seen: number;
}

const registries = new WeakMap<SlackContext, Registry>();

function registryOf(slack: SlackContext): Registry {
  const registry = registries.get(slack) ?? { middleware: new WeakMap(), keys: new Set(), listeners: [], seen: 0 };
  registries.set(slack, registry);
  return registry;
}

export function registerMiddleware(slack: SlackContext, middleware: object, key: string): void {
  registryOf(slack).middleware.set(middleware, key);
  registryOf(slack).keys.add(key);
}

/** Gives an ID to each listener that has been added since, by its place in the app and so by nothing that happens later. */
export function nameListeners(slack: SlackContext): Listener[] {
  const registry = registryOf(slack);
  const all = slack.app ? listenersOf(slack.app) : [];
  for (; registry.seen < all.length; registry.seen++) {
    const steps = all[registry.seen] ?? [];
    const key = steps.map((step) => registry.middleware.get(step)).find(Boolean);
    if (!key) continue;
    const code = createHash("sha256")
      .update(String(steps.at(-1)))
      .digest("base64url")
      .slice(0, 8);
    const id = `${key}#${registry.listeners.filter((other) => other.key === key).length}#${code}`;
    registry.listeners.push({ id, key, code, steps });
    for (const [at, step] of steps.entries()) {
      if (registry.middleware.has(step)) steps[at] = (args) => (step as Named)(args, id);
      else if (at === steps.length - 1 && key.startsWith('["demand"')) steps[at] = silencedOnHandOver(step);
    }
  }
  return registry.listeners;
}

/** A turn that a shutdown has left to another process must not answer as well. */
export function silencedOnHandOver<Args extends AllMiddlewareArgs>(step: (args: Args) => Promise<void>) {
  return (args: Args): Promise<void> => {
    const runs = deliveryOf(Reflect.get(args, "body")).current();
    const guarded = ["say", "respond", "ack"].flatMap((name) => {
      const send: unknown = Reflect.get(args, name);
      const unlessHandedOver = async (message: unknown): Promise<unknown> =>
        runs.some((run) => run.isHandedOver) ? { ok: true } : (send as (message: unknown) => unknown)(message);
      return typeof send === "function" ? [[name, unlessHandedOver]] : [];
    });
    return step({ ...args, ...Object.fromEntries(guarded) });
  };
}

function parseId(id: string): { key: string; place: string; code?: string } {
  const [, key = id, place = "", code] = /^(.*\])(?:#([?\d]+)(?:#(.+))?)?$/.exec(id) ?? [];
  return { key, place, code };
}

export function hasListener(slack: SlackContext, id: string): boolean | undefined {
  return slack.app && registryOf(slack).keys.has(parseId(id).key);
}

/** After a deploy, a listener is known by its code if it has moved, and by its place if its code has changed. */
function listenersFor(slack: SlackContext, id: string): Listener[] {
  const { key, place, code } = parseId(id);
  const alike = nameListeners(slack).filter((listener) => listener.key === key);
  // Release 1.1 knew only the key.
  if (place.startsWith("?")) return alike;
  const same = alike.filter((listener) => listener.code === code);
  return same.length === 1 ? same : alike.filter((_listener, at) => String(at) === place);
}

/** A deploy may have come between an event and Slack's retry. Gives the ID that its listener had the first time. */
export async function idAtFirstDelivery(
  { slack, source, userId = TEAM, body }: SlackRequest,
  id: string,
): Promise<string> {
  // With the database away, the request must still get its row before it writes.
  const rows = await requests.list(slack.core, { tenantId: source.tenantId, userId }, "all").catch(() => []);
  const asked = subjectOf(body);
  const reached = rows.flatMap(({ content: { listener, subject } }) =>
    subject === subjectFor(listener, asked) ? listener : [],
  );
  return reached.find((earlier) => listenersFor(slack, earlier).some((listener) => listener.id === id)) ?? id;
}

/** Sends a request through Bolt again. Its `respond` and `ack` fall back to a private reply. */
export async function redeliver(slack: SlackContext, run: Run): Promise<boolean> {
  if (!slack.app) return false;
  const { person, listener, payload } = run.incoming;
  const { key, place } = parseId(listener);
  const chosen = listenersFor(slack, listener);
  const body: object = { ...Object(payload) };
  // Of several `onDemand` listeners, release 1.1 noted how many the request had passed before the one that waited.
  const toSkip = /^\?\d/.test(place) ? Number(place.slice(1)) : undefined;
  const rerun = { run, key, listeners: chosen.map(({ id }) => id), isReached: false, toSkip };
  reruns.set(body, rerun);
  const source = sourceOf(body);
  const to = { ...source, responseUrl: undefined, userId: person.userId, bot: () => botFor(slack, person) };
  const tell = async (message: Message): Promise<void> => void (await replyPrivately(slack, to, message));
  const respond = (given: unknown): Promise<Response> =>
    respondOrTell(slack, source.responseUrl, given, tell).then(() => new Response("ok"));
  const withRespond = (steps: Step[]): Step[] =>
    steps.map((step) => (args) => step("respond" in args ? Object.assign(args, { respond }) : args));

  const event = { body, ack: lateAck(slack, body, source, tell) } as ReceiverEvent;
  // If it has been reached before any listener, it waited in global middleware, which had stopped them all.
  await processWith(slack.app, event, (all) =>
    (rerun.isReached ? all : chosen.map(({ steps }) => steps)).map(withRespond),
  ).catch((error) => rerun.isReached && Promise.reject(error));
  if (!rerun.isReached)
    slack.core.log.warn({ listener }, "a request did not get as far as the middleware that it waited behind");
  return rerun.isReached;
}
