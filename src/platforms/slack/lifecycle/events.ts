// Slack's lifecycle events. Each is confirmed with Slack before it is acted on, since a retry can land after a reinstall.
import { z } from "zod";
import { recheck, suspend } from "../../../core/lifecycle/tenants.ts";
import { hasCode } from "../../../errors.ts";
import { textAt } from "../../../net/json.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { MINUTE, SECOND } from "../../../time.ts";
import { saysTokenIsDead } from "../api.ts";
import type { EventArgs } from "../bolt-internals.ts";
import type { SlackContext } from "../context.ts";
import { botOf, type Where } from "../install/bots.ts";
import { findInstallation } from "../install/installations.ts";
import type { Place } from "../payload.ts";
import { sourceOf, tenantOf } from "../source.ts";
import { checkDue, checkPerson } from "./directory.ts";
import { followMissedMove, followMove } from "./grid.ts";
import { applyRemoval } from "./removal.ts";

const accessChange = z.object({ event: z.object({ team_ids: z.array(z.string()) }) });
/** `user_change` comes for every profile edit, and only this kind concerns the vault. */
const deactivation = z.object({
  event: z.object({ user: z.looseObject({ id: z.string(), deleted: z.literal(true) }) }),
});

/** By the type of event. */
export function lifecycleHandlers(slack: SlackContext): Map<string, (args: EventArgs) => Promise<void>> {
  const { core } = slack;
  const handlers = new Map<string, (args: EventArgs) => Promise<void>>();
  const on = (
    type: string,
    handle: (place: Place, body: unknown) => Promise<unknown>,
    when = (_body: unknown) => true,
  ): void =>
    void handlers.set(type, async ({ body }) => {
      if (!when(body)) return;
      const { place, tenantId } = sourceOf(body);
      await core.work.attempt(`handling ${type}`, () => handle(place, body));
      core.log.info({ type, eventId: textAt(body, "event_id"), tenantId }, "lifecycle event");
    });
  const onRemoval = (place: Place, body: unknown): Promise<void> =>
    handleRemoval(slack, place, Number(textAt(body, "event_time")) * SECOND);

  on("app_uninstalled", onRemoval);
  // Each Sign in with Slack yields a user token, and the end of one of those is no uninstall.
  on("tokens_revoked", async (place, body) => textAt(body, "event", "tokens", "bot", 0) && onRemoval(place, body));
  on("grid_migration_finished", ({ teamId = "" }, body) =>
    followMove(slack, teamId, textAt(body, "event", "enterprise_id")),
  );
  for (const type of ["team_access_granted", "team_access_revoked"]) {
    on(type, async (place, body) => {
      await recheck(core, tenantOf(place), accessChange.parse(body).event.team_ids);
      await checkDue(slack);
    });
  }
  on(
    "user_change",
    (place, body) => handleDeactivation(slack, place, body),
    (body) => deactivation.safeParse(body).success,
  );
  return handlers;
}

async function handleDeactivation(slack: SlackContext, place: Place, body: unknown): Promise<void> {
  const { core } = slack;
  const { user } = deactivation.parse(body).event;
  const owner = { tenantId: tenantOf(place), userId: textAt(user, "enterprise_user", "id") ?? user.id };
  const person = { ...owner, teamId: place.teamId ?? "" };
  const isSettled = await followMissedMove(slack, person)
    .then(() => checkPerson(slack, person))
    // With the app removed there was no bot to ask, and a reinstall must not bring this person back.
    .then(() => Promise.all([core.store.connections.list(owner), core.store.apiKeys.list(owner)]))
    .then((rows) => rows.flat().every(({ suspendedAt }) => suspendedAt === null))
    .catch(() => false);
  if (isSettled) return;
  // Slack cannot confirm it now. Use stops regardless, and the next check ends or restores the connections.
  await suspend(core, owner, "deactivated");
  await core.store.connections.scheduleCheck(owner, 0);
}

/** Deals with word that the app was removed from a place. `sentAt` counts only if Slack cannot be asked. */
export async function handleRemoval(
  slack: SlackContext,
  place: Place,
  sentAt = Number.POSITIVE_INFINITY,
): Promise<void> {
  const row = slack.botToken ? undefined : await findInstallation(slack, place);
  const where = row ?? { tenantId: tenantOf(place), teamId: place.teamId ?? "" };
  const works = await tokenWorks(slack, where, row);
  if (works ?? (row !== undefined && sentAt + SECOND < row.connectedAt)) {
    // Probably a late event. Another look soon covers the chance that Slack was only slow to end the token.
    if (row) await slack.core.store.connections.update({ id: row.id }, { checkAt: slack.core.now() + MINUTE });
    return;
  }
  const { tenantId, teamId } = where;
  if (works === false || !row) await applyRemoval(slack, where, row);
  // Unconfirmed: use stops, but the installation is kept for the next check, which removes it or restores the rest.
  else if (!teamId || teamId === tenantId) await suspend(slack.core, { tenantId }, "uninstalled");
  else await slack.core.store.connections.suspend({ tenantId, teamId }, slack.core.now(), "uninstalled");
  await (works === false ? checkDue(slack) : recheck(slack.core, tenantId, [teamId]));
}

/** Undefined if Slack gave no answer. */
async function tokenWorks(
  slack: SlackContext,
  where: Where,
  row: ConnectionRow | undefined,
): Promise<boolean | undefined> {
  try {
    return (await (await botOf(slack, where, row))?.auth.test()) !== undefined;
  } catch (error) {
    return saysTokenIsDead(error) || hasCode(error, "needs_connection") ? false : undefined;
  }
}
