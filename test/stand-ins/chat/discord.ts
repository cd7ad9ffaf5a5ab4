// Discord's REST API, its signed interactions and forwarded Gateway events. After https://discord.com/developers/docs
import { generateKeyPairSync, sign } from "node:crypto";
import { createDiscordAdapter } from "@chat-adapter/discord";
import { ConsoleLogger } from "chat";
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

const [APP_ID, GUILD, CHANNEL, THREAD] = [
  "900000000000000001",
  "800000000000000001",
  "700000000000000001",
  "700000000000000002",
];
const TOKEN = "stand-in-discord-token";

const dmOf = (userId: string) => `6${userId.slice(1)}`;

/** An edit leaves the buttons as they were, unless it has components. */
function read({ content, embeds, components }: Json, before: Content["buttons"] = []): Content {
  const source = content || embeds[0].description;
  demand(source.length <= (content ? 2000 : 4096), "the text is too long");
  demand(!components || components.length <= 5, "a message has five rows");
  const buttons = components?.flatMap((row: Json) => {
    demand(row.components.length <= 5, "a row has five buttons");
    return row.components.flatMap(({ label, url, custom_id: data, disabled }: Json) => {
      demand(label.length <= 80 && (url ? url.length <= 512 : data.length <= 100), "a button is too long");
      return disabled ? [] : { label, url, data };
    });
  });
  return { ...readMarkdown(source, true), buttons: buttons ?? before };
}

export async function startDiscord(): Promise<StandIn> {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const stage = await startStage(({ method, path, headers, body }) => {
    demand(headers.authorization === `Bot ${TOKEN}`, "the bot's token is needed");
    if (`${method} ${path}` === "POST /users/@me/channels") return [200, { id: dmOf(body.recipient_id), type: 1 }];
    if (`${method} ${path}` === `GET /channels/${THREAD}`) return [200, { id: THREAD, type: 11, parent_id: CHANNEL }];
    const [, place, id] = /^\/channels\/(\d+)\/messages(?:\/(\d+))?$/.exec(path) ?? [];
    if (method === "PATCH") {
      demand(stage.find(id).place === place, "the message is in another channel");
      return [200, { id: Object.assign(stage.find(id), read(body, stage.find(id).buttons)).id }];
    }
    if (method !== "POST" || !place || id) return undefined;
    const seenBy = place.startsWith("6") ? `1${place.slice(1)}` : "everyone";
    if (seenBy !== "everyone" && stage.closed.has("dm"))
      return [403, { code: 50007, message: "Cannot send messages to this user" }];
    const shown = { id: stage.nextId(), place, seenBy, ...read(body) };
    stage.shown.push(shown);
    return [200, { id: shown.id }];
  });

  const userOf = ({ id, name, isBot }: User) => ({ id, username: "someone", global_name: name, bot: isBot });
  const message = (from: User, text: string, where: string, mentions = where === "channel", more = {}) => {
    const inThread = { guild_id: GUILD, channel_id: THREAD, channel_type: 11 };
    const data = {
      ...{ id: stage.nextId(), author: userOf(from), timestamp: new Date().toISOString(), attachments: [], ...more },
      ...(where === "dm" ? { channel_id: dmOf(from.id), channel_type: 1 } : inThread),
      ...(mentions ? { content: `<@${APP_ID}> ${text}`, mentions: [{ id: APP_ID }] } : { content: text, mentions: [] }),
    };
    return webhook(
      { type: "GATEWAY_MESSAGE_CREATE", timestamp: Date.now(), data },
      { "x-discord-gateway-token": TOKEN },
    );
  };

  return {
    name: "discord",
    stage,
    adapter: () =>
      createDiscordAdapter({
        ...{ botToken: TOKEN, applicationId: APP_ID, apiUrl: stage.url, logger: new ConsoleLogger("silent") },
        publicKey: publicKey.export({ format: "der", type: "spki" }).subarray(-32).toString("hex"),
      }),
    userId: (number) => `1${String(number).padStart(17, "0")}`,
    message,
    press(from, { id, place }, custom_id) {
      const where = { channel_id: place, channel: { id: place, type: 1 }, message: { id }, user: userOf(from) };
      const body = {
        type: 3,
        id: stage.nextId(),
        token: "interaction",
        data: { component_type: 2, custom_id },
        ...where,
      };
      const at = String(Math.floor(Date.now() / 1000));
      const signature = sign(null, Buffer.from(at + JSON.stringify(body)), privateKey).toString("hex");
      return webhook(body, { "x-signature-ed25519": signature, "x-signature-timestamp": at });
    },
    fromNobody: (text) => [
      message({ id: "500000000000000001", name: "A hook" }, text, "channel", true, {
        webhook_id: "500000000000000001",
      }),
    ],
  };
}
