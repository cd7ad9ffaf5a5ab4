// What a person is shown of a call that waits for their approval. A model may have written all of it.

import type { Answered, Question } from "../../../core/requests/approval.ts";
import { parseJson } from "../../../net/json.ts";
import type { Message } from "../reply.ts";
import type { KnownBlock } from "../web-api.ts";
import {
  ACTIONS,
  button,
  buttons,
  counted,
  escapeMrkdwn,
  footnote,
  header,
  plainSection,
  sayPlain,
  section,
} from "./blocks.ts";

const BLOCK_CHARS = 2900;
const MAX_BLOCKS = 3;
const MAX_URL_CHARS = 1500;
const MAX_INDENTS = 8;

export function approvalMessage(question: Question): Message {
  const { token, service, method, body } = question;
  const isToken = method === "TOKEN";
  const title = isToken ? `Hand over the token for ${service}?` : `Send this to ${service}?`;
  const target = isToken ? "" : targetOf(question);
  const content = contentOf(body);
  const [shownTarget = ""] = piecesOf(target, MAX_URL_CHARS);
  const parts = piecesOf(content, BLOCK_CHARS).slice(0, MAX_BLOCKS);
  const cut = target.length - shownTarget.length + content.length - parts.join("").length;
  const warning = `:warning: *This is cut short.* ${counted(cut, "more character")} would be sent that you cannot see here.`;
  return {
    text: escapeMrkdwn(`Approve a call to ${service}?`),
    blocks: [
      header(title),
      plainSection(whoActs(question)),
      ...[shownTarget, ...parts].filter((part) => part.trim()).map(boxed),
      ...(cut > 0 ? [section(warning)] : []),
      buttons(
        button("Approve", ACTIONS.approve, { value: token, style: "primary" }),
        button("Deny", ACTIONS.deny, { value: token, style: "danger" }),
      ),
      footnote("Nothing is sent unless you approve within five minutes. Only you can answer."),
    ],
  };
}

export function answeredMessage(answered: Answered): Message {
  if (answered.status === "approved") return sayPlain(`You approved the call to ${answered.service}.`);
  if (answered.status === "denied") return sayPlain(`You denied the call to ${answered.service}. Nothing was sent.`);
  if (answered.status === "not_yours") return sayPlain("Only the person who was asked can answer that.");
  return sayPlain("That call is no longer waiting for an answer, so this one changed nothing.");
}

function whoActs({ actor, forTeam, account, method }: Question): string {
  const other = actor?.startsWith("key:") ? `A program with the API key ${actor.slice(4)}` : "A job of this app";
  const who = actor === undefined ? "For your request, this app" : other;
  const as = `${forTeam ? "the team's account" : "you"}${account ? ` (${oneLine(account)})` : ""}`;
  const risk =
    method === "TOKEN" ? " With the token it can do anything that the account can, without asking again." : "";
  return `${who} wants to act as ${as}.${risk}`;
}

function targetOf({ tool, overrides = [], method, url }: Question): string {
  const labels = tool === undefined ? overrides : [["Tool", tool], ...overrides];
  return [...labels.map((label) => label.join(": ")), `${method} ${url}`].map(oneLine).join("\n");
}

/** The box keeps the call's text from passing for ours, and Slack reads no markup in it. */
function boxed(text: string): KnownBlock {
  return { type: "rich_text", elements: [{ type: "rich_text_preformatted", elements: [{ type: "text", text }] }] };
}

/** No piece ends in the middle of a character. */
function piecesOf(text: string, maxChars: number): string[] {
  return text.match(new RegExp(`[^]{1,${maxChars}}(?<![\\ud800-\\udbff])`, "g")) ?? [];
}

function oneLine(text: string): string {
  return visible(text).replaceAll("\n", " ");
}

function contentOf(body: Question["body"]): string {
  if (body === undefined || typeof body === "string") return readable(body ?? "");
  try {
    return readable(new TextDecoder("utf-8", { fatal: true }).decode(body));
  } catch {
    return `(${counted(body.byteLength, "byte")} that are not text, and cannot be shown)`;
  }
}

/** JSON gets a line for each member, unless that would cut it short. */
function readable(text: string): string {
  const maxChars = (BLOCK_CHARS - 1) * MAX_BLOCKS;
  const indented = text.length <= maxChars && parseJson(text) !== undefined ? visible(indent(text)) : undefined;
  return indented && indented.length <= maxChars ? indented : visible(text);
}

/** Changes only the space between tokens. Parsing and printing would hide a repeated key, and round a long number. */
function indent(json: string): string {
  let depth = 0;
  const newLine = (): string => `\n${"  ".repeat(Math.min(depth, MAX_INDENTS))}`;
  return json.replace(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/gs, (token) => {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (["{", "[", ","].includes(token)) return token + newLine();
    if (token === "}" || token === "]") return newLine() + token;
    return token === ":" ? ": " : token.trim();
  });
}

/** Characters that hide or reorder text are spelt out. */
function visible(text: string): string {
  return text
    .replaceAll("\r\n", "\n")
    .replace(
      /(?![\n\t])[\p{Cc}\p{Cf}\p{Cs}\p{Default_Ignorable_Code_Point}\u2028\u2029]/gu,
      (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`,
    );
}
