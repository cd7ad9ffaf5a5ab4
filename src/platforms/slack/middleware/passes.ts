// One request can pass `onDemand` several times, once for each listener that it matches. Bolt gives them all one
// context, and may give them one middleware, so they are told apart by the order in which they pass.
import { AsyncLocalStorage } from "node:async_hooks";
import type { NeedSpec } from "../../../core/access/needs.ts";
import type { Connection } from "../../../core/calls/connection.ts";

type Connect = (need: NeedSpec, options?: { signal?: AbortSignal }) => Promise<Connection>;

interface Passes {
  counts: Map<string, number>;
  /** In a replay, the one that waited. */
  only?: { key: string; pass: number };
  /** For a call that has lost its async context. */
  first?: Connect;
}

const requests = new WeakMap<object, Passes>();
const inside = new AsyncLocalStorage<{ passes: Passes; connect: Connect }>();

function passesOf(body: unknown): Passes {
  const passes = requests.get(Object(body)) ?? { counts: new Map() };
  requests.set(Object(body), passes);
  return passes;
}

export function replayOnly(body: unknown, key: string, pass: number): void {
  passesOf(body).only = { key, pass };
}

/** How often the request has passed this key before. Undefined in a replay that is another listener's. */
export function countPass(body: unknown, key: string): number | undefined {
  const { counts, only } = passesOf(body);
  const pass = counts.get(key) ?? 0;
  counts.set(key, pass + 1);
  return only?.key === key && only.pass !== pass ? undefined : pass;
}

/** Runs a listener, giving it a `connect` for the shared context that leads each listener to its own. */
export function withOwnConnect(
  body: unknown,
  connect: Connect,
  run: (shared: Connect) => Promise<void>,
): Promise<void> {
  const passes = passesOf(body);
  passes.first ??= connect;
  const { first } = passes;
  const shared: Connect = (...args) => {
    const current = inside.getStore();
    return (current?.passes === passes ? current.connect : first)(...args);
  };
  return inside.run({ passes, connect }, run, shared);
}
