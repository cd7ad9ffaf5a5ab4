import { recheck, restore, suspend } from "../../../core/lifecycle/tenants.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { hasOneBot, type SlackContext, servesInstalls } from "../context.ts";
import type { Where } from "../install/bots.ts";
import { installationsOf } from "../install/installations.ts";

/**
 * Acts on an uninstall that Slack has confirmed. `row` is the installation, if the vault stores it. Safe to repeat.
 * In an org that has other installations, only Slack can say whom they still serve, so its people are checked.
 */
export async function applyRemoval(
  slack: SlackContext,
  { tenantId, teamId }: Where,
  row: ConnectionRow | undefined,
): Promise<void> {
  const { core } = slack;
  const { connections } = core.store;
  const installations = slack.botToken ? [] : await installationsOf(slack, tenantId);
  const others = installations.filter(({ id }) => id !== row?.id);
  const isWholeTenant = !teamId || teamId === tenantId;
  const knowsEveryBot = row !== undefined || servesInstalls(slack) || hasOneBot(slack);

  if (others.length > 0) await recheck(core, tenantId, [teamId]);
  else if (isWholeTenant || knowsEveryBot) await suspend(core, { tenantId }, "uninstalled");
  // The host app may have other bots in this org. Whoever one of them serves is restored by their next request.
  else await connections.suspend({ tenantId, teamId }, core.now(), "uninstalled");

  // The installation goes last, so that a crash before this point leaves it for the next check to find.
  if (row && (await connections.remove({ id: row.id }))) {
    core.audit.record("uninstalled", { tenantId }, { actor: "slack", detail: teamId || "org" });
  }
  // Meanwhile the app may have been installed again, or the other installations removed in the same belief.
  const left = slack.botToken ? [] : await installationsOf(slack, tenantId);
  if (left.some(({ id }) => !installations.some((seen) => seen.id === id))) await restore(core, { tenantId });
  else if (others.length > 0 && left.length === 0) await suspend(core, { tenantId }, "uninstalled");
}
