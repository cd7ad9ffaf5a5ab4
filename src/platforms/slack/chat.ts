// Slack's part once a browser has been to the provider.

import type { Chat, Connected } from "../../core/consent/activate.ts";
import { providerName } from "../../core/registry/providers.ts";
import { wakeTurns } from "../../core/requests/turn.ts";
import { takeWaiting } from "../../core/requests/waiting.ts";
import { refreshHome } from "./commands/home.ts";
import type { SlackContext } from "./context.ts";
import { findBot } from "./install/bots.ts";
import { noteWayIn } from "./lifecycle/directory.ts";
import { gist, resume } from "./middleware/resume.ts";
import { currentRole, describe } from "./people.ts";
import { isDm, sendDm } from "./reply.ts";
import { sourceOf } from "./source.ts";
import { updatePrompts } from "./used-prompts.ts";
import { carriedOnMessage, connectedMessage } from "./views/notices.ts";

export function slackChat(slack: SlackContext): Chat {
  return {
    describe: (person) => describe(slack, person),
    mayShare: async (person) => (await currentRole(slack, person)) === "tenant",
    connected: (event) => afterConnecting(slack, event, false),
  };
}

/** Runs what waited, and sees to it that a person who was not `told` already is sure to hear. */
export async function afterConnecting(slack: SlackContext, event: Connected, told: boolean): Promise<void> {
  const { core } = slack;
  const { person, provider } = event;
  if (!event.forTeam) await core.work.attempt("noting a workspace", () => noteWayIn(slack, person, provider));
  const turns = event.forTeam ? [] : await wakeTurns(core, person, provider);
  // A vault that is attached to nothing has no listeners, and must not use up what waits for another's.
  const requests = event.forTeam || !slack.app ? [] : await takeWaiting(core, person, provider, gist, turns);
  for (const request of requests) await resume(slack, person, request);

  // An answer in a DM is kept. Any other is ephemeral, and the person is still in their browser.
  const fleeting = requests
    .map(({ body }) => sourceOf(body))
    .filter(({ channelId, responseUrl, threadTs }) => !isDm(channelId) || (responseUrl && !threadTs));
  if (!told && (requests.length === 0 || fleeting.length > 0 || event.withheld.length > 0)) {
    const connected = connectedMessage(providerName(core, provider), event);
    const channels = new Set(
      fleeting.flatMap(({ channelId }) => (/^[CG]\w+$/.test(channelId ?? "") && channelId) || []),
    );
    const message = fleeting.length > 0 ? carriedOnMessage(connected, [...channels]) : connected;
    await core.work.attempt("telling of a connection", async () => {
      const bot = await findBot(slack, person);
      if (bot) await sendDm(bot, person.userId, message);
    });
  }
  await updatePrompts(slack, event);
  await refreshHome(slack, person);
}
