// The second press of a double click finds nothing left to do, and saying so would take the place of the true result.

import { Tickets } from "../../../core/records/tickets.ts";
import { textAt } from "../../../net/json.ts";
import type { Person } from "../../../owner.ts";
import { SECOND } from "../../../time.ts";
import type { SlackRequest } from "../request.ts";

const presses = new Tickets<true>("press", { lifeMs: 10 * SECOND });

/** Skips `work` if that person has just pressed that very button, on any instance. A press that failed does not count. */
export async function unlessJustPressed(
  request: SlackRequest,
  person: Person,
  work: () => Promise<void>,
): Promise<void> {
  const { body, slack } = request;
  const { core } = slack;
  // A view gets a new hash whenever it is drawn.
  const surface = textAt(body, "view", "hash") ?? textAt(body, "container", "message_ts");
  if (!surface) return work();
  const button = ["action_id", "value"].map((name) => textAt(body, "actions", 0, name));
  const secret = JSON.stringify([person.tenantId, person.userId, surface, button]);
  const press = presses.row(core, person, true, secret);
  if (!(await core.store.tickets.addIfAbsent(press)) && (await presses.read(core, secret))) return;
  await work().catch(async (error: unknown) => {
    await core.store.tickets.consume(press.id).catch(() => {});
    throw error;
  });
}
