// Turning whatever offered Connect into "Connected". The bot can change its own DMs and its modals. Any other private
// message changes only through the `response_url` that a press of one of its buttons brings, for thirty minutes.

import type { Connected, ConnectedNotice } from "../../core/notices.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { textAt } from "../../net/json.ts";
import type { Person } from "../../owner.ts";
import { DAY, MINUTE } from "../../time.ts";
import { statusCard } from "./commands/home.ts";
import type { SlackContext } from "./context.ts";
import { botFor } from "./install/bots.ts";
import { type Posted, replaceMessage } from "./reply.ts";
import type { SlackRequest } from "./request.ts";
import { sayPlain } from "./views/blocks.ts";
import { noticeModal } from "./views/connect.ts";
import { connectedMessage } from "./views/notices.ts";

type Offered = Pick<Connected, "provider" | "forTeam">;

interface Place extends Posted {
  viewId?: string;
  /** It is the status card, which is drawn again. */
  isStatus?: boolean;
}

const pressed = new Tickets<Offered & Place>("prompt", { lifeMs: 30 * MINUTE });
/** A DM is worth changing for as long as its link works. */
const sent = new Tickets<Offered & Place>(pressed.kind, { lifeMs: 7 * DAY });

/** Never rejects: the prompt works without this. */
export function notePrompt(
  { core }: SlackContext,
  person: Person,
  { provider, forTeam }: Offered,
  place: Place,
  name = place.viewId ?? [place.channel, place.ts],
): Promise<void> {
  const secret = JSON.stringify([person.tenantId, person.userId, name].flat());
  return core.work.attempt("noting a prompt", () =>
    (place.ts ? sent : pressed).put(core, person, { ...place, provider, forTeam }, secret),
  );
}

/** Never rejects. */
export async function notePress(
  request: SlackRequest,
  person: Person,
  offer?: Offered,
  isStatus = false,
): Promise<void> {
  const { responseUrl, channelId } = request.source;
  const message = [channelId, textAt(request.body, "container", "message_ts")];
  if (responseUrl && offer) await notePrompt(request.slack, person, offer, { responseUrl, isStatus }, message);
}

/** Never rejects. */
export function updatePrompts(slack: SlackContext, notice: ConnectedNotice): Promise<void> {
  const { core } = slack;
  const { person, provider, forTeam, service, isTold } = notice;
  const to = { userId: person.userId, bot: () => botFor(slack, person) };
  return core.work.attempt("updating a prompt", async () => {
    for (const { id, content } of await pressed.list(core, person)) {
      const isUsed = content.provider === provider && content.forTeam === forTeam;
      if (!isUsed || !(await core.store.tickets.consume(id))) continue;
      if (!content.viewId) {
        const message = content.isStatus ? await statusCard(slack, person) : sayPlain(`Connected to ${service}.`);
        await replaceMessage(slack, to, content, message);
      } else if (!isTold) {
        const view = noticeModal("Connected", connectedMessage(service, notice));
        // They may have closed it.
        await (await to.bot()).views.update({ view_id: content.viewId, view }).catch(() => {});
      }
    }
  });
}
