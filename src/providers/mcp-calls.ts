// Which MCP messages only read. Every message is a POST, so the body decides, and whatever a server could read in
// another way than we do counts as a write.

import { z } from "zod";
import { textAt } from "../net/json.ts";
import type { ApiRequest, CallKind } from "./provider.ts";

const READS = new Set([
  "initialize",
  "server/discover",
  "ping",
  "tools/list",
  "prompts/list",
  "prompts/get",
  "resources/list",
  "resources/templates/list",
  "resources/read",
  "resources/subscribe",
  "resources/unsubscribe",
  "subscriptions/listen",
  "completion/complete",
  "logging/setLevel",
  "tasks/list",
  "tasks/get",
  "tasks/result",
  "notifications/initialized",
  "notifications/cancelled",
  "notifications/progress",
  "notifications/roots/list_changed",
]);

const envelope = { jsonrpc: z.literal("2.0"), id: z.union([z.string(), z.number()]).optional() };
const request = z.strictObject({ ...envelope, method: z.string(), params: z.looseObject({}).optional() });
/** The answers to a ping and to `roots/list`, and a refusal. Any other may be the confirmation that a write waits for. */
const harmlessAnswer = z.strictObject({
  ...envelope,
  result: z.union([
    z.strictObject({}),
    z.strictObject({ roots: z.array(z.unknown()) }),
    z.strictObject({ action: z.enum(["decline", "cancel"]) }),
  ]),
});

const WRITE: CallKind = { writes: true };
const PLAIN_JSON = /^application\/json\s*(;\s*charset="?utf-8"?\s*)?$/i;
const STRING_OR_KEY = /"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?/g;

export function describeMcpCall({ method, headers, body }: ApiRequest, readOnlyTools: readonly string[]): CallKind {
  const [saidMethod, saidName] = [headers["mcp-method"], headers["mcp-name"]];
  const saysNothing = saidMethod === undefined && saidName === undefined;
  // A GET opens the event stream, and a DELETE ends the session.
  if (method !== "POST") return { writes: !(["GET", "HEAD", "DELETE"].includes(method) && !body && saysNothing) };
  if (headers["content-encoding"] !== undefined || !PLAIN_JSON.test(headers["content-type"] ?? "")) return WRITE;

  const json = unambiguousJson(body ?? "");
  const message = request.safeParse(json).data;
  if (!message) return { writes: !(saysNothing && harmlessAnswer.safeParse(json).success) };
  const { params = {} } = message;
  const name = textAt(params, "name") ?? textAt(params, "uri") ?? textAt(params, "taskId");
  if (saidMethod !== undefined && saidMethod !== message.method) return WRITE;
  if (saidName !== undefined && decodeHeader(saidName) !== name) return WRITE;
  if (message.method !== "tools/call") return { writes: !READS.has(message.method) };

  // Go's decoder matches keys in any letter case.
  const names = Object.keys(params).filter((key) => key.toLowerCase() === "name");
  const tool = names.length === 1 && typeof params.name === "string" ? params.name : undefined;
  return tool === undefined ? WRITE : { writes: !readOnlyTools.includes(tool), tool };
}

/** Undefined unless it is UTF-8 JSON in which no object has a key twice: parsers differ on which of the two counts. */
export function unambiguousJson(body: NonNullable<ApiRequest["body"]>): unknown {
  try {
    const text = typeof body === "string" ? body : new TextDecoder("utf-8", { fatal: true }).decode(body);
    // The reviver is called for the root too.
    let keys = -1;
    const json: unknown = JSON.parse(text, function (this: unknown, _key, value: unknown) {
      if (!Array.isArray(this)) keys++;
      return value;
    });
    for (const [, colon] of text.matchAll(STRING_OR_KEY)) if (colon) keys--;
    return keys === 0 ? json : undefined;
  } catch {
    return undefined;
  }
}

/** A value that is not plain ASCII travels as `=?base64?…?=`. */
function decodeHeader(value: string): string {
  const encoded = /^=\?base64\?([A-Za-z\d+/]*={0,2})\?=$/.exec(value)?.[1];
  return encoded === undefined ? value : Buffer.from(encoded, "base64").toString();
}
