// What a request goes through on every platform: tracking, timing, logging, and an answer for its listener's failure.

import { hasCode, loggable, VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import type { Requirement } from "../access/requirement.ts";
import type { Core } from "../core.ts";
import type { Caller } from "./caller.ts";
import type { Delivery } from "./delivery.ts";
import { askToConnect, foundUnusable } from "./prompt.ts";
import type { Run } from "./run.ts";
import type { Turn } from "./turn.ts";

/** An adapter's handle on a request that it is serving. */
export interface Served {
  readonly log: Logger;
  readonly delivery: Delivery;
  readonly source: { kind: string; tenantId: string; isAnswerable: boolean };
  readonly userId: string | undefined;
  /** The label that the request is counted under. */
  outcome: string;
  ack?(): Promise<void>;
  /** Logs a failure, and tells the sender. Never rejects. */
  report(error: unknown): Promise<void>;
  end(hasFailed: boolean): void;
}

/** Runs `work` so that a shutdown waits for it, and so that it ends in one log line and one measurement. */
export function serveRequest(core: Core, request: Served, work: () => Promise<void>): Promise<void> {
  // The time that a person takes to connect or to approve is not the app's.
  const ownTime = (): number => performance.now() - request.delivery.waitedMs;
  const startedAt = ownTime();
  const run = async (): Promise<void> => {
    try {
      await work();
      request.end(false);
    } catch (error) {
      request.end(true);
      throw error;
    } finally {
      const { source, userId, outcome } = request;
      const { kind: command, tenantId } = source;
      const ms = Math.max(0, ownTime() - startedAt);
      core.metrics.commands.observe({ command, outcome }, ms / 1000);
      request.log.info({ command, outcome, tenantId, userId, ms: Math.round(ms) }, "request");
    }
  };
  return core.work.track(core.work.step(run));
}

/** Runs a developer's listener. False if it failed and its sender has been answered. Any other failure is rethrown. */
export async function runListener(
  request: Served,
  { caller, requirement, turn }: { caller: Caller & { run: Run }; requirement: Requirement; turn?: Turn },
  listener: () => unknown,
): Promise<boolean> {
  const { core } = caller.run;
  try {
    await request.delivery.inside(caller.run, listener);
    return true;
  } catch (error) {
    const isAsked = (provider = ""): boolean => turn?.asked.has(provider) ?? false;
    // The person has been asked already, or another run is answering them.
    if (hasCode(error, "request_resumed") || (hasCode(error, "needs_connection") && isAsked(error.provider))) {
      request.outcome = error.code;
      return false;
    }
    const reconnect = async (): Promise<boolean> => {
      const unconnected = await foundUnusable(core, caller, requirement.needs, error);
      if (unconnected.length === 0) return false;
      request.outcome = "needs_connection";
      if (!(error instanceof VaultError))
        request.log.info(loggable(error), "a listener failed for want of a connection");
      await request.ack?.();
      const unasked = unconnected.filter(({ need }) => need.team || !isAsked(need.provider));
      if (request.source.isAnswerable) await askToConnect(core, caller, requirement, unasked);
      return true;
    };
    if (await reconnect().catch((failure) => request.report(failure).then(() => true))) return false;
    if (error instanceof VaultError) return request.report(error).then(() => false);
    request.outcome = "error";
    request.log.error(loggable(error), "request failed");
    throw error;
  }
}
