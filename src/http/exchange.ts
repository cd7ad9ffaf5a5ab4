// What a route sees of a request and its reply, whichever kind of server they came through.
import type { IncomingHttpHeaders } from "node:http";
import type { SizeLimit } from "../net/reply.ts";

export interface Incoming {
  readonly method: string;
  /** The path and query as they arrived. */
  readonly target: string;
  /** With their names in lower case. */
  readonly headers: IncomingHttpHeaders;
  read(limit: SizeLimit): Promise<Buffer | undefined>;
}

/** A reply that a route fills in. It leaves once the route has returned. */
export class ResponseWriter {
  status = 500;
  headers: Record<string, string> = PRIVATE;
  body: string | AsyncIterable<Uint8Array> | undefined;
  /** A `Set-Cookie` line each. */
  readonly cookies: string[] = [];
  readonly #over = new AbortController();

  /** Aborts once the reply has left whole, or never will. */
  get signal(): AbortSignal {
    return this.#over.signal;
  }

  /** A body that is not text is passed on as it arrives. If it throws, the reply is cut off. */
  send(status: number, headers: Record<string, string>, body?: ResponseWriter["body"]): void {
    this.status = status;
    this.headers = headers;
    this.body = body;
  }

  /** Ends the exchange, and cuts off what is left of the reply. */
  close(): void {
    this.#over.abort(CLOSED);
  }
}

/** One request, with its target split but not decoded or normalised. */
export interface Exchange {
  req: Incoming;
  res: ResponseWriter;
  path: string;
  query: URLSearchParams;
}

export interface Route {
  method: "GET" | "POST";
  /** Exact. Bolt's Socket Mode server can be crashed through a path parameter, so there are none. */
  path: string;
  handle(exchange: Exchange): Promise<void> | void;
}

/** What every reply of ours carries. */
export const PRIVATE = {
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

/** Made once: a stack trace for each request would cost more than the rest of a page. */
const CLOSED = new DOMException("The client has gone.", "AbortError");

export function openExchange(req: Incoming): Exchange {
  const [path = "", ...query] = req.target.split("?");
  return { req, res: new ResponseWriter(), path, query: new URLSearchParams(query.join("?")) };
}

export function sendStatus(res: ResponseWriter, status: number, headers: Record<string, string> = {}): void {
  res.send(status, { ...PRIVATE, ...headers });
}

export function redirect(res: ResponseWriter, location: string): void {
  sendStatus(res, 303, { location });
}

export function sendJson(
  res: ResponseWriter,
  status: number,
  body: unknown,
  headers: Record<string, string> = {},
): void {
  res.send(status, { ...PRIVATE, "content-type": "application/json", ...headers }, JSON.stringify(body));
}

/** A request's body, or undefined as soon as `limit` refuses its length: first as declared, then as it arrives. */
export function readRequest({ req }: Exchange, limit: SizeLimit): Promise<Buffer | undefined> {
  return req.read(limit);
}

export function bearerToken(req: Incoming): string {
  return /^Bearer +(\S+)$/i.exec(req.headers.authorization ?? "")?.[1] ?? "";
}
