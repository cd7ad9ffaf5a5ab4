// What differs between the platforms behind Chat SDK: where a tenant is found, and how text is kept from being markup.

import type { Author } from "chat";
import { textAt } from "../../net/json.ts";

export interface Dialect {
  /** False for a bot, and for whatever else the adapter passes off as a person. */
  isPerson(author: Author, raw: unknown): boolean;
  /** The sender's tenant, if the request leaves no doubt of it. Absent where the platform has none. */
  tenant?(userId: string, raw: unknown): string | undefined;
  /** That tenant may be only where the conversation is, and the sender its guest. */
  hidesGuests?: boolean;
  escape(text: string): string;
  /** Shows a call. Where a platform makes links of bare addresses, and fetches their previews, it is a code block. */
  box?(text: string): string;
  /** Of a card's text, once escaped. The platform refuses more, or the adapter cuts it without a word. */
  maxChars: number;
  /** Its adapter leaves a card's buttons in place when the new card has none. */
  keepsButtons?: boolean;
}

/** The marks, the colon of an address, and what starts a list, a rule or a heading's underline. */
const MARKDOWN = /[\\`*_~|[\]<>#&]|:(?=\/\/)|[-+=](?<=^ *.)|[.)](?<=^ *\d+.)(?!\S)/gm;
const escapeMarkdown = (text: string): string => text.replace(MARKDOWN, "\\$&");
const codeBlock = (text: string): string => `\`\`\`\n${text}\n\`\`\``;
const HTML: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "<br>" };

export const DIALECTS: Record<string, Dialect> = {
  teams: {
    // The adapter says of every sender that it is no bot. A bot's ID starts with "28:".
    isPerson: ({ userId }, raw) => userId.startsWith("29:") && textAt(raw, "from", "role") !== "bot",
    tenant(_userId, raw) {
      // People of other organizations take part in a shared channel.
      if (textAt(raw, "channelData", "channel", "type") === "shared") return undefined;
      const named = [textAt(raw, "conversation", "tenantId"), textAt(raw, "channelData", "tenant", "id")];
      return named.some(Boolean) ? agreed([...named, textAt(raw, "from", "tenantId")]) : undefined;
    },
    hidesGuests: true,
    escape: (text) => escapeMarkdown(text).replaceAll("\n", "\n\n"),
    maxChars: 10_000,
  },
  gchat: {
    isPerson: ({ userId }) => userId.startsWith("users/"),
    tenant(userId, raw) {
      const places = [
        ["chat", "user"],
        ["chat", "messagePayload", "message", "sender"],
        ["chat", "buttonClickedPayload", "user"],
        ["message", "sender"],
      ];
      const own = places.filter((path) => textAt(raw, ...path, "name") === userId);
      return agreed(own.map((path) => textAt(raw, ...path, "domainId")));
    },
    escape: (text) => text.replace(/[&<>\n]/g, (char) => HTML[char] ?? char),
    maxChars: 9000,
  },
  discord: {
    isPerson: ({ userId }, raw) => /^\d+$/.test(userId) && !textAt(raw, "webhook_id"),
    escape: escapeMarkdown,
    box: codeBlock,
    maxChars: 3900,
    keepsButtons: true,
  },
  telegram: {
    // A message that was sent as a chat names a made-up user. A business's chat is read by the business.
    isPerson: ({ userId }, raw) =>
      /^\d+$/.test(userId) && !textAt(raw, "sender_chat", "id") && !textAt(raw, "business_connection_id"),
    // The adapter makes a link of an address even if it is escaped, so those become code. So would an indented line.
    escape: (text) =>
      text
        .replace(/^[ \t]/gm, "\u00a0")
        .replace(/\S+/g, (word) => (/\w\.\w|@\w|:\/\//.test(word) ? `\`\` ${word} \`\`` : escapeMarkdown(word))),
    box: codeBlock,
    maxChars: 3900,
  },
};

function agreed(values: (string | undefined)[]): string | undefined {
  const distinct = [...new Set(values.filter(Boolean))];
  return distinct.length === 1 ? distinct[0] : undefined;
}
