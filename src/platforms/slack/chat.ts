// Slack's part once a browser has been to the provider.

import type { Chat, Connected } from "../../core/consent/activate.ts";
import { providerName } from "../../core/registry/providers.ts";
import { wakeTurns } from "../../core/requests/turn.ts";
import { takeWaiting } from "../../core/requests/waiting.ts";
import { refreshHome } from "./commands/home.ts";
import type { Hub } from "./context.ts";
import { findBot } from "./install/bots.ts";
import { noteWayIn } from "./lifecycle/directory.ts";
import { gist, resume } from "./middleware/resume.ts";
import { originOf } from "./origin.ts";
import { currentRole, describe } from "./people.ts";
import { isDm, sendDm } from "./reply.ts";
import { retirePrompts } from "./used-prompts.ts";
import { carriedOnMessage, connectedMessage } from "./views/notices.ts";

export function slackChat(hub: Hub): Chat {
  return {
    describe: (person) => describe(hub, person),
    mayShare: async (person) => (await currentRole(hub, person)) === "tenant",
    connected: (event) => afterConnecting(hub, event, false),
  };
}

/** Runs what waited, and sees to it that a person who was not `told` already is sure to hear. */
export async function afterConnecting(hub: Hub, event: Connected, told: boolean): Promise<void> {
  const { core } = hub;
  const { person, provider } = event;
  if (!event.forTeam) await core.work.attempt("noting a workspace", () => noteWayIn(hub, person, provider));
  const turns = event.forTeam ? [] : await wakeTurns(core, person, provider);
  // A vault that is attached to nothing has no listeners, and must not use up what waits for another's.
  const requests = event.forTeam || !hub.app ? [] : await takeWaiting(core, person, provider, gist, turns);
  for (const request of requests) await resume(hub, person, request);

  // An answer in a DM is kept. Any other is ephemeral, and the person is still in their browser.
  const fleeting = requests
    .map(({ body }) => originOf(body))
    .filter(({ channelId, responseUrl, threadTs }) => !isDm(channelId) || (responseUrl && !threadTs));
  if (!told && (requests.length === 0 || fleeting.length > 0 || event.withheld.length > 0)) {
    const connected = connectedMessage(providerName(core, provider), event);
    const channels = new Set(
      fleeting.flatMap(({ channelId }) => (/^[CG]\w+$/.test(channelId ?? "") && channelId) || []),
    );
    const message = fleeting.length > 0 ? carriedOnMessage(connected, [...channels]) : connected;
    await core.work.attempt("telling of a connection", async () => {
      const bot = await findBot(hub, person);
      if (bot) await sendDm(bot, person.userId, message);
    });
  }
  await retirePrompts(hub, event);
  await refreshHome(hub, person);
}
