// Slack's lifecycle events. Each is confirmed with Slack before it is acted on, since a retry can land after a reinstall.
import { z } from "zod";
import { recheck, suspend } from "../../../core/lifecycle/tenants.ts";
import { hasCode } from "../../../errors.ts";
import { textAt } from "../../../net/json.ts";
import type { ConnectionRow } from "../../../store/connections.ts";
import { MINUTE, SECOND } from "../../../time.ts";
import { saysTokenIsDead } from "../api.ts";
import type { EventArgs } from "../bolt-internals.ts";
import type { Hub } from "../context.ts";
import { botOf, type Where } from "../install/bots.ts";
import { findInstallation } from "../install/installations.ts";
import { originOf, tenantOf } from "../origin.ts";
import type { Place } from "../payload.ts";
import { checkDue, checkPerson } from "./directory.ts";
import { followMissedMove, followMove } from "./grid.ts";
import { applyRemoval } from "./removal.ts";

const accessChange = z.object({ event: z.object({ team_ids: z.array(z.string()) }) });
/** `user_change` comes for every profile edit, and only this kind concerns the vault. */
const deactivation = z.object({
  event: z.object({ user: z.looseObject({ id: z.string(), deleted: z.literal(true) }) }),
});

/** By the type of event. */
export function lifecycleHandlers(hub: Hub): Map<string, (args: EventArgs) => Promise<void>> {
  const { core } = hub;
  const handlers = new Map<string, (args: EventArgs) => Promise<void>>();
  const on = (
    type: string,
    handle: (place: Place, body: unknown) => Promise<unknown>,
    when = (_body: unknown) => true,
  ): void =>
    void handlers.set(type, async ({ body }) => {
      if (!when(body)) return;
      const { place, tenantId } = originOf(body);
      await core.work.attempt(`handling ${type}`, () => handle(place, body));
      core.log.info({ type, eventId: textAt(body, "event_id"), tenantId }, "lifecycle event");
    });
  const onRemoval = (place: Place, body: unknown): Promise<void> =>
    handleRemoval(hub, place, Number(textAt(body, "event_time")) * SECOND);

  on("app_uninstalled", onRemoval);
  // Each Sign in with Slack yields a user token, and the end of one of those is no uninstall.
  on("tokens_revoked", async (place, body) => textAt(body, "event", "tokens", "bot", 0) && onRemoval(place, body));
  on("grid_migration_finished", ({ teamId = "" }, body) =>
    followMove(hub, teamId, textAt(body, "event", "enterprise_id")),
  );
  for (const type of ["team_access_granted", "team_access_revoked"]) {
    on(type, async (place, body) => {
      await recheck(core, tenantOf(place), accessChange.parse(body).event.team_ids);
      await checkDue(hub);
    });
  }
  on(
    "user_change",
    (place, body) => handleDeactivation(hub, place, body),
    (body) => deactivation.safeParse(body).success,
  );
  return handlers;
}

async function handleDeactivation(hub: Hub, place: Place, body: unknown): Promise<void> {
  const { core } = hub;
  const { user } = deactivation.parse(body).event;
  const owner = { tenantId: tenantOf(place), userId: textAt(user, "enterprise_user", "id") ?? user.id };
  const person = { ...owner, teamId: place.teamId ?? "" };
  const isSettled = await followMissedMove(hub, person)
    .then(() => checkPerson(hub, person))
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
export async function handleRemoval(hub: Hub, place: Place, sentAt = Number.POSITIVE_INFINITY): Promise<void> {
  const row = hub.botToken ? undefined : await findInstallation(hub, place);
  const where = row ?? { tenantId: tenantOf(place), teamId: place.teamId ?? "" };
  const works = await tokenWorks(hub, where, row);
  if (works ?? (row !== undefined && sentAt + SECOND < row.connectedAt)) {
    // Probably a late event. Another look soon covers the chance that Slack was only slow to end the token.
    if (row) await hub.core.store.connections.update({ id: row.id }, { checkAt: hub.core.now() + MINUTE });
    return;
  }
  const { tenantId, teamId } = where;
  if (works === false || !row) await applyRemoval(hub, where, row);
  // Unconfirmed: use stops, but the installation is kept for the next check, which removes it or restores the rest.
  else if (!teamId || teamId === tenantId) await suspend(hub.core, { tenantId }, "uninstalled");
  else await hub.core.store.connections.suspend({ tenantId, teamId }, hub.core.now(), "uninstalled");
  await (works === false ? checkDue(hub) : recheck(hub.core, tenantId, [teamId]));
}

/** Undefined if Slack gave no answer. */
async function tokenWorks(hub: Hub, where: Where, row: ConnectionRow | undefined): Promise<boolean | undefined> {
  try {
    return (await (await botOf(hub, where, row))?.auth.test()) !== undefined;
  } catch (error) {
    return saysTokenIsDead(error) || hasCode(error, "needs_connection") ? false : undefined;
  }
}
