// The Bot Connector, as Teams has it. After https://learn.microsoft.com/en-us/azure/bot-service/rest-api/bot-framework-rest-connector-api-reference
import { createTeamsAdapter } from "@chat-adapter/teams";
import { ConsoleLogger } from "chat";
import { UnsecuredJWT } from "jose";
import {
  type Content,
  demand,
  type Json,
  readMarkdown,
  type StandIn,
  startStage,
  type User,
  webhook,
} from "./stage.ts";

const APP_ID = "00000000-0000-4000-8000-000000000001";
const BOT = { id: `28:${APP_ID}`, name: "Acme Bot" };
const THREAD = "19:general@thread.tacv2;messageid=1";
const TOKEN = new UnsecuredJWT({ appid: APP_ID }).setExpirationTime("1 day").encode();

function read(activity: Json): Content {
  demand(JSON.stringify(activity).length * 2 <= 28_000, "a message is at most 28 KB, in UTF-16");
  const card = activity.attachments?.[0]?.content;
  if (!card) return { ...readMarkdown(activity.text, false), buttons: [] };
  demand(
    card.body.every(({ type }: Json) => type === "TextBlock"),
    "only text blocks are known here",
  );
  demand((card.actions?.length ?? 0) <= 6, "a card shows six actions");
  const buttons = (card.actions ?? []).map(({ title, url, data }: Json) => ({ label: title, url, data }));
  return { ...readMarkdown(card.body.map(({ text }: Json) => text).join("\n"), false), buttons };
}

export async function startTeams(): Promise<StandIn> {
  const targeted = new Set<string>();
  const refused = { error: { code: "Forbidden", message: "The bot is not installed in the user's personal scope." } };
  const stage = await startStage(({ method, path, query, headers, body }) => {
    demand(headers.authorization === `Bearer ${TOKEN}`, "the bot's token is needed");
    if (`${method} ${path}` === "POST /v3/conversations") {
      demand(body.tenantId && body.members.length === 1, "a personal chat needs a tenant and one member");
      return stage.closed.has("dm") ? [403, refused] : [201, { id: `a:${body.members[0].id}` }];
    }
    const [, place = "", kind, id] = /^\/v3\/conversations\/([^/]+)\/(activities|members)(?:\/(.+))?$/.exec(path) ?? [];
    if (kind === "members") return [200, { id, name: "A member" }];
    if (kind !== "activities") return undefined;
    const isTargeted = query.get("isTargetedActivity") === "true";
    if (method === "PUT") {
      demand(targeted.has(id ?? "") === isTargeted && stage.find(id).place === place, "that is not the message");
      return [200, { id: Object.assign(stage.find(id), read(body)).id }];
    }
    const dmOf = /^a:(.+)/.exec(place)?.[1];
    demand(!(dmOf && isTargeted), "a personal chat has no targeted messages");
    if ((dmOf && stage.closed.has("dm")) || (isTargeted && stage.closed.has("in place"))) return [403, refused];
    const shown = { id: stage.nextId(), place, seenBy: dmOf ?? (isTargeted ? body.recipient.id : "everyone") };
    if (isTargeted) targeted.add(shown.id);
    stage.shown.push({ ...shown, ...read(body) });
    return [201, { id: shown.id }];
  });

  const activity = ({ id, name, org, isBot }: User, place: string, more: object) =>
    webhook({
      type: "message",
      id: stage.nextId(),
      timestamp: new Date().toISOString(),
      serviceUrl: stage.url,
      channelId: "msteams",
      from: isBot ? { id: "28:another-bot", name, role: "bot" } : { id, name, aadObjectId: id && `aad-${id}` },
      recipient: BOT,
      conversation: { id: place, conversationType: place === THREAD ? "channel" : "personal", tenantId: org },
      channelData: { tenant: { id: org } },
      ...more,
    });
  const mention = { type: "mention", mentioned: BOT, text: `<at>${BOT.name}</at>` };
  const message: StandIn["message"] = (from, text, where, mentions = where === "channel") =>
    activity(
      from,
      where === "dm" ? `a:${from.id}` : THREAD,
      mentions ? { text: `${mention.text} ${text}`, entities: [mention] } : { text },
    );

  return {
    name: "teams",
    stage,
    // Microsoft's keys cannot be fetched offline, so its token is not checked.
    adapter: () =>
      createTeamsAdapter({
        ...{ appId: APP_ID, appType: "MultiTenant", token: async () => TOKEN, apiUrl: stage.url },
        ...{ webhookVerifier: () => true, logger: new ConsoleLogger("silent") },
      }),
    userId: (number) => `29:user-${number}`,
    message,
    press: (from, { id, place }, value) => activity(from, place, { replyToId: id, value }),
    fromNobody: (text) => [message({ id: "", name: "", org: "acme" }, text, "channel")],
  };
}
