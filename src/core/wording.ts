// What a notice says, in plain text that is the same on every platform.

import type { ConnectNotice, DropReason } from "./notices.ts";

const OPENINGS: Record<ConnectNotice["reason"], (service: string) => string> = {
  not_connected: (service) => `Connect your ${service} account first, so that I can act with your own permissions.`,
  suspended: (service) => `Your ${service} connection was suspended. Reconnect to go on.`,
  expired: (service) => `Your ${service} connection has ended: ${service} no longer accepts it. Reconnect to go on.`,
  refused: (service) => `${service} keeps refusing your connection. Reconnecting should mend that.`,
  reauth_required: (service) => `An admin has asked you to authorize ${service} again. Reconnect to go on.`,
  settings_changed: (service) => `This app's ${service} settings have changed since you connected. Reconnect to go on.`,
  missing_scope: (service) =>
    `This needs a ${service} permission that you have not approved yet. Reconnect to approve it.`,
  asked: (service) => `Connect your ${service} account, so that I can act with your own permissions.`,
  old_link: (service) => `That ${service} link had expired. Here is a new one.`,
  share: (service) =>
    `Connect the ${service} account that the team will share. Jobs and commands that ask for the team account will act as it, whoever runs them.`,
  team_dead: (service) =>
    `The team's ${service} account no longer works, so whatever uses it has stopped. Any admin can reconnect it.`,
};

export function promptText({ reason, offers, after }: ConnectNotice): string {
  const services = new Intl.ListFormat("en", { type: "disjunction" }).format(offers.map((offer) => offer.service));
  const opening = OPENINGS[reason](services);
  if (after === undefined) return opening;
  if (after === "repeat") return `${opening} Then try your request again.`;
  const within = after.minutes > 1 ? `${after.minutes} minutes` : "a minute";
  return `${opening} I will then carry on with your request, if that is within ${within}.`;
}

export const DROP_REASONS: Record<DropReason, string> = {
  written:
    "Part of that request has now been done, so I will not repeat it by myself. Check how far it got, and ask again once you are connected.",
  expired: "Your request waited too long, so I will not carry on with it. Ask again once you are connected.",
  interrupted: "I was interrupted while working on your request. Check how far it got, and ask again if need be.",
  too_many:
    "Only your five latest requests can wait, so I have dropped an older one. Ask again once you are connected.",
  no_listener: "I cannot carry on with your request by myself. Please ask again.",
};

export const OUR_FAULT = "Something went wrong on our side. Try again in a moment.";
