// Turning a Connect prompt into "Connected". Slack lets a private message be changed only through the `response_url` that
// a press of one of its buttons brings, and only for thirty minutes.

import type { Connected } from "../../core/notices.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { providerName } from "../../core/registry/providers.ts";
import { textAt } from "../../net/json.ts";
import type { Person } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { SlackContext } from "./context.ts";
import { respond } from "./reply.ts";
import type { SlackRequest } from "./request.ts";
import { sayPlain } from "./views/blocks.ts";

type Offered = Pick<Connected, "provider" | "forTeam">;

const pressed = new Tickets<Offered & { responseUrl: string }>("prompt", { lifeMs: 30 * MINUTE });

/** Never rejects: the prompt works without this. */
export function notePress(request: SlackRequest, person: Person, offer: Offered | undefined): Promise<void> {
  const { core } = request.slack;
  const { responseUrl, channelId } = request.source;
  return core.work.attempt("noting a prompt", async () => {
    if (!responseUrl || !offer) return;
    const message = JSON.stringify([
      person.tenantId,
      person.userId,
      channelId,
      textAt(request.body, "container", "message_ts"),
    ]);
    await pressed.put(core, person, { responseUrl, provider: offer.provider, forTeam: offer.forTeam }, message);
  });
}

/** Never rejects. */
export function updatePrompts(slack: SlackContext, { person, provider, forTeam }: Connected): Promise<void> {
  const { core } = slack;
  return core.work.attempt("updating a prompt", async () => {
    const message = { ...sayPlain(`Connected to ${providerName(core, provider)}.`), replace_original: true };
    for (const { id, content } of await pressed.list(core, person)) {
      const isUsed = content.provider === provider && content.forTeam === forTeam;
      if (isUsed && (await core.store.tickets.consume(id))) await respond(slack, content.responseUrl, message);
    }
  });
}
