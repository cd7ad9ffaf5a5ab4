// Google Chat, as a Workspace add-on meets it. After https://developers.google.com/workspace/chat/api/reference/rest
import { createGoogleChatAdapter } from "@chat-adapter/gchat";
import { ConsoleLogger } from "chat";
import { OAuth2Client } from "google-auth-library";
import { type Content, demand, type Json, type StandIn, startStage, type User, webhook } from "./stage.ts";

const BOT = { name: "users/900", displayName: "Acme Bot", type: "BOT", domainId: "the-apps-own" };
const ROOM = "spaces/ROOM";
const TOKEN = "stand-in-google-token";
const ENTITIES: Record<string, string> = { "&lt;": "<", "&gt;": ">", "&amp;": "&", "<br>": "\n" };

const dmOf = (userId: string) => `spaces/DM${userId.replace("users/", "")}`;

/** A card's text is a subset of HTML. */
function read(message: Json): Content {
  demand(Buffer.byteLength(JSON.stringify(message)) <= 32_000, "a message is at most 32,000 bytes");
  if (!message.cardsV2) return { text: message.text, markup: [], buttons: [] };
  const widgets = message.cardsV2[0].card.sections.flatMap((section: Json) => section.widgets);
  const html = widgets.flatMap(({ textParagraph }: Json) => textParagraph?.text ?? []).join("<br>");
  const buttons = widgets.flatMap(({ buttonList }: Json) => buttonList?.buttons ?? []);
  return {
    text: html.replace(/&\w+;|<br>/g, (entity: string) => ENTITIES[entity]),
    markup: html.match(/<(?!br>)[^>]*>/g) ?? [],
    buttons: buttons.map(({ text, onClick }: Json) => ({
      label: text,
      url: onClick.openLink?.url,
      data: onClick.action,
    })),
  };
}

export async function startGoogleChat(): Promise<StandIn> {
  const failure = (code: number, status: string): [number, Json] => [
    code,
    { error: { code, status, message: status } },
  ];
  const stage = await startStage(({ method, path, query, headers, body }) => {
    demand(headers.authorization === `Bearer ${TOKEN}`, "the app's token is needed");
    if (path === "/v1/spaces:findDirectMessage") {
      return stage.closed.has("dm") ? failure(404, "NOT_FOUND") : [200, { name: dmOf(query.get("name") ?? "") }];
    }
    // An app cannot start a DM with its own credentials.
    if (path === "/v1/spaces:setup") return failure(403, "PERMISSION_DENIED");
    const [, place = "", id] = /^\/v1\/(spaces\/\w+)\/messages(\/\w+)?$/.exec(path) ?? [];
    if (method === "PUT" && id) return [200, { name: Object.assign(stage.find(path.slice(4)), read(body)).id }];
    if (method !== "POST" || !place) return undefined;
    const viewer = body.privateMessageViewer?.name;
    if (viewer && stage.closed.has("in place")) return failure(403, "PERMISSION_DENIED");
    const seenBy = viewer ?? (place === ROOM ? "everyone" : place.replace("spaces/DM", "users/"));
    const name = `${place}/messages/${stage.nextId()}`;
    stage.shown.push({ id: name, place, seenBy, ...read(body) });
    return [200, { name }];
  });

  const userOf = ({ id, name, org, isBot }: User) => ({
    name: id,
    displayName: name,
    domainId: org,
    type: isBot ? "BOT" : "HUMAN",
  });
  const spaceOf = (name: string) => ({ name, spaceType: name === ROOM ? "SPACE" : "DIRECT_MESSAGE" });
  const message: StandIn["message"] = (from, text, where, mentions = where === "channel") => {
    const space = spaceOf(where === "dm" ? dmOf(from.id) : ROOM);
    const mention = { type: "USER_MENTION", startIndex: 0, length: 9, userMention: { user: BOT, type: "MENTION" } };
    const said = mentions ? { text: `@Acme Bot ${text}`, argumentText: ` ${text}`, annotations: [mention] } : { text };
    const about = { name: `${space.name}/messages/${stage.nextId()}`, thread: { name: `${space.name}/threads/T1` } };
    const sent = { ...about, ...said, sender: userOf(from), createTime: new Date().toISOString() };
    return webhook({ chat: { user: userOf(from), messagePayload: { space, message: sent } } });
  };

  return {
    name: "gchat",
    stage,
    adapter() {
      const auth = new OAuth2Client();
      auth.setCredentials({ access_token: TOKEN });
      // Google's keys cannot be fetched offline, so its token is not checked.
      const logger = new ConsoleLogger("silent");
      return createGoogleChatAdapter({
        auth,
        apiUrl: `${stage.url}/`,
        botUserId: BOT.name,
        disableSignatureVerification: true,
        logger,
      });
    },
    userId: (number) => `users/${number}`,
    message,
    press: (from, { id, place }, { parameters }) =>
      webhook({
        commonEventObject: { parameters: Object.fromEntries(parameters.map(({ key, value }: Json) => [key, value])) },
        chat: {
          user: userOf(from),
          buttonClickedPayload: {
            space: spaceOf(place),
            message: { name: id, sender: BOT, thread: { name: `${place}/threads/T1` } },
          },
        },
      }),
    fromNobody: (text) => [message({ id: "", name: "", org: "acme" }, text, "channel")],
  };
}
