// Which MCP messages only read. Every message is a POST, so the body decides, and whatever a server could read in
// another way than we do counts as a write.

import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { VaultError } from "../errors.ts";
import { MAX_JSON_DEPTH, surveyJson, textAt } from "../net/json.ts";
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

export function describeMcpCall({ method, headers, body }: ApiRequest, readOnlyTools: readonly string[]): CallKind {
  const [saidMethod, saidName] = [headers["mcp-method"], headers["mcp-name"]];
  const saysNothing = saidMethod === undefined && saidName === undefined;
  // A GET opens the event stream, and a DELETE ends the session.
  if (method !== "POST") return { writes: !(["GET", "HEAD", "DELETE"].includes(method) && !body && saysNothing) };
  if (headers["content-encoding"] !== undefined || !PLAIN_JSON.test(headers["content-type"] ?? "")) return WRITE;

  const json = unambiguousJson(body ?? "", () => {
    throw new VaultError(
      "invalid_argument",
      `An MCP message may be nested ${MAX_JSON_DEPTH} deep at most. Nothing was sent.`,
    );
  });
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

/**
 * Undefined unless it is UTF-8 JSON in which no object has a key twice: parsers differ on which of the two counts.
 * What is nested too deep is never parsed.
 */
export function unambiguousJson(body: NonNullable<ApiRequest["body"]>, onTooDeep?: () => never): unknown {
  if (typeof body !== "string" && !isUtf8(body)) return undefined;
  const text = typeof body === "string" ? body : new TextDecoder().decode(body);
  const { keys, isTooDeep } = surveyJson(text);
  if (isTooDeep) return onTooDeep?.();
  try {
    const json: unknown = JSON.parse(text);
    return countKeys(json) === keys ? json : undefined;
  } catch {
    return undefined;
  }
}

function countKeys(json: unknown): number {
  if (typeof json !== "object" || json === null) return 0;
  const values = Array.isArray(json) ? json : Object.values(json);
  return values.reduce((sum: number, value) => sum + countKeys(value), Array.isArray(json) ? 0 : values.length);
}

/** A value that is not plain ASCII travels as `=?base64?…?=`. */
function decodeHeader(value: string): string {
  const encoded = /^=\?base64\?([A-Za-z\d+/]*={0,2})\?=$/.exec(value)?.[1];
  return encoded === undefined ? value : Buffer.from(encoded, "base64").toString();
}
