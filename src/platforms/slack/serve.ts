// The way in for every Slack request that the vault handles.

import { serveRequest } from "../../core/requests/serve.ts";
import type { Person } from "../../owner.ts";
import type { SlackContext } from "./context.ts";
import { followMissedMove } from "./lifecycle/grid.ts";
import { type BoltArgs, SlackRequest } from "./request.ts";

export function serve(
  slack: SlackContext,
  args: BoltArgs,
  work: (request: SlackRequest) => Promise<void>,
): Promise<void> {
  const request = new SlackRequest(slack, args);
  return serveRequest(slack.core, request, () => work(request));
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
