// The one way out, apart from token requests, which simple-oauth2 sends. On Node 20, `fetch` with a signal costs more
// than all else that the vault does for a command, and keeps each request in memory until a full collection.
import { STATUS_CODES } from "node:http";
import { pipeline, type Readable } from "node:stream";
import type { UnderlyingSource } from "node:stream/web";
import { constants, createBrotliDecompress, createUnzip } from "node:zlib";
import { Agent, type Dispatcher, getGlobalDispatcher } from "undici";
import { type Canceller, untilAborted } from "./cancel.ts";
import { proxyDispatcher } from "./proxy.ts";
import { MAX_REPLY_BYTES, readBody } from "./reply.ts";
import { addressesOf, checkBeforeSending, checkedLookup, lookupWithin, type Zone, zoneOfHost } from "./zones.ts";

export interface Outgoing {
  method?: string;
  /** With their names in lower case. */
  headers?: Record<string, string>;
  body?: string | ArrayBuffer | Uint8Array;
  signal?: AbortSignal | Canceller | null;
  /** Applies to the headers, and again to each part of the body. */
  timeoutMs?: number;
  /** For an address that a server chose: the most private network in which it may lie. */
  reach?: Zone;
}

/** What `fetch` would add. GitHub refuses a request that names no user agent. */
const DEFAULT_HEADERS = { accept: "*/*", "accept-encoding": "gzip", "user-agent": "node" };
const TEXT_HEADERS = { "content-type": "text/plain;charset=UTF-8" };
const BUFFERED_CHUNKS = 4;
const agents = new Map<Zone, Agent>();

/** Through the proxy, if any. It never follows a redirect, which would send a form body on to another host. */
async function dispatch(
  url: URL,
  { method = "GET", headers, body, signal, timeoutMs, reach }: Outgoing,
  direct: Dispatcher | undefined = reach && agentWithin(reach),
): Promise<Dispatcher.ResponseData> {
  const proxy = proxyDispatcher(url);
  if (reach) await checkBeforeSending(reach, url, proxy !== undefined);
  const options = {
    origin: url.origin,
    path: url.pathname + url.search,
    method,
    headers: Object.assign({}, DEFAULT_HEADERS, typeof body === "string" && TEXT_HEADERS, headers),
    body: body instanceof ArrayBuffer ? Buffer.from(body) : body,
    signal,
    headersTimeout: timeoutMs,
    bodyTimeout: timeoutMs,
    // The host app may have given the global dispatcher an interceptor that follows them.
    maxRedirections: 0,
  };
  const sending = (proxy ?? direct ?? getGlobalDispatcher()).request(options);
  return signal ? untilAborted(signal, sending) : sending;
}

/** Each zone has its own connections, or one could use a socket that only another was allowed to open. */
function agentWithin(reach: Zone): Agent {
  const agent = agents.get(reach) ?? new Agent({ connect: { lookup: lookupWithin(reach) } });
  agents.set(reach, agent);
  return agent;
}

/** Gives a reply's status and headers, and the zone of the addresses that this very connection was made to. */
export async function sendAndLocate(url: URL, outgoing: Outgoing): Promise<{ response: Response; zone: Zone }> {
  let addresses: string[] | undefined;
  const lookup = checkedLookup((found) => {
    addresses = found;
    return true;
  });
  const agent = new Agent({ connect: { lookup } });
  try {
    const reply = await dispatch(url, outgoing, agent);
    reply.body.on("error", () => {}).destroy();
    return { response: responseOf(url, reply, null), zone: zoneOfHost(addresses ?? (await addressesOf(url))) };
  } finally {
    await agent.destroy();
  }
}

/** Gives the reply as it arrives, decompressed. `onEnd` is called once its body has all arrived, or never will. */
export async function send(url: URL, outgoing: Outgoing, onEnd = (): void => {}): Promise<Response> {
  const reply = await dispatch(url, outgoing);
  const status = reply.statusCode;
  const isEmpty = outgoing.method === "HEAD" || [204, 205, 304].includes(status);
  // A body that fails before anyone reads it must fail its reader, and not the process.
  reply.body.on("error", () => {}).on("close", onEnd);
  if (isEmpty || status > 599) reply.body.resume();
  return responseOf(url, reply, isEmpty ? null : webStream(decoded(reply)));
}

function responseOf(url: URL, reply: Dispatcher.ResponseData, body: ReadableStream<Uint8Array> | null): Response {
  const response = new Response(body, { status: reply.statusCode, statusText: STATUS_CODES[reply.statusCode] });
  for (const [name, values = []] of Object.entries(reply.headers)) {
    for (const value of [values].flat()) response.headers.append(name, value);
  }
  return Object.defineProperty(response, "url", { value: url.href });
}

/** For a short reply that needs no `Response`. One that is too long counts as empty. */
export async function sendForText(url: URL, outgoing: Outgoing): Promise<{ status: number; text: string }> {
  const reply = await dispatch(url, outgoing);
  return { status: reply.statusCode, text: String((await readBody(decoded(reply), MAX_REPLY_BYTES)) ?? "") };
}

/** `send` in the shape of `fetch`, for libraries that take one. */
export async function sendAsFetch(url: string | URL, init: RequestInit = {}): Promise<Response> {
  const { method, headers, body } = new Request(url, { method: init.method, headers: init.headers, body: init.body });
  const bytes = body ? await new Response(body).arrayBuffer() : undefined;
  return send(new URL(url), { method, headers: Object.fromEntries(headers), body: bytes, signal: init.signal });
}

function decoded({ body, headers }: Dispatcher.ResponseData): Readable {
  const [, coding] = /^(br|gzip|x-gzip|deflate)$/.exec(String(headers["content-encoding"]).toLowerCase()) ?? [];
  if (!coding) return body;
  // As lenient as `fetch`, which takes an empty body for an empty text.
  const decoder = coding === "br" ? createBrotliDecompress() : createUnzip({ finishFlush: constants.Z_SYNC_FLUSH });
  return pipeline(body, decoder, () => {});
}

/** `Readable.toWeb` costs more, and on Node 20 can throw from an event after the stream is cancelled. */
function webStream(body: Readable): ReadableStream<Uint8Array> {
  let isOpen = true;
  const source: UnderlyingSource<Uint8Array> = {
    start(controller) {
      body.on("data", (chunk: Buffer) => {
        if (isOpen) controller.enqueue(chunk);
        if ((controller.desiredSize ?? 0) <= 0) body.pause();
      });
      body.on("end", () => isOpen && controller.close());
      body.on("error", (error) => {
        isOpen = false;
        controller.error(error);
      });
    },
    pull: () => void body.resume(),
    cancel() {
      isOpen = false;
      body.destroy();
    },
  };
  return new ReadableStream(source, { highWaterMark: BUFFERED_CHUNKS });
}
