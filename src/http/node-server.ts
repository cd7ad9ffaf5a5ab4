// An exchange over Node's request and response, or over the imitations of them that serverless-http makes.
import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Socket } from "node:net";
import { VaultError } from "../errors.ts";
import { isWithin, readBody, type SizeLimit } from "../net/reply.ts";
import { type Exchange, openExchange, type ResponseWriter } from "./exchange.ts";

export interface NodeExchange extends Exchange {
  /** Sends what the route filled in. Never rejects. */
  deliver(): Promise<void>;
}

export function exchangeOf(req: IncomingMessage, res: ServerResponse): NodeExchange {
  const { method = "", url: target = "", headers } = req;
  const exchange = openExchange({ method, target, headers, read: (limit) => read(req, res, limit) });
  res.once("close", () => exchange.res.close());
  return { ...exchange, deliver: () => deliver(exchange.res, req, res) };
}

/** Whether an adapter made the request up from an event, as on Lambda. */
export function isImitation(req: IncomingMessage): boolean {
  return !(req.socket instanceof Socket);
}

async function read(req: IncomingMessage, res: ServerResponse, limit: SizeLimit): Promise<Buffer | undefined> {
  const declared = Number(req.headers["content-length"] ?? 0);
  if (req.readableEnded && (declared > 0 || req.headers["transfer-encoding"])) {
    throw new VaultError(
      "invalid_config",
      "The request's body was already read. Mount vault.handler before body parsers.",
    );
  }
  const body = isWithin(limit, declared) ? await readBody(req.iterator({ destroyOnReturn: false }), limit) : undefined;
  if (body) return body;
  // The rest is thrown away as it comes. Hanging up at once could keep the refusal from reaching the sender.
  req.resume();
  res.once("finish", () => setTimeout(() => req.complete || req.destroy(), 2000).unref());
  return undefined;
}

/** Not `pipeline`, which waits for a `close` event that an imitation never sends. */
async function deliver(reply: ResponseWriter, req: IncomingMessage, res: ServerResponse): Promise<void> {
  const { status, headers, cookies, body, signal } = reply;
  try {
    signal.throwIfAborted();
    res.statusCode = status;
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    if (cookies.length > 0) res.appendHeader("set-cookie", cookies);
    if (typeof body === "object") {
      // An event stream may say nothing for minutes, and its client waits for the headers.
      if (String(res.getHeader("content-type")).startsWith("text/event-stream") && !isImitation(req))
        res.flushHeaders();
      for await (const chunk of body) if (!res.write(chunk)) await once(res, "drain", { signal });
    }
    res.end(typeof body === "string" ? body : undefined);
  } catch {
    res.destroy();
    // An imitation has no connection to break, and would wait for the end of the reply for ever.
    if (isImitation(req) && res.listenerCount("error") > 0) res.emit("error", new Error("The reply was cut off."));
  } finally {
    reply.close();
  }
}
