// Telegram's Bot API. After https://core.telegram.org/bots/api
import { createTelegramAdapter } from "@chat-adapter/telegram";
import { ConsoleLogger } from "chat";
import { type Content, demand, type Json, type StandIn, startStage, type User, webhook } from "./stage.ts";

export const TELEGRAM = { botToken: "900:stand-in-telegram-token", secretToken: "stand-in-secret" };
const BOT = { id: 900, is_bot: true, first_name: "Acme Bot", username: "acme_bot" };
const GROUP = { id: -100123, type: "supergroup", title: "General" };

const chatOf = (id: string) => (id === String(GROUP.id) ? GROUP : { id: Number(id), type: "private" });

/** In MarkdownV2 every reserved mark is either escaped or markup. Telegram also makes a link of any bare address. */
function read({ text: source, parse_mode, reply_markup }: Json): Content {
  const markup: string[] = [];
  const outsideBlocks = source.replace(/\\(.)|(```|`)(?:\\.|[^\\`])+\2/gs, "$1");
  markup.push(...(outsideBlocks.match(/https?:\/\//g) ?? []));
  const token = /(?:```\n|`)((?:\\.|[^\\`])+)(?:```|`)|\\(.)|[_*[\]()~`>#+\-=|{}.!]/gs;
  const text = parse_mode
    ? source.replace(token, (found: string, code?: string, escaped?: string) => {
        if (code === undefined && escaped === undefined) markup.push(found);
        return code?.replace(/\\(.)/gs, "$1") ?? escaped ?? found;
      })
    : source;
  demand(text.length > 0 && text.length <= 4096, "a text is 1 to 4096 characters");
  const buttons = (reply_markup?.inline_keyboard ?? [])
    .flat()
    .map(({ text: label, url, callback_data: data }: Json) => {
      demand(url || Buffer.byteLength(data) <= 64, "a button's data is at most 64 bytes");
      return { label, url, data };
    });
  return { text, markup, buttons };
}

/** `updates` are what `getUpdates` gives a bot that polls. */
export async function startTelegram(): Promise<StandIn & { updates: Json[] }> {
  const updates: Json[] = [];
  const ok = (result: Json): [number, Json] => [200, { ok: true, result }];
  const failure = (error_code: number, description: string): [number, Json] => [
    error_code,
    { ok: false, error_code, description },
  ];
  const stage = await startStage(({ path, body }) => {
    const method = path.replace(`/bot${TELEGRAM.botToken}/`, "");
    const place = String(body.chat_id);
    const sent = (id: string) =>
      ok({ message_id: Number(id), date: 1, from: BOT, chat: chatOf(place), text: body.text });
    if (method === "getMe") return ok(BOT);
    if (method === "getUpdates") return ok(updates.filter(({ update_id }) => update_id >= (body.offset ?? 0)));
    if (["sendChatAction", "answerCallbackQuery", "deleteWebhook"].includes(method)) return ok(true);
    if (method === "editMessageText") {
      const [shown, content] = [stage.find(String(body.message_id)), read(body)];
      demand(shown.place === place, "the message is in another chat");
      if (shown.text === content.text) return failure(400, "Bad Request: message is not modified");
      return sent(Object.assign(shown, content).id);
    }
    if (method !== "sendMessage") return undefined;
    const seenBy = chatOf(place) === GROUP ? "everyone" : place;
    if (seenBy !== "everyone" && stage.closed.has("dm"))
      return failure(403, "Forbidden: bot can't initiate conversation with a user");
    const shown = { id: stage.nextId(), place, seenBy, ...read(body) };
    stage.shown.push(shown);
    return sent(shown.id);
  });

  const userOf = ({ id, name, isBot = false }: User) => ({ id: Number(id), is_bot: isBot, first_name: name });
  const update = (content: object) =>
    webhook(
      { update_id: Number(stage.nextId()), ...content },
      { "x-telegram-bot-api-secret-token": TELEGRAM.secretToken },
    );
  const message = (from: User, text: string, where: string, mentions = where === "channel", more = {}) =>
    update({
      message: {
        ...{
          message_id: Number(stage.nextId()),
          date: 1,
          from: userOf(from),
          chat: where === "dm" ? chatOf(from.id) : GROUP,
        },
        ...(mentions ? { text: `@acme_bot ${text}`, entities: [{ type: "mention", offset: 0, length: 9 }] } : { text }),
        ...(text.startsWith("/") && { entities: [{ type: "bot_command", offset: 0, length: text.indexOf(" ") }] }),
        ...more,
      },
    });

  return {
    name: "telegram",
    stage,
    updates,
    adapter: (mode: "webhook" | "polling" = "webhook") =>
      createTelegramAdapter({ ...TELEGRAM, apiUrl: stage.url, mode, logger: new ConsoleLogger("silent") }),
    userId: (number) => String(1000 + number),
    message,
    press: (from, { id, place }, data) =>
      update({
        callback_query: {
          id: stage.nextId(),
          from: userOf(from),
          data,
          message: { message_id: Number(id), date: 1, chat: chatOf(place) },
        },
      }),
    // For a message that is sent as a chat, `from` is a made-up user, the same for everyone.
    fromNobody: (text) =>
      [{}, { from: undefined }].map((more) =>
        message({ id: "777000", name: "Telegram" }, text, "channel", true, { sender_chat: GROUP, ...more }),
      ),
  };
}
