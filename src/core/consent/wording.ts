// What a person is told of their connections, in plain text that is the same on every platform.

import type { Cause, Connected } from "../notices.ts";
import type { RevocationStatus } from "../revocation/revoke-upstream.ts";
import type { Confirmation } from "./pending.ts";

export const STATES: Record<Cause, string> = {
  not_connected: "Not connected",
  expired: "Expired: reconnect to use it",
  refused: "Keeps being refused: reconnect to mend it",
  reauth_required: "An admin has asked you to reconnect",
  settings_changed: "This app's settings have changed: reconnect to use it",
  missing_scope: "Needs another permission: reconnect to approve it",
  suspended: "Suspended",
};

/** One paragraph, and a second if less was granted than was asked. */
export function connectedText(
  service: string,
  { account, replaced, forTeam, withheld }: Connected,
): [string, ...string[]] {
  const what = forTeam ? `The team's ${service} account` : service;
  const shortfall = `${service} granted less than was asked. Anything that needs this will not work: ${withheld.join(", ")}. Ask your ${service} admin to allow it, then connect again.`;
  const instead = replaced ? ` That takes the place of ${replaced}, which is now disconnected.` : "";
  return [
    `${what} is connected${account ? ` as ${account}` : ""}.${instead}`,
    ...(withheld.length > 0 ? [shortfall] : []),
  ];
}

export function disconnectedText(service: string, status: RevocationStatus | undefined): string {
  const stopped = `${service} is disconnected.`;
  const texts: Record<RevocationStatus, string> = {
    revoked: `${stopped} Its access has been revoked at ${service} too.`,
    pending: `${stopped} This app can no longer use it, but ${service} has not confirmed the revocation yet. That is pending, and will be retried.`,
    shared: `${stopped} It was not revoked at ${service}, because that would also end another connection to the same account. It will be once that one ends.`,
    unconfirmed: `${stopped} ${service} was asked to end its access, but a renewal was unfinished, so that cannot be confirmed. To be sure, remove the app in your ${service} account's settings.`,
    unsupported: `${stopped} This app could not revoke it at ${service}: you can remove the app, or delete the token, in your ${service} account's settings.`,
  };
  return status ? texts[status] : `${service} was not connected, so there is nothing to disconnect.`;
}

export const NOT_A_CODE = "A code is six digits. Your browser shows it once you have approved access.";

export function confirmationProblem(result: Exclude<Confirmation, { status: "connected" }>): string {
  if (result.status === "not_admin") return "Only an admin can share an account, and you are no longer one.";
  if (result.status !== "wrong") {
    return "No code is waiting for you. A code lasts ten minutes: press Connect for a new one.";
  }
  if (result.triesLeft === 0) return "That is not the code, and it was the last try. Press Connect to start again.";
  return `That is not the code. You have ${result.triesLeft} more attempt${result.triesLeft === 1 ? "" : "s"}.`;
}
