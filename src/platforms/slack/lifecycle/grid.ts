import { hasRecords, moveConnection, moveTenant } from "../../../core/lifecycle/tenants.ts";
import { VaultError } from "../../../errors.ts";
import { BOT } from "../../../owner.ts";
import type { SlackContext } from "../context.ts";
import { findBot, teamsOf, type Where } from "../install/bots.ts";
import { installationsOf } from "../install/installations.ts";

/**
 * If Slack says that a workspace now belongs to a Grid org, re-files its records under the org, with people's new
 * IDs. Safe to repeat, and to run on several instances at once. `claimedOrg` is the org that a request named.
 */
export async function followMove(slack: SlackContext, teamId: string, claimedOrg?: string): Promise<void> {
  const bot =
    (await findBot(slack, { tenantId: teamId, teamId })) ??
    (claimedOrg && (await findBot(slack, { tenantId: claimedOrg, teamId })));
  const self = bot ? await bot.auth.test() : undefined;
  const orgId = self?.enterprise_id;
  // Another workspace's token cannot speak for this one: Slack would ignore `team_id`, and answer for its own.
  if (!bot || !orgId || !(await teamsOf(bot, self)).includes(teamId)) return;
  const exchange = async (users: string[]): Promise<Map<string, string>> => {
    const reply = await bot.migration.exchange({ users: users.join(","), team_id: teamId });
    const ids = new Map(Object.entries(reply.user_id_map ?? {}));
    // Leaving someone out ends their connections, so it takes Slack's word that the ID is invalid.
    if (users.every((user) => ids.has(user) || reply.invalid_user_ids?.includes(user))) return ids;
    throw new VaultError(
      "provider_unavailable",
      "Slack has not finished moving this workspace. Try again in a moment.",
    );
  };
  await moveTenant(slack.core, teamId, orgId, exchange);
  // This restores what an uninstall before the move had suspended.
  await slack.core.store.connections.scheduleCheck({ tenantId: orgId, teamId }, slack.core.now());
  if (slack.core.work.stopping) return;
  // The installation moves last, since it is what the next check needs to finish an interrupted move.
  for (const row of await installationsOf(slack, teamId)) {
    await moveConnection(slack.core, row, { tenantId: orgId, userId: BOT });
  }
}

/** Follows a move whose event has not come, if a workspace in an org still has records of its own. True if it has. */
export async function followMissedMove(slack: SlackContext, { tenantId, teamId }: Where): Promise<boolean> {
  if (!teamId || teamId === tenantId || !(await hasRecords(slack.core, teamId))) return false;
  await followMove(slack, teamId, tenantId);
  return true;
}
