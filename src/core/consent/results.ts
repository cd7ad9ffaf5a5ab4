// What came of a callback, kept for the browser that began the flow.

import type { Failure } from "../../oauth/refusal.ts";
import { DAY, poll } from "../../time.ts";
import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";
import type { ConnectRequest } from "./consent.ts";

type CallbackRefusal = "mixed_up" | "denied" | "not_admin";

export type CallbackResult =
  | { status: CallbackRefusal | "unknown_state" }
  | { status: "connected" }
  | { status: "wrong_browser"; invitation: ConnectRequest }
  | { status: "failed"; failure: Failure }
  | { status: "pending"; id: string }
  /** The provider has yet to answer. Past `until`, the process that asked it is gone. */
  | { status: "exchanging"; until: number };

/** Found by the state and the browser together. */
export const results = new Tickets<CallbackResult>("callback", { lifeMs: DAY });
const LOOK_EVERY_MS = 200;

export function earlierResult(core: Core, secret: string, waitMs: number): Promise<CallbackResult> {
  return poll<CallbackResult>(LOOK_EVERY_MS, async (waitedMs) => {
    const result = (await results.read(core, secret))?.content ?? { status: "unknown_state" };
    if (result.status !== "exchanging") return result;
    if (result.until <= core.now()) return { status: "failed", failure: { kind: "transient", code: "interrupted" } };
    return waitedMs >= waitMs || core.work.stopping ? result : undefined;
  });
}

/** Resolves once no code of theirs is being redeemed, on any instance. */
export async function letExchangesEnd(core: Core, filter: { tenantId: string; userId?: string }): Promise<void> {
  const isRunning = async (): Promise<boolean> =>
    (await results.list(core, filter)).some(
      ({ content }) => content.status === "exchanging" && content.until > core.now(),
    );
  await poll(LOOK_EVERY_MS, async () => core.work.stopping || !(await isRunning()) || undefined);
}
