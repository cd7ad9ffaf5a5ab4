// What every Slack request that the vault handles goes through: tracking, timing, logging, and an answer to failure.

import type { Person } from "../../owner.ts";
import type { SlackContext } from "./context.ts";
import { followMissedMove } from "./lifecycle/grid.ts";
import { type BoltArgs, SlackRequest } from "./request.ts";

/** Runs `work` so that a shutdown waits for it, and so that it ends in one log line and one measurement. */
export function serve(
  slack: SlackContext,
  args: BoltArgs,
  work: (request: SlackRequest) => Promise<void>,
): Promise<void> {
  const request = new SlackRequest(slack, args);
  // The time that a person takes to connect or to approve is not the app's.
  const ownTime = (): number => performance.now() - request.delivery.waitedMs;
  const startedAt = ownTime();
  const run = async (): Promise<void> => {
    try {
      await work(request);
      request.end(false);
    } catch (error) {
      request.end(true);
      throw error;
    } finally {
      const { source, userId, outcome } = request;
      const { kind: command, tenantId } = source;
      const ms = Math.max(0, ownTime() - startedAt);
      slack.core.metrics.commands.observe({ command, outcome }, ms / 1000);
      request.log.info({ command, outcome, tenantId, userId, ms: Math.round(ms) }, "request");
    }
  };
  return slack.core.work.track(slack.core.work.step(run));
}

export type Handler = (request: SlackRequest, person: Person) => Promise<void>;

/** One of the vault's own listeners. It acknowledges first, unless `handler` must answer in the acknowledgement. */
export function listener(
  slack: SlackContext,
  handler: Handler,
  { acksItself = false } = {},
): (args: BoltArgs) => Promise<void> {
  return (args) =>
    serve(slack, args, async (request) => {
      try {
        if (!acksItself) await request.ack();
        if (await request.isBlocked()) return;
        const person = (await request.member())?.person;
        if (!person) return await request.refuseOutsider();
        await request.mentionMissingScopes();
        // Without this, a disconnect just after a move into an org would miss the connection.
        if (!acksItself) await followMissedMove(slack, person);
        await handler(request, person);
      } catch (error) {
        await request.report(error);
      }
    });
}
