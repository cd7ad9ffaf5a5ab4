// What a person is shown of a call that waits for their approval. A model may have written all of it.

import { isUtf8 } from "node:buffer";
import { parseJson } from "../../net/json.ts";
import { TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Card } from "../notices.ts";
import type { OpenedConnection } from "../records/connections.ts";
import type { Caller } from "../requests/caller.ts";
import { argumentsOf, textOf } from "./content.ts";
import { namesAnotherMethod } from "./overrides.ts";
import { type PreparedCall, TAKING_A_TOKEN } from "./prepare.ts";
import { MAX_TITLE_CHARS } from "./tool-titles.ts";

const MAX_CONTENT_CHARS = 8697;
const MAX_TARGET_CHARS = 1500;
const MAX_INDENTS = 8;
const MAX_FIELDS = 12;
const MAX_FIELDS_CHARS = 4000;
/** The arguments of a longer call are not laid out as fields. */
const MAX_PARSED_BYTES = 256 * 1024;

export function cardFor(
  caller: Caller,
  { provider, opened, call, url }: { provider: Provider; opened: OpenedConnection; call: PreparedCall; url: URL },
  { summary, toolTitle }: Pick<Card, "summary" | "toolTitle">,
): Card {
  const { method, tool, headers, body } = call;
  const overrides = Object.entries(headers).filter(([name]) => namesAnotherMethod(name));
  const lines = [...overrides.map((header) => header.join(": ")), `${method} ${url.href}`];
  const target = visible(call === TAKING_A_TOKEN ? "" : lines.join("\n"), MAX_TARGET_CHARS);
  const content = contentOf(body);
  const account = opened.grant.account?.name;
  return {
    service: provider.name,
    account: account && oneLine(account, 200),
    forTeam: opened.row.userId === TEAM,
    caller: caller.label,
    summary: summary && oneLine(summary, 500),
    tool: tool && oneLine(tool, 200),
    toolTitle: (toolTitle && oneLine(toolTitle, MAX_TITLE_CHARS)) || undefined,
    fields: fieldsOf(call),
    method,
    // The lead line must not name only the milder of two methods.
    path:
      oneLine(url.pathname, 120) +
      (call.otherMethods.length > 0 ? ` (as ${oneLine(call.otherMethods.join(", "), 60)})` : ""),
    target: target.text,
    content: content.text,
    hiddenChars: target.hiddenChars + content.hiddenChars,
    hasUnreadable: target.hasUnreadable || content.hasUnreadable,
  };
}

/** A tool's arguments. Any other body gets fields only for its line breaks, which JSON and forms cannot show. */
function fieldsOf(call: PreparedCall): Card["fields"] {
  if (Buffer.byteLength(call.body ?? "") > MAX_PARSED_BYTES) return undefined;
  // Parsing rounds a long number, and a field must not show another than is sent.
  const outsideStrings = textOf(call.body).replace(/"[^"\\]*(?:\\.[^"\\]*)*"/g, "");
  if (/[\d.]{16}|\d[eE]/.test(outsideStrings)) return undefined;
  const all = Object.entries(argumentsOf(call) ?? {});
  if (call.tool === undefined && !all.some(([, value]) => typeof value === "string" && value.includes("\n")))
    return undefined;
  let room = MAX_FIELDS_CHARS;
  const fields = all.slice(0, MAX_FIELDS).map(([name, given]) => {
    const text = typeof given === "string" && given.trim() ? given : JSON.stringify(given);
    const value = shortened(text, Math.max(room, 100));
    room -= value.length;
    // Only a plain word stands bare, since a model may have chosen the name too.
    return { label: /^[\w.-]{1,40}$/.test(name) ? name : JSON.stringify(oneLine(name, 40)), value };
  });
  return all.length > MAX_FIELDS ? [...fields, { label: "…", value: `and ${all.length - MAX_FIELDS} more` }] : fields;
}

function contentOf(body: PreparedCall["body"]): Shown {
  const text = typeof body === "string" ? body : new TextDecoder("utf-8", { ignoreBOM: true }).decode(body);
  if (typeof body === "object" && !isUtf8(body)) {
    const instead = `(${body.byteLength} bytes that are not text, and cannot be shown)`;
    return { ...visible(/[\p{L}\p{N}]/u.test(text) ? text : instead, MAX_CONTENT_CHARS), hasUnreadable: true };
  }
  // JSON gets a line for each member, unless that would cut it short.
  const isJson = text.length <= MAX_CONTENT_CHARS && parseJson(text) !== undefined;
  const indented = isJson ? visible(indent(text), MAX_CONTENT_CHARS) : undefined;
  return indented?.hiddenChars === 0 ? indented : visible(text, MAX_CONTENT_CHARS);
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

interface Shown {
  text: string;
  /** How many characters did not fit. */
  hiddenChars: number;
  hasUnreadable: boolean;
}

/** Characters that hide or reorder text. */
const INVISIBLE = /(?:(?![\n\t]|\r\n)[\p{Cc}\p{Cf}\p{Cs}\p{Default_Ignorable_Code_Point}\u2028\u2029]){1,1000}/uy;
const MAX_SPELT_OUT = 8;

/** Spells invisible characters out, and counts a long run of them, so that padding pushes nothing out of view. */
function visible(source: string, maxChars: number): Shown {
  const shown = { text: "", hasUnreadable: false };
  let at = 0;
  while (at < source.length) {
    let [end, count] = [at, 0];
    for (INVISIBLE.lastIndex = at; INVISIBLE.test(source); end = INVISIBLE.lastIndex) {
      count += [...source.slice(end, INVISIBLE.lastIndex)].length;
    }
    let piece = String.fromCodePoint(source.codePointAt(at) ?? 0);
    if (count === 0) end += piece.length;
    else if (count > MAX_SPELT_OUT) piece = `[${count.toLocaleString("en-US")} invisible characters]`;
    else piece = source.slice(at, end).replace(/./gsu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
    if (shown.text.length + piece.length > maxChars) break;
    if (piece !== "\r") shown.text += piece;
    shown.hasUnreadable ||= count > MAX_SPELT_OUT;
    at = end;
  }
  return { ...shown, hiddenChars: source.length - at };
}

function shortened(source: string, maxChars: number): string {
  const { text, hiddenChars } = visible(source, maxChars);
  return hiddenChars > 0 ? `${text}…` : text;
}

function oneLine(text: string, maxChars: number): string {
  return shortened(text, maxChars).replace(/\s+/g, " ").trim();
}
