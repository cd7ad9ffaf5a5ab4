// A REST provider as one tool.

import type { CallToolResult, Tool } from "@modelcontextprotocol/server";
import { z } from "zod";
import { VaultError } from "../../errors.ts";
import { parseJson } from "../../net/json.ts";
import { METHODS } from "../proxy/proxy.ts";
import type { Relay } from "../proxy/relay.ts";
import { returnedHeaders, withoutSecrets } from "../proxy/rules.ts";
import { prefixOf } from "./names.ts";

/** Some 12,000 tokens. */
const MAX_REPLY_CHARS = 50_000;
const SHOWN_HEADERS = ["location", "link", "retry-after"];

const scalar = z.union([z.string(), z.number(), z.boolean()]);
const argumentsSchema = z.object({
  method: z.string().toUpperCase().pipe(z.enum(METHODS)),
  path: z.string().regex(/^(?![a-z][a-z\d+.-]*:\/\/)/i, "give a path, and not a whole address"),
  query: z.union([z.string(), z.record(z.string(), z.union([scalar, z.array(scalar)]).nullable())]).nullish(),
  body: z.unknown().optional(),
});

export function requestTool({ id, name, api }: Relay["provider"], readOnly: boolean): Tool {
  const base = api.url ? `, ${api.url}` : "";
  return {
    name: `${prefixOf(id)}_request`,
    description: `Sends one request to the ${name} API, as the person who asked. A long reply is cut, so ask for little.`,
    inputSchema: {
      type: "object",
      properties: {
        method: { type: "string", enum: readOnly ? ["GET", "HEAD"] : [...METHODS] },
        path: { type: "string", description: `Starts with a slash, below the API's base${base}` },
        query: { type: "object", additionalProperties: true, description: "The query's parameters" },
        body: { description: "Sent as JSON" },
      },
      required: ["method", "path"],
    },
    annotations: { readOnlyHint: readOnly },
  };
}

export async function callRest(relay: Relay, given: unknown, signal: AbortSignal): Promise<CallToolResult> {
  const parsed = argumentsSchema.safeParse(given);
  if (!parsed.success) throw new VaultError("invalid_argument", `Nothing was sent.\n${z.prettifyError(parsed.error)}`);
  const { method, path, query, body } = parsed.data;
  const pairs = Object.entries(typeof query === "object" ? { ...query } : {}).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, string] => [name, String(value)]),
  );
  const search = String(new URLSearchParams(typeof query === "string" ? query : pairs));
  const target = `/${path.replace(/^\//, "")}${search && (path.includes("?") ? "&" : "?")}${search}`;
  // A model often writes JSON as a string.
  const text = typeof body === "string" ? body : JSON.stringify(body ?? undefined);
  const headers: Record<string, string> =
    text && parseJson(text) !== undefined ? { "content-type": "application/json" } : {};
  const response = await relay.send({ method, target, headers, body: text || undefined }, signal);

  const returned = returnedHeaders(response, relay.secrets);
  const head = SHOWN_HEADERS.flatMap((name) => (returned[name] ? `\n${name}: ${returned[name]}` : []));
  const content = `HTTP ${response.status}${head.join("")}\n\n${await shownBody(response, relay.secrets)}`;
  return { content: [{ type: "text", text: content.trimEnd() }], isError: response.status >= 400 };
}

async function shownBody({ body }: Response, secrets: string[]): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  try {
    for await (const chunk of body ? withoutSecrets(body, secrets) : []) {
      text += decoder.decode(chunk, { stream: true });
      if (text.includes("\0")) return "[The reply is not text, so it is not shown.]";
      if (text.length <= MAX_REPLY_CHARS) continue;
      const start = text.slice(0, MAX_REPLY_CHARS).replace(/[\ud800-\udbff]$/, "");
      return `${start}\n\n[The reply is too large, and was cut after ${MAX_REPLY_CHARS} characters. Ask for less.]`;
    }
    return text;
  } catch {
    // The status still says whether a write was done.
    return `${text}\n\n[The rest of the reply did not arrive.]`;
  }
}
