// The titles that an MCP server gives its tools, read from the `tools/list` replies that pass through. They only make a
// card easier to read, so they are kept in this process alone, and a card without one names the tool.

import { createParser } from "eventsource-parser";
import { z } from "zod";
import { parseJson, textAt } from "../../net/json.ts";
import type { ConnectionKey } from "../../owner.ts";
import type { Core } from "../core.ts";
import { textOf } from "./content.ts";
import type { PreparedCall } from "./prepare.ts";

const MAX_REPLY_BYTES = 2 * 1024 * 1024;
const MAX_TITLES = 10_000;
const MAX_TITLES_OF_A_LIST = 500;
const MAX_NAME_CHARS = 128;
export const MAX_TITLE_CHARS = 80;

const title = z.string().optional().catch(undefined);
const tool = z.object({ name: z.string(), title, annotations: z.object({ title }).optional().catch(undefined) });
const toolList = z.object({ result: z.object({ tools: z.array(tool) }) });

/** By connection and tool, oldest first. A server may tell each person something else. */
const titles = new WeakMap<Core, Map<string, string>>();

function keyOf({ tenantId, userId, provider }: ConnectionKey, name: string): string {
  return JSON.stringify([tenantId, userId, provider, name]);
}

export function toolTitle(core: Core, key: ConnectionKey, name: string): string | undefined {
  return titles.get(core)?.get(keyOf(key, name));
}

export function listsTools({ writes, tool, body }: PreparedCall): boolean {
  return !writes && tool === undefined && textAt(parseJson(textOf(body)), "method") === "tools/list";
}

/** Gives the same reply, whose titles are noted as its caller reads it. */
export function learningTitles(core: Core, key: ConnectionKey, response: Response): Response {
  if (response.status !== 200 || !response.body) return response;
  const isStream = response.headers.get("content-type")?.startsWith("text/event-stream");
  const decoder = new TextDecoder();
  const events = createParser({ onEvent: ({ data }) => learn(core, key, data) });
  let [json, length] = ["", 0];
  const tap = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      length += chunk.length;
      const text = length > MAX_REPLY_BYTES ? "" : decoder.decode(chunk, { stream: true });
      if (isStream) events.feed(text);
      else json += text;
      controller.enqueue(chunk);
    },
    flush: () => learn(core, key, json),
  });
  return Object.defineProperty(new Response(response.body.pipeThrough(tap), response), "url", { value: response.url });
}

function learn(core: Core, key: ConnectionKey, json: string): void {
  const known = titles.get(core) ?? new Map<string, string>();
  titles.set(core, known);
  for (const { name, title, annotations } of toolList
    .safeParse(parseJson(json))
    .data?.result.tools.slice(0, MAX_TITLES_OF_A_LIST) ?? []) {
    const given = (title ?? annotations?.title)?.slice(0, MAX_TITLE_CHARS + 1);
    known.delete(keyOf(key, name));
    // A copy, since a slice would keep the whole of a long title in memory.
    if (given && name.length <= MAX_NAME_CHARS) known.set(keyOf(key, name), structuredClone(given));
  }
  for (const oldest of known.keys()) {
    if (known.size <= MAX_TITLES) break;
    known.delete(oldest);
  }
}
