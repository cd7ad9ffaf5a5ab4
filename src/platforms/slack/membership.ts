// Whether those behind a request belong to the tenant that it is addressed to. A Slack Connect outsider can press a
// member's buttons and mention the bot, and may even have a member's ID.

import { VaultError } from "../../errors.ts";
import { isSlackId, type Person } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import type { Named } from "./actor.ts";
import { slackRetryAfterMs, webClient } from "./api.ts";
import type { Hub } from "./context.ts";
import { findBot } from "./install/bots.ts";
import type { Origin } from "./origin.ts";
import { findUser, isOf, type SlackUser } from "./people.ts";
import type { AuthTestResponse } from "./web-api.ts";

/** A request from inside a tenant. It has no `person` if nobody acted, as when a workflow runs a step. */
export interface Member {
  tenantId: string;
  person: Person | undefined;
}

type Standing = "member" | "deactivated" | "outsider" | "bot";
export type Stranger = "outsider" | "bot";

/** `users.info` is slow and rationed. A member is remembered this long; any other answer, and every role, is not. */
const MEMORY_MS = 5 * MINUTE;
const MAX_REMEMBERED = 10_000;
const memories = new WeakMap<Hub, Map<string, { until: number; standing: Promise<Standing> }>>();

export async function identify(hub: Hub, origin: Origin, botToken: string | undefined): Promise<Member | Stranger> {
  const { actor, tenantId, place } = origin;
  if (actor.is !== "person" && actor.is !== "nobody") return actor.is;
  if (!isSlackId(tenantId)) return "outsider";
  if (actor.is === "nobody") {
    const standings = await Promise.all(actor.involved.map((named) => standingOf(hub, origin, named, botToken)));
    return standings.find((one) => one === "outsider" || one === "bot") ?? { tenantId, person: undefined };
  }
  const standing = await standingOf(hub, origin, actor, botToken);
  if (standing !== "member") return standing === "bot" ? "bot" : "outsider";
  return { tenantId, person: { tenantId, userId: actor.userId, teamId: place.teamId ?? "" } };
}

async function standingOf(hub: Hub, origin: Origin, named: Named, botToken: string | undefined): Promise<Standing> {
  const { teamId, enterpriseId, isEnterpriseInstall, senderTeamId } = origin.place;
  const { userId, home } = named;
  if (!isSlackId(userId)) return "outsider";
  if (origin.isCommand) return "member"; // Slack lets only members run a command.
  // Under an org-wide install, the workspace is taken from the person's own, so their agreeing proves nothing.
  if (home !== undefined && home === teamId && !isEnterpriseInstall) return "member";
  if ((home !== undefined && !enterpriseId) || !botToken) return "outsider";
  const key = JSON.stringify([origin.tenantId, teamId, isEnterpriseInstall, senderTeamId, userId, home]);
  return remembered(hub, key, () => askSlack(hub, origin, named, botToken));
}

function remembered(hub: Hub, key: string, ask: () => Promise<Standing>): Promise<Standing> {
  const memory = memories.get(hub) ?? new Map<string, { until: number; standing: Promise<Standing> }>();
  memories.set(hub, memory);
  const now = hub.core.now();
  // Entries are in the order in which they lapse.
  for (const [oldest, { until }] of memory) {
    if (until > now && memory.size < MAX_REMEMBERED) break;
    memory.delete(oldest);
  }
  const known = memory.get(key);
  if (known) return known.standing;
  const standing = ask();
  memory.set(key, { until: now + MEMORY_MS, standing });
  const forget = (): boolean => memory.delete(key);
  standing.then((answer) => answer === "member" || forget(), forget);
  return standing;
}

async function askSlack(hub: Hub, origin: Origin, { userId, home }: Named, botToken: string): Promise<Standing> {
  const { tenantId } = origin;
  const bot = webClient(hub, botToken);
  const [self, user] = await Promise.all([bot.auth.test(), findUser(bot, userId)]).catch((error: unknown) => {
    if (!slackRetryAfterMs(error)) throw error;
    throw new VaultError("rate_limited", "Slack is too busy to confirm who you are. Try again in a minute.");
  });
  const homes = [tenantId, user?.team_id, ...(user?.enterprise_user?.teams ?? [])];
  if (!isOf(user, tenantId) || (home && !homes.includes(home))) return "outsider";
  if (!(await isAddressedTo(hub, origin, self, user))) return "outsider";
  return user.is_bot ? "bot" : user.deleted ? "deactivated" : "member";
}

/**
 * In an outsider's modal the org is the outsider's own, and so may the bot token be, if their org has the app too.
 * So the token, and the workspace that shows the modal, must both be the tenant's.
 */
async function isAddressedTo(
  hub: Hub,
  { tenantId, place }: Origin,
  self: AuthTestResponse,
  user: SlackUser,
): Promise<boolean> {
  const { teamId = "", isEnterpriseInstall, senderTeamId } = place;
  if ((self.enterprise_id ?? self.team_id) !== tenantId) return false;
  if (isEnterpriseInstall) return true;
  if (self.is_enterprise_install) return false;
  if (!senderTeamId || self.team_id === teamId || user.enterprise_user?.teams?.includes(teamId)) return true;
  const host = await (await findBot(hub, { tenantId, teamId }))?.auth.test();
  return host?.team_id === teamId && host.enterprise_id === tenantId;
}
