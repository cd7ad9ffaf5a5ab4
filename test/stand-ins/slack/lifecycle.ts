/** Changes that an admin makes in Slack. Each takes effect at once and returns its events, undelivered. */
import { envelope, type SlackEvent } from "./payloads.ts";
import type { State } from "./state.ts";
import type { Tokens } from "./tokens.ts";
import { type Installation, type Standing, userObject } from "./world.ts";

export function lifecycle(state: State, tokens: Tokens) {
  const { world } = state;

  /** An org-wide installation is named by its org alone. */
  function placeOf({ workspace, org }: Installation) {
    return { teamId: workspace?.id, orgId: (org ?? workspace?.org)?.id };
  }

  function revoked(installation: Installation, holders: { bot: string[] } | { oauth: string[] }): SlackEvent {
    return envelope(state, placeOf(installation), { type: "tokens_revoked", tokens: holders });
  }

  function changeAccess(change: "granted" | "revoked", orgId: string, teamIds: string[]): SlackEvent {
    const installation = world.installation(orgId);
    for (const id of teamIds) installation.granted[change === "granted" ? "add" : "delete"](world.workspace(id));
    const event = { type: `team_access_${change}`, team_ids: teamIds };
    return envelope(state, { ...placeOf(installation), installation }, event);
  }

  /** Changes a person's name, roles or standing. Returns `user_change`. */
  function updatePerson(userId: string, change: Standing & { name?: string }, teamId?: string): SlackEvent {
    const { member, workspace } = world.locate(userId, teamId);
    Object.assign(member, change);
    // On Grid, the user in this event may name no team.
    const user = { ...userObject(world, member, workspace), ...(workspace.org && { team_id: "" }) };
    const where = { teamId: workspace.id, orgId: workspace.org?.id, installation: world.serving(workspace) };
    return envelope(state, where, { type: "user_change", user });
  }

  return {
    updatePerson,

    deactivate: (userId: string, teamId?: string) => updatePerson(userId, { deactivated: true }, teamId),

    /** Removes the app from a workspace or org. Slack sends the two events in either order. */
    uninstall(id = "T1"): { appUninstalled: SlackEvent; tokensRevoked: SlackEvent } {
      const installation = world.installation(id);
      installation.active = false;
      return {
        appUninstalled: envelope(state, placeOf(installation), { type: "app_uninstalled" }),
        tokensRevoked: revoked(installation, { bot: [installation.botUserId] }),
      };
    },

    revokeBotToken(id = "T1"): SlackEvent {
      const installation = world.installation(id);
      tokens.revoke(installation);
      return revoked(installation, { bot: [installation.botUserId] });
    },

    /** A `tokens_revoked` that lists only people's own tokens, and so leaves the bot installed. */
    revokeUserTokens: (userIds: string[], id = "T1") => revoked(world.installation(id), { oauth: userIds }),

    grantTeamAccess: (orgId: string, teamIds: string[]) => changeAccess("granted", orgId, teamIds),

    revokeTeamAccess: (orgId: string, teamIds: string[]) => changeAccess("revoked", orgId, teamIds),

    /** Moves a workspace into an org. Whoever gets an ID that the org already knows merges with that person. */
    migrateToGrid(move: { teamId?: string; orgId: string; userIds?: Record<string, string> }) {
      const { teamId = "T1", orgId, userIds = {} } = move;
      const workspace = world.workspace(teamId);
      const installation = world.serving(workspace);
      const announce = (type: string) =>
        envelope(state, { teamId, orgId: workspace.org?.id, installation }, { type, enterprise_id: orgId });
      const started = announce("grid_migration_started");
      const org = world.orgs.get(orgId) ?? world.addOrg({ id: orgId });
      const siblings = [...world.workspaces.values()].filter((each) => each.org === org);
      for (const [localId, globalId] of Object.entries(userIds)) {
        const { member } = world.locate(localId, teamId);
        const known = siblings.find(({ members }) => members.has(globalId))?.members.get(globalId);
        member.id = globalId;
        workspace.members.delete(localId);
        workspace.members.set(globalId, known ?? member);
        workspace.globalIds.set(localId, globalId);
      }
      workspace.org = org;
      return { started, finished: announce("grid_migration_finished") };
    },
  };
}
