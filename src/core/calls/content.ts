// What a prepared call's bytes say: to a policy, and to an approval that must know the same call again.

import { createHash } from "node:crypto";
import { unambiguousJson } from "../../providers/mcp-calls.ts";
import type { PreparedCall } from "./prepare.ts";

/** A retry changes these, and they do not change what a call does. */
const UNBOUND_HEADERS =
  /^(traceparent|tracestate|baggage|b3|x-b3-.*|sentry-trace|uber-trace-id|x-amzn-trace-id|x-cloud-trace-context|x-datadog-.*|mcp-session-id)$/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export function textOf(body: PreparedCall["body"]): string {
  return typeof body === "string" ? body : new TextDecoder().decode(body);
}

export function argumentsOf({ headers, body, tool }: PreparedCall): Record<string, unknown> | undefined {
  if (body === undefined || headers["content-encoding"] !== undefined) return undefined;
  const type = headers["content-type"] ?? "text/plain";
  if (/charset=(?!"?utf-8)/i.test(type)) return undefined;
  if (/^application\/x-www-form-urlencoded/i.test(type)) {
    const fields = [...new URLSearchParams(textOf(body))];
    const valuesOf = new Map<string, string[]>();
    for (const [name, value] of fields) valuesOf.get(name)?.push(value) ?? valuesOf.set(name, [value]);
    return Object.fromEntries([...valuesOf].map(([name, values]) => [name, values.length > 1 ? values : values[0]]));
  }
  const json = /^(text\/plain|[^;]*json)/i.test(type) ? unambiguousJson(body) : undefined;
  if (tool === undefined) return asObject(json);
  const params = asObject(asObject(json)?.params) ?? {};
  // Go's decoder matches keys in any letter case.
  const isAmbiguous = Object.keys(params).some((key) => key !== "arguments" && /^argument[sſ]$/i.test(key));
  return isAmbiguous ? undefined : asObject(params.arguments ?? {});
}

function asObject(value: unknown): Record<string, unknown> | undefined {
  return typeof value === "object" && value !== null ? (value as Record<string, unknown>) : undefined;
}

/** `context` says who makes it, on which grant, and where. */
export function digestOf(
  context: unknown[],
  { method, headers, body }: PreparedCall,
  url: URL,
  isMcp: boolean,
): string {
  const bound = Object.entries(headers).filter(([name]) => !UNBOUND_HEADERS.test(name));
  const message = isMcp && body !== undefined ? withoutRetryFields(body) : undefined;
  return createHash("sha256")
    .update(JSON.stringify([context, method, url.href, bound.sort(), message !== undefined]))
    .update(message ?? (typeof body === "string" ? body : new Uint8Array(body ?? new ArrayBuffer(0))))
    .digest("base64url");
}

/** An MCP message but for `id` and `_meta`. Its numbers are read as text, since parsing would round a long one. */
function withoutRetryFields(body: NonNullable<PreparedCall["body"]>): string | undefined {
  if (!Object.hasOwn(Object(unambiguousJson(body)), "method")) return undefined;
  const exact = textOf(body).replace(STRING_OR_NUMBER, (token) =>
    token[0] === '"' ? `"$${token.slice(1)}` : `"${token}"`,
  );
  const message = JSON.parse(exact);
  delete message.$id;
  delete message.$params?.$_meta;
  return JSON.stringify(message);
}
