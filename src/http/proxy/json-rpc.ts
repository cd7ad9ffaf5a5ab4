// Some MCP clients show nothing of a refusal but a JSON-RPC error in its body, so theirs have one beside our own fields.

import { parseJson } from "../../net/json.ts";
import type { Exchange } from "../exchange.ts";
import type { ApiRefusal } from "./refusals.ts";

/** The first of the codes that JSON-RPC leaves to servers. */
const SERVER_ERROR = -32000;
/** A longer message is not kept and parsed again for its ID. */
const MAX_KEPT_BYTES = 64 * 1024;
const messages = new WeakMap<Exchange, Buffer>();

export function noteMcpMessage(exchange: Exchange, body: Buffer): void {
  messages.set(exchange, body.length > MAX_KEPT_BYTES ? Buffer.alloc(0) : body);
}

/** Nothing, for any other client. Until its body has been read, an MCP client is known by what it accepts. */
export function jsonRpcError(exchange: Exchange, { code, message, fields }: ApiRefusal): object | undefined {
  const body = messages.get(exchange);
  const accept = String(exchange.req.headers.accept);
  if (!body && !(accept.includes("application/json") && accept.includes("text/event-stream"))) return undefined;
  const id: unknown = body && Reflect.get(Object(parseJson(String(body))), "id");
  return {
    jsonrpc: "2.0",
    id: typeof id === "string" || typeof id === "number" ? id : null,
    error: { code: SERVER_ERROR, message, data: { code, ...fields } },
  };
}
