// Who made a request. Only the kinds listed here have an actor: in the rest, `user` is someone to whom a thing happened.
import type { Payload, Place, SlackEvent } from "./payload.ts";

/** Someone whom a payload names. Whether they belong to the tenant is still to be settled. */
export interface Named {
  userId: string;
  /** Their own workspace or org, if the payload says. */
  home: string | undefined;
}

export type Actor =
  | ({ is: "person" } & Named)
  | { is: "bot" | "outsider" }
  /** `involved` lend the request no rights, but an outsider among them keeps it from the team's accounts. */
  | { is: "nobody"; involved: Named[] };

const INTERACTIONS = new Set([
  "shortcut",
  "message_action",
  "block_actions",
  "block_suggestion",
  "view_submission",
  "view_closed",
  // Attachments and dialogs, from before Block Kit.
  "interactive_message",
  "dialog_submission",
  "dialog_suggestion",
  "dialog_cancellation",
]);

/** Other subtypes, such as `channel_join` and `message_deleted`, name someone who may have done nothing. */
const TYPED_SUBTYPES = new Set([undefined, "file_share", "thread_broadcast", "me_message"]);

type Finder = (event: SlackEvent) => string | undefined;
const user: Finder = (event) => event.user;
const threadOwner: Finder = (event) => event.assistant_thread?.user_id;

const EVENTS = new Map<string, Finder>([
  ["app_mention", authorOf],
  ["message", (event) => (event.subtype === "message_changed" ? editorOf(event) : authorOf(event))],
  ["reaction_added", user],
  ["reaction_removed", user],
  ["link_shared", user],
  ["entity_details_requested", user],
  ["app_home_opened", user],
  ["assistant_thread_started", threadOwner],
  ["assistant_thread_context_changed", threadOwner],
]);

export function actorOf(payload: Payload, place: Place): Actor {
  if (payload.event) return actorOfEvent(payload, payload.event, place);
  if (payload.command && payload.user_id) return { is: "person", userId: payload.user_id, home: undefined };
  const sender = payload.user?.id ? { userId: payload.user.id, home: payload.user.team_id } : undefined;
  if (sender && INTERACTIONS.has(payload.type ?? "")) return { is: "person", ...sender };
  return { is: "nobody", involved: sender ? [sender] : [] };
}

function actorOfEvent(payload: Payload, event: SlackEvent, place: Place): Actor {
  const message = event.message ?? event.previous_message ?? event;
  if (event.bot_id || message.bot_id || message.subtype === "bot_message" || message.user === "USLACKBOT") {
    return { is: "bot" };
  }
  const elsewhere = otherSide(payload, place);
  const home = message.user_team ?? (elsewhere && message.source_team) ?? message.team ?? elsewhere;
  const userId = EVENTS.get(event.type)?.(event);
  if (userId) return { is: "person", userId, home };
  if (elsewhere) return { is: "outsider" };

  const ownBot = payload.authorizations?.find(({ is_bot }) => is_bot)?.user_id;
  const involved = [
    { userId: message.user ?? event.user_id, home },
    { userId: event.inviter ?? message.edited?.user, home: undefined },
  ];
  return { is: "nobody", involved: involved.filter((one): one is Named => ![undefined, ownBot].includes(one.userId)) };
}

/** Some events name no home. An outsider's ID may equal a member's, so an envelope from elsewhere is taken as theirs. */
function otherSide({ team_id, enterprise_id }: Payload, { teamId, enterpriseId }: Place): string | undefined {
  const isOurs = enterpriseId && enterprise_id ? enterprise_id === enterpriseId : team_id === teamId;
  return isOurs ? undefined : (enterprise_id ?? team_id);
}

/** The author, unless someone else has changed their words. */
function authorOf({ user, subtype, edited }: Pick<SlackEvent, "user" | "subtype" | "edited">): string | undefined {
  return TYPED_SUBTYPES.has(subtype) && (!edited || edited.user === user) ? user : undefined;
}

/** A message also changes when a link in it unfurls, or a reply is added, and then it bears no new edit. */
function editorOf({ message, previous_message: before }: SlackEvent): string | undefined {
  return message?.edited && before && message.edited.ts !== before.edited?.ts ? authorOf(message) : undefined;
}
