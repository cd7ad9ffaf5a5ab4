/** The Web API methods that take a bot token. */
import type { Messages } from "./messages.ts";
import { viewObject } from "./payloads.ts";
import { Refusal, type State } from "./state.ts";
import type { Views } from "./views.ts";
import { type Method, required } from "./web-api.ts";
import { audienceOf, type Channel, type Installation, personIn, userObject, type Workspace } from "./world.ts";

const MAX_EXCHANGED_IDS = 400;
const MAX_PAGE = 200;

/** As in Slack, a page may hold fewer items than `limit` although more follow. */
function pageOf<T>(all: T[], { cursor, limit }: Record<string, unknown>) {
  const start = cursor ? Number(/^next:(\d+)$/.exec(Buffer.from(String(cursor), "base64").toString())?.[1]) : 0;
  if (Number.isNaN(start)) throw new Refusal("invalid_cursor");
  const end = start + Math.min(Number(limit) || MAX_PAGE, MAX_PAGE);
  const next_cursor = end < all.length ? Buffer.from(`next:${end}`).toString("base64") : "";
  return { items: all.slice(start, end), response_metadata: { next_cursor } };
}

export function botMethods(state: State, messages: Messages, views: Views): Record<string, Method> {
  const { world } = state;

  function person(installation: Installation, userId: string, error = "user_not_found") {
    const seen = world.visibleTo(installation, userId);
    if (!seen) throw new Refusal(error);
    return seen;
  }

  /** A workspace's token ignores `team_id`, and an org's needs it. */
  function workspaceFor(installation: Installation, args: Record<string, unknown>): Workspace {
    const workspace = installation.workspace ?? world.workspaces.get(required(args, "team_id"));
    if (!workspace || !installation.granted.has(workspace)) throw new Refusal("team_access_not_granted");
    return workspace;
  }

  function channelFor(installation: Installation, id: string): Channel {
    if (/^[UW]/.test(id)) {
      const { member, workspace } = person(installation, id, "channel_not_found");
      const isColleague = workspace.org !== undefined && member.home.org === workspace.org;
      if (workspace.outsiders.get(id) === member && !isColleague) throw new Refusal("channel_not_found");
      if (member.deactivated) throw new Refusal("user_disabled");
      return world.directChannel(installation.workspace ?? workspace, member);
    }
    const channel = world.channels.get(id);
    if (!channel || !installation.granted.has(channel.workspace)) throw new Refusal("channel_not_found");
    if (!channel.hasBot) throw new Refusal("not_in_channel");
    return channel;
  }

  const openModal = (how: "open" | "push"): Method => ({
    auth: "bot",
    run(args, installation) {
      const viewer = views.exchange(required(args, "trigger_id"), installation);
      return { view: viewObject(state, views.open(viewer, args.view, how)) };
    },
  });

  const endedSteps = new Set<string>();
  const endStep = (result: "outputs" | "error"): Method => ({
    auth: "bot",
    run(args) {
      const id = required(args, "function_execution_id");
      if (args[result] === undefined) throw new Refusal("invalid_arguments");
      if (endedSteps.has(id)) throw state.violation("execution_not_in_running_state", [`step ${id} ended twice`]);
      endedSteps.add(id);
      return {};
    },
  });

  return {
    "auth.test": {
      auth: "bot",
      run(_args, { workspace, org, botUserId, botId }) {
        // An org's token names no workspace: the org stands where the team would.
        const place = workspace ?? org;
        return {
          url: `${state.url}/`,
          team: place?.name,
          team_id: place?.id,
          user: "bot",
          user_id: botUserId,
          bot_id: botId,
          enterprise_id: (org ?? workspace?.org)?.id,
          is_enterprise_install: org !== undefined,
        };
      },
    },
    "auth.teams.list": {
      auth: "bot",
      run(args, { granted }) {
        const { items, response_metadata } = pageOf([...granted], args);
        return { teams: items.map(({ id, name }) => ({ id, name })), response_metadata };
      },
    },
    "users.list": {
      auth: "bot",
      scope: "users:read",
      run(args, installation) {
        if (installation.org && !args.team_id) throw new Refusal("missing_argument");
        const workspace = workspaceFor(installation, args);
        const { items, response_metadata } = pageOf([...workspace.members.values()], args);
        return { members: items.map((member) => userObject(world, member, workspace)), response_metadata };
      },
    },
    "users.info": {
      auth: "bot",
      scope: "users:read",
      run: (args, installation) => ({
        user: userObject(world, person(installation, required(args, "user")).member, installation.workspace),
      }),
    },
    "chat.postMessage": {
      auth: "bot",
      scope: "chat:write",
      run(args, installation) {
        const channel = channelFor(installation, required(args, "channel"));
        const { ts, fallback, blocks } = messages.post(args, { via: channel.peer ? "dm" : "channel", channel });
        return { channel: channel.id, ts, message: { type: "message", ts, text: fallback, blocks } };
      },
    },
    "chat.postEphemeral": {
      auth: "bot",
      scope: "chat:write",
      run(args, installation) {
        const channel = channelFor(installation, required(args, "channel"));
        const onlyFor = personIn(channel.workspace, required(args, "user"));
        if (!onlyFor || !audienceOf(channel).includes(onlyFor)) throw new Refusal("user_not_in_channel");
        // Reported of assistants' threads: the call succeeds, and nothing is shown.
        if (channel.peer && args.thread_ts) return { message_ts: state.nextTs() };
        return { message_ts: messages.post(args, { via: "ephemeral", channel, onlyFor }).ts };
      },
    },
    "chat.update": {
      auth: "bot",
      scope: "chat:write",
      run(args, installation) {
        // Unlike chat.postMessage, it takes no user's ID for a channel, and it cannot reach an ephemeral message.
        if (/^[UW]/.test(required(args, "channel"))) throw new Refusal("channel_not_found");
        const channel = channelFor(installation, required(args, "channel"));
        const replaces = audienceOf(channel)
          .flatMap((member) => state.screen(member).inbox)
          .find(({ ts, channelId }) => ts === args.ts && channelId === channel.id);
        if (!replaces || (replaces.private && !channel.peer)) throw new Refusal("message_not_found");
        return { channel: channel.id, ts: messages.post(args, { via: replaces.via, channel, replaces }).ts };
      },
    },
    "functions.completeSuccess": endStep("outputs"),
    "functions.completeError": endStep("error"),
    "views.open": openModal("open"),
    "views.push": openModal("push"),
    "views.update": {
      auth: "bot",
      run: (args) => ({ view: viewObject(state, views.update(required(args, "view_id"), args.view, args.hash)) }),
    },
    "views.publish": {
      auth: "bot",
      run(args, installation) {
        const viewer = person(installation, required(args, "user_id"));
        return { view: viewObject(state, views.publish(viewer, args.view, args.hash)) };
      },
    },
    "migration.exchange": {
      auth: "bot",
      run(args, installation) {
        const workspace = workspaceFor(installation, args);
        if (!workspace.org) throw new Refusal("not_enterprise_team");
        const ids = required(args, "users").split(",");
        if (ids.length > MAX_EXCHANGED_IDS) throw new Refusal("too_many_users");
        const localIds = new Map([...workspace.globalIds].map(([local, global]) => [global, local]));
        const mapping = String(args.to_old) === "true" ? localIds : workspace.globalIds;
        const known = (id: string) => workspace.members.has(id) || workspace.globalIds.has(id);
        return {
          team_id: workspace.id,
          enterprise_id: workspace.org.id,
          user_id_map: Object.fromEntries(ids.filter(known).map((id) => [id, mapping.get(id) ?? id])),
          invalid_user_ids: ids.filter((id) => !known(id)),
        };
      },
    },
  };
}
