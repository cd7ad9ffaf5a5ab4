// Where a request came from, and who made it, by the signed payload alone.
import type { Conversation } from "../../core/notices.ts";
import { textAt } from "../../net/json.ts";
import { type Actor, actorOf } from "./actor.ts";
import { type Payload, type Place, parsePayload } from "./payload.ts";

export interface Source {
  /** A command's name, or the type of an event or an interaction. */
  kind: string;
  isCommand: boolean;
  /** False where a message would be a nuisance. */
  isAnswerable: boolean;
  place: Place;
  tenantId: string;
  actor: Actor;
  channelId: string | undefined;
  /** Set if the request was made inside a thread. */
  threadTs: string | undefined;
  /** Of the message that asked, or whose button was pressed, unless that is ephemeral. */
  messageTs?: string;
  /** When an event's message was sent or last edited. */
  sentTs: string | undefined;
  eventId: string | undefined;
  responseUrl: string | undefined;
  /** `home` or `modal`, if the request was made in a view. */
  viewType: string | undefined;
}

/** These come at every keystroke in a menu, and at every change of channel beside an assistant. */
const UNANSWERED = new Set(["block_suggestion", "dialog_suggestion", "assistant_thread_context_changed"]);

export function tenantOf({ teamId, enterpriseId }: Place): string {
  return enterpriseId || teamId || "";
}

export function sourceOf(body: unknown): Source {
  const payload = parsePayload(body);
  const place = placeOf(payload);
  const kind = payload.event?.type ?? payload.command ?? payload.type ?? "other";
  return {
    kind,
    isCommand: !payload.event && payload.command !== undefined,
    isAnswerable: !UNANSWERED.has(kind),
    place,
    tenantId: tenantOf(place),
    actor: actorOf(payload, place),
    ...whereIn(payload),
    sentTs: (payload.event?.message ?? payload.event)?.edited?.ts ?? payload.event?.ts,
    eventId: payload.event && payload.event_id,
    responseUrl: payload.response_url ?? payload.response_urls?.[0]?.response_url,
    viewType: payload.view?.type,
  };
}

function placeOf(payload: Payload): Place {
  const { team_id, enterprise_id, is_enterprise_install: isEnterpriseInstall, view, team, enterprise, user } = payload;
  // In a shared channel the envelope can name the other side, so the authorization comes first.
  const [granted] = payload.authorizations ?? [];
  if (payload.event && granted) {
    return {
      teamId: granted.team_id ?? team_id,
      enterpriseId: granted.enterprise_id,
      isEnterpriseInstall: granted.is_enterprise_install,
    };
  }
  if (payload.event || payload.command) return { teamId: team_id, enterpriseId: enterprise_id, isEnterpriseInstall };
  // Inside a modal, `team` is the sender's own. Bolt minds that for a submission, but not for a button or a menu.
  const teamId = view?.app_installed_team_id ?? team?.id ?? user?.team_id;
  const senderTeamId = team?.id === teamId ? undefined : team?.id;
  return { teamId, enterpriseId: enterprise?.id ?? team?.enterprise_id, isEnterpriseInstall, senderTeamId };
}

function whereIn({
  event,
  container,
  channel,
  channel_id,
  message,
}: Payload): Pick<Source, "channelId" | "threadTs" | "messageTs"> {
  const assistant = event?.assistant_thread;
  if (assistant) return { channelId: assistant.channel_id, threadTs: assistant.thread_ts };
  const at = event ? (event.message ?? event) : message;
  const threadTs = at?.thread_ts ?? container?.thread_ts;
  return {
    channelId: event?.channel ?? event?.item?.channel ?? channel?.id ?? container?.channel_id ?? channel_id,
    messageTs: event && !["message", "app_mention"].includes(event.type) ? undefined : at?.ts,
    // The message that a thread hangs from is not inside it.
    threadTs: threadTs === (at?.ts ?? container?.message_ts) ? undefined : threadTs,
  };
}

export type Address = Partial<Pick<Source, "channelId" | "threadTs" | "responseUrl" | "isCommand">>;

export function conversationOf({
  channelId,
  threadTs,
  messageTs,
  sentTs,
  responseUrl,
  isCommand,
}: Source): Conversation {
  const address: Address = { threadTs, responseUrl, isCommand };
  const asked = sentTs === undefined ? undefined : { messageId: messageTs, sentAt: Number(sentTs) };
  return { channelId, threadId: threadTs ?? messageTs, address, ...asked };
}

/** A conversation that a job has named has no address of its own. */
export function addressIn(at: Conversation = {}): Address {
  return { channelId: at.channelId, ...(at.address ?? { threadTs: at.threadId }) };
}

/** Equal for a command that is typed twice, and a button that is pressed twice. A menu's choice is part of it. */
export function subjectOf(body: unknown): string {
  const paths = [
    ["command"],
    ["text"],
    ["channel_id"],
    ["channel", "id"],
    ["event_id"],
    ["callback_id"],
    ["message", "ts"],
    ["view", "id"],
  ];
  const { action_ts: _at, ...action } = Object(Object(body).actions?.[0]);
  return JSON.stringify([
    ...paths.map((path) => textAt(body, ...path)),
    action,
    Object(body).view?.state,
    Object(body).submission,
  ]);
}
