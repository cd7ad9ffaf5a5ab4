// Slack's lifecycle events. Each is confirmed with Slack before it is acted on, since a retry can land after a reinstall.
import type { App } from "@slack/bolt";
import { hasCode } from "../errors.ts";
import { textAt } from "../providers/provider.ts";
import type { ConnectionRow } from "../store/connections.ts";
import { MINUTE, SECOND } from "../time.ts";
import { suspend } from "../vault/tenants.ts";
import { saysTokenIsDead, webClient } from "./api.ts";
import { hostBot, type Where } from "./bots.ts";
import { checkDue, checkPerson } from "./directory.ts";
import { followMove } from "./grid.ts";
import type { Hub } from "./hub.ts";
import { findInstallation, openInstallation, type Place, tenantOf } from "./installations.ts";
import { applyRemoval } from "./removal.ts";

export function registerLifecycle(hub: Hub, app: App): void {
  const { core } = hub;
  const on = (type: string, handle: (place: Place, body: unknown) => Promise<unknown>): void =>
    app.event(type, ({ context, body }) => core.work.attempt(`handling ${type}`, () => handle(context, body)));
  const sentAt = (body: unknown): number => Number(textAt(body, "event_time")) * SECOND;

  on("app_uninstalled", (place, body) => handleRemoval(hub, place, sentAt(body)));
  // Each Sign in with Slack yields a user token, and the end of one of those is no uninstall.
  on(
    "tokens_revoked",
    async (place, body) => textAt(body, "event", "tokens", "bot", 0) && handleRemoval(hub, place, sentAt(body)),
  );
  on("grid_migration_finished", ({ teamId = "" }, body) =>
    followMove(hub, teamId, textAt(body, "event", "enterprise_id")),
  );
  for (const type of ["team_access_granted", "team_access_revoked"]) {
    on(type, async (place, body) => {
      for (let index = 0; textAt(body, "event", "team_ids", index); index++) {
        await core.store.connections.scheduleCheck(
          { tenantId: tenantOf(place), teamId: textAt(body, "event", "team_ids", index) },
          0,
        );
      }
      await checkDue(hub);
    });
  }

  app.event("user_change", async ({ context, event: { user } }) => {
    if (!user.deleted) return;
    const userId = textAt(user, "enterprise_user", "id") ?? user.id;
    const person = { tenantId: tenantOf(context), teamId: context.teamId ?? "", userId };
    await core.work.attempt("handling a deactivation", () =>
      checkPerson(hub, person).catch(async () => {
        // Slack cannot confirm it now. Use stops regardless, and the next check ends or restores the connections.
        await suspend(core, person, "deactivated");
        await core.store.connections.scheduleCheck({ tenantId: person.tenantId, userId }, 0);
      }),
    );
  });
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
  if (works === undefined && row) {
    // Unconfirmed: use stops, but the installation is kept for the next check, which removes it or restores the rest.
    const scope = { tenantId: row.tenantId, teamId: row.teamId === row.tenantId ? undefined : row.teamId || undefined };
    await hub.core.store.connections.suspend(scope, hub.core.now());
    await hub.core.store.connections.scheduleCheck(scope, 0);
    return;
  }
  await applyRemoval(hub, where, row);
  await checkDue(hub);
}

/** Undefined if Slack gave no answer. */
async function tokenWorks(hub: Hub, where: Where, row: ConnectionRow | undefined): Promise<boolean | undefined> {
  try {
    const bot = row ? webClient(hub, (await openInstallation(hub, row)).grant.accessToken) : await hostBot(hub, where);
    return (await bot?.auth.test()) !== undefined;
  } catch (error) {
    return saysTokenIsDead(error) || hasCode(error, "needs_connection") ? false : undefined;
  }
}
