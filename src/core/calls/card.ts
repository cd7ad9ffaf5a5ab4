// What a person is shown of a call that waits for their approval. A model may have written all of it.

import { parseJson } from "../../net/json.ts";
import { TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Card } from "../notices.ts";
import type { OpenedConnection } from "../records/connections.ts";
import type { Caller } from "../requests/caller.ts";
import { namesAnotherMethod } from "./overrides.ts";
import { type PreparedCall, TAKING_A_TOKEN } from "./prepare.ts";

const MAX_CONTENT_CHARS = 8697;
const MAX_TARGET_CHARS = 1500;
const MAX_INDENTS = 8;

export function cardFor(
  caller: Caller,
  { provider, opened, call, url }: { provider: Provider; opened: OpenedConnection; call: PreparedCall; url: URL },
  summary: string | undefined,
): Card {
  const { method, tool, headers, body } = call;
  const overrides = Object.entries(headers).filter(([name]) => namesAnotherMethod(name));
  const lines = [...overrides.map((header) => header.join(": ")), `${method} ${url.href}`];
  const whole = [call === TAKING_A_TOKEN ? "" : lines.map(oneLine).join("\n"), contentOf(body)] as const;
  const [target, content] = [cut(whole[0], MAX_TARGET_CHARS), cut(whole[1], MAX_CONTENT_CHARS)];
  const account = opened.grant.account?.name;
  return {
    service: provider.name,
    account: account && oneLine(account),
    forTeam: opened.row.userId === TEAM,
    caller: caller.label,
    summary: summary && oneLine(summary),
    tool: tool && oneLine(cut(tool, 200)),
    method,
    target,
    content,
    hiddenChars: whole[0].length + whole[1].length - target.length - content.length,
  };
}

/** Never in the middle of a character. */
function cut(text: string, maxChars: number): string {
  return text.length > maxChars ? text.slice(0, maxChars).replace(/[\ud800-\udbff]$/, "") : text;
}

function oneLine(text: string): string {
  return visible(text).replaceAll("\n", " ");
}

function contentOf(body: PreparedCall["body"]): string {
  if (body === undefined || typeof body === "string") return readable(body ?? "");
  try {
    return readable(new TextDecoder("utf-8", { fatal: true }).decode(body));
  } catch {
    return `(${body.byteLength} bytes that are not text, and cannot be shown)`;
  }
}

/** JSON gets a line for each member, unless that would cut it short. */
function readable(text: string): string {
  const maxChars = MAX_CONTENT_CHARS;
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
