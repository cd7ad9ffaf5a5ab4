// Whether those behind a request belong to the tenant that it is addressed to. A Slack Connect outsider can press a
// member's buttons and mention the bot, and may even have a member's ID.

import { VaultError } from "../../errors.ts";
import { isSlackId, type Person } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { Named } from "./actor.ts";
import { slackRetryAfterMs, webClient } from "./api.ts";
import type { SlackContext } from "./context.ts";
import { findBot } from "./install/bots.ts";
import { findUser, isOf, type SlackUser } from "./people.ts";
import type { Source } from "./source.ts";
import type { AuthTestResponse } from "./web-api.ts";

/** A request from inside a tenant. It has no `person` if nobody acted, as when a workflow runs a step. */
export interface Member {
  tenantId: string;
  person: Person | undefined;
}

type Membership = "member" | "deactivated" | "outsider" | "bot";
export type Stranger = "outsider" | "bot";

/** `users.info` is slow and rationed. A member is remembered this long; any other answer, and every role, is not. */
const MEMORY_MS = 5 * MINUTE;
const MAX_REMEMBERED = 10_000;
const memories = new WeakMap<SlackContext, Map<string, { until: number; membership: Promise<Membership> }>>();

export async function identify(
  slack: SlackContext,
  source: Source,
  botToken: string | undefined,
): Promise<Member | Stranger> {
  const { actor, tenantId, place } = source;
  if (actor.is !== "person" && actor.is !== "nobody") return actor.is;
  if (!isSlackId(tenantId)) return "outsider";
  if (actor.is === "nobody") {
    const memberships = await Promise.all(actor.involved.map((named) => membershipOf(slack, source, named, botToken)));
    return memberships.find((one) => one === "outsider" || one === "bot") ?? { tenantId, person: undefined };
  }
  const membership = await membershipOf(slack, source, actor, botToken);
  if (membership !== "member") return membership === "bot" ? "bot" : "outsider";
  return { tenantId, person: { tenantId, userId: actor.userId, teamId: place.teamId ?? "" } };
}

async function membershipOf(
  slack: SlackContext,
  source: Source,
  named: Named,
  botToken: string | undefined,
): Promise<Membership> {
  const { teamId, enterpriseId, isEnterpriseInstall, senderTeamId } = source.place;
  const { userId, home } = named;
  if (!isSlackId(userId)) return "outsider";
  if (source.isCommand) return "member"; // Slack lets only members run a command.
  // Under an org-wide install, the workspace is taken from the person's own, so their agreeing proves nothing.
  if (home !== undefined && home === teamId && !isEnterpriseInstall) return "member";
  if ((home !== undefined && !enterpriseId) || !botToken) return "outsider";
  const key = JSON.stringify([source.tenantId, teamId, isEnterpriseInstall, senderTeamId, userId, home]);
  return remembered(slack, key, () => askSlack(slack, source, named, botToken));
}

function remembered(slack: SlackContext, key: string, ask: () => Promise<Membership>): Promise<Membership> {
  const memory = memories.get(slack) ?? new Map<string, { until: number; membership: Promise<Membership> }>();
  memories.set(slack, memory);
  const now = slack.core.now();
  // Entries are in the order in which they lapse.
  for (const [oldest, { until }] of memory) {
    if (until > now && memory.size < MAX_REMEMBERED) break;
    memory.delete(oldest);
  }
  const known = memory.get(key);
  if (known) return known.membership;
  const membership = ask();
  memory.set(key, { until: now + MEMORY_MS, membership });
  const forget = (): boolean => memory.delete(key);
  membership.then((answer) => answer === "member" || forget(), forget);
  return membership;
}

async function askSlack(
  slack: SlackContext,
  source: Source,
  { userId, home }: Named,
  botToken: string,
): Promise<Membership> {
  const { tenantId } = source;
  const bot = webClient(slack, botToken);
  const [self, user] = await Promise.all([bot.auth.test(), findUser(bot, userId)]).catch((error: unknown) => {
    if (!slackRetryAfterMs(error)) throw error;
    throw new VaultError("rate_limited", "Slack is too busy to confirm who you are. Try again in a minute.");
  });
  const homes = [tenantId, user?.team_id, ...(user?.enterprise_user?.teams ?? [])];
  if (!isOf(user, tenantId) || (home && !homes.includes(home))) return "outsider";
  if (!(await isAddressedTo(slack, source, self, user))) return "outsider";
  return user.is_bot ? "bot" : user.deleted ? "deactivated" : "member";
}

/**
 * In an outsider's modal the org is the outsider's own, and so may the bot token be, if their org has the app too.
 * So the token, and the workspace that shows the modal, must both be the tenant's.
 */
async function isAddressedTo(
  slack: SlackContext,
  { tenantId, place }: Source,
  self: AuthTestResponse,
  user: SlackUser,
): Promise<boolean> {
  const { teamId = "", isEnterpriseInstall, senderTeamId } = place;
  if ((self.enterprise_id ?? self.team_id) !== tenantId) return false;
  if (isEnterpriseInstall) return true;
  if (self.is_enterprise_install) return false;
  if (!senderTeamId || self.team_id === teamId || user.enterprise_user?.teams?.includes(teamId)) return true;
  const host = await (await findBot(slack, { tenantId, teamId }))?.auth.test();
  return host?.team_id === teamId && host.enterprise_id === tenantId;
}
