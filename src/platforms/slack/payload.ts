// The fields of Slack's payloads that say who did what, and where. Slack signs these; Bolt's `context` is whatever
// the host's `authorize` returned.
import { z } from "zod";

/** A field of another shape reads as missing, since Slack reuses names across kinds of request. */
const lenient = <Type extends z.ZodType>(type: Type) => type.optional().catch(undefined);
const text = lenient(z.string().min(1));
const fields = <Shape extends z.ZodRawShape>(shape: Shape) => lenient(z.object(shape));
/** Over HTTP, a command's is the string. */
const flag = z
  .unknown()
  .optional()
  .transform((value) => value === true || value === "true");

const message = {
  subtype: text,
  user: lenient(z.union([z.string(), z.object({ id: z.string() }).transform(({ id }) => id)])),
  user_team: text,
  source_team: text,
  team: text,
  bot_id: text,
  ts: text,
  thread_ts: text,
  edited: fields({ user: text, ts: text }),
};

const event = z.object({
  ...message,
  type: z.string(),
  channel: text,
  user_id: text,
  inviter: text,
  message: fields(message),
  previous_message: fields(message),
  item: fields({ channel: text }),
  assistant_thread: fields({ user_id: text, channel_id: text, thread_ts: text }),
});

const payload = z.object({
  type: text,
  is_enterprise_install: flag,
  response_url: text,
  response_urls: lenient(z.array(z.object({ response_url: text }))),
  // Commands and events.
  team_id: text,
  enterprise_id: text,
  command: text,
  user_id: text,
  channel_id: text,
  event_id: text,
  event: lenient(event),
  authorizations: lenient(
    z.array(z.object({ team_id: text, enterprise_id: text, user_id: text, is_bot: flag, is_enterprise_install: flag })),
  ),
  // Interactions.
  user: fields({ id: text, team_id: text }),
  team: fields({ id: text, enterprise_id: text }),
  enterprise: fields({ id: text }),
  view: fields({ type: text, app_installed_team_id: text }),
  channel: fields({ id: text }),
  container: fields({ channel_id: text, message_ts: text, thread_ts: text }),
  message: fields({ ts: text, thread_ts: text }),
});

export type Payload = z.infer<typeof payload>;
export type SlackEvent = z.infer<typeof event>;

export function parsePayload(body: unknown): Payload {
  return payload.safeParse(body).data ?? payload.parse({});
}

/** The installation that a request is addressed to. It says nothing of where the sender is from. */
export interface Place {
  teamId?: string;
  enterpriseId?: string;
  isEnterpriseInstall?: boolean;
  /** Set in a modal whose sender is from another workspace than the one that shows it. */
  senderTeamId?: string;
}
