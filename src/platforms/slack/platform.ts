// Slack as the core's platform: how each notice is shown, and what Slack says of a person.

import type { ConnectedNotice, ConnectNotice, Conversation } from "../../core/notices.ts";
import type { Platform } from "../../core/platform.ts";
import { providerName } from "../../core/registry/providers.ts";
import type { Run } from "../../core/requests/run.ts";
import type { Person } from "../../owner.ts";
import { readFailure } from "./api.ts";
import { redrawIfOpen, refreshHome } from "./commands/home.ts";
import { type SlackContext, slackBaseUrl } from "./context.ts";
import { botFor, findBot } from "./install/bots.ts";
import { botClient } from "./install/installations.ts";
import { catchUp, checkDue, noteWayIn } from "./lifecycle/directory.ts";
import { hasListener, redeliver } from "./middleware/listeners.ts";
import { showNotice } from "./notices.ts";
import { adminsOf, currentRole, describe } from "./people.ts";
import { isDm, type Posted, type Recipient, replaceMessage, sendDm, sparingResponseUrl } from "./reply.ts";
import { addressIn, conversationOf, sourceOf } from "./source.ts";
import { notePrompt, updatePrompts } from "./used-prompts.ts";
import { carriedOnMessage, connectedMessage, noticeMessage } from "./views/notices.ts";

const UNPROMPTED: ConnectNotice["reason"][] = ["expired", "refused", "reauth_required", "team_dead"];

export function slackPlatform(slack: SlackContext, signsIn: boolean): Platform<Run> {
  const recipient = (person: Person, at?: Conversation): Recipient => ({
    ...addressIn(at),
    userId: person.userId,
    bot: () => botFor(slack, person),
  });
  return {
    id: "",
    signsIn,
    botClient: botClient(slack),
    async notify(to, notice, at) {
      if (notice.type === "connected") return void (await tellConnected(slack, notice));
      if (notice.type === "connect" && !at && UNPROMPTED.includes(notice.reason))
        return tellOfTrouble(slack, to, notice);
      const address = recipient(to, at);
      return showNotice(slack, notice.type === "approval" ? sparingResponseUrl(address) : address, notice);
    },
    replace: async (to, notice, message) =>
      notice.type !== "connected" &&
      replaceMessage(slack, recipient(to), message, noticeMessage(notice, slack.command)),
    approvalsChanged: (person) => redrawIfOpen(slack, person),
    describe: (person) => describe(slack, person),
    isAdmin: async (person) => (await currentRole(slack, person)) === "tenant",
    admins: async (place) => adminsOf(await botFor(slack, place), place.tenantId),
    readFailure,
    upkeep: () => checkDue(slack),
    hasListener: (listener) => hasListener(slack, listener),
    redeliver: (run) => redeliver(slack, run),
    conversationOf: (payload) => conversationOf(sourceOf(payload)),
    catchUp: (person, isSuspended) => catchUp(slack, person, isSuspended),
    returnUrl: ({ teamId: team }, channel) =>
      channel
        ? `${slackBaseUrl(slack)}/app_redirect?${new URLSearchParams({ channel, team })}`
        : `slack://open?${new URLSearchParams({ team })}`,
  };
}

/** Sent once: the queue that it comes from tries again at its own pace. */
async function tellOfTrouble(slack: SlackContext, to: Person, notice: ConnectNotice): Promise<Posted> {
  const posted = await sendDm(await botFor(slack, to), to.userId, noticeMessage(notice, slack.command));
  for (const offer of notice.offers) await notePrompt(slack, to, offer, posted);
  // An admin's command redraws the tabs itself.
  if (notice.reason !== "reauth_required") await redrawIfOpen(slack, to);
  return posted;
}

/** What waited has run by now, so only someone who might otherwise not hear is told. */
async function tellConnected(slack: SlackContext, notice: ConnectedNotice): Promise<void> {
  const { core } = slack;
  const { person, provider, forTeam, withheld, resumed, isTold } = notice;
  if (!forTeam) await core.work.attempt("noting a workspace", () => noteWayIn(slack, person, provider));
  // An answer in a DM is kept. Any other is ephemeral, and the person is still in their browser.
  const fleeting = resumed
    .map(addressIn)
    .filter(({ channelId, responseUrl, threadTs }) => !isDm(channelId) || (responseUrl && !threadTs));
  if (!isTold && (resumed.length === 0 || fleeting.length > 0 || withheld.length > 0 || notice.replaced)) {
    const connected = connectedMessage(providerName(core, provider), notice);
    const channels = new Set(fleeting.flatMap(({ channelId = "" }) => (/^[CG]\w+$/.test(channelId) ? channelId : [])));
    const message = fleeting.length > 0 ? carriedOnMessage(connected, [...channels]) : connected;
    await core.work.attempt("telling of a connection", async () => {
      const bot = await findBot(slack, person);
      if (bot) await sendDm(bot, person.userId, message);
    });
  }
  await updatePrompts(slack, notice);
  await refreshHome(slack, person);
}
