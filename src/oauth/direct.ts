// The requests that every command makes. On Node 20, `fetch` with a signal costs more than all else that the vault does
// for a command, and keeps each request in memory until a full collection. This goes to the same dispatcher directly.
import { STATUS_CODES } from "node:http";
import { pipeline, type Readable } from "node:stream";
import type { UnderlyingSource } from "node:stream/web";
import { constants, createBrotliDecompress, createUnzip } from "node:zlib";
import { request } from "undici";
import { proxyDispatcher } from "./network.ts";

interface DirectInit {
  method: string;
  /** With their names in lower case. */
  headers: Record<string, string>;
  body?: string | ArrayBuffer;
  signal: AbortSignal;
  /** Called once the reply's body has all arrived, or never will. */
  onEnd(): void;
}

/** What `fetch` would add. GitHub refuses a request that names no user agent. */
const DEFAULT_HEADERS = { accept: "*/*", "accept-encoding": "gzip", "user-agent": "node" };
const BUFFERED_CHUNKS = 4;

/** As `send`: through the proxy, if any, following no redirect, with the body decompressed. */
export async function sendDirect(url: URL, { method, headers, body, signal, onEnd }: DirectInit): Promise<Response> {
  const reply = await request(url, {
    method,
    headers: {
      ...DEFAULT_HEADERS,
      ...(typeof body === "string" && { "content-type": "text/plain;charset=UTF-8" }),
      ...headers,
    },
    body: body instanceof ArrayBuffer ? Buffer.from(body) : body,
    signal,
    dispatcher: proxyDispatcher(url),
  });
  const status = reply.statusCode;
  const isEmpty = method === "HEAD" || [204, 205, 304].includes(status);
  // A body that fails before anyone reads it must fail its reader, and not the process.
  reply.body.on("error", () => {}).on("close", onEnd);
  if (isEmpty || status > 599) reply.body.resume();
  const stream = isEmpty ? null : webStream(decoded(reply.body, reply.headers["content-encoding"]));
  const response = new Response(stream, { status, statusText: STATUS_CODES[status] });
  for (const [name, values = []] of Object.entries(reply.headers)) {
    for (const value of [values].flat()) response.headers.append(name, value);
  }
  return Object.defineProperty(response, "url", { value: url.href });
}

/** For a short reply that needs no `Response`. The time limit applies to the headers, and again to the body. */
export async function postJson(url: URL, json: string, timeoutMs: number): Promise<{ status: number; text: string }> {
  const { statusCode, body } = await request(url, {
    method: "POST",
    headers: { "content-type": "application/json", "user-agent": DEFAULT_HEADERS["user-agent"] },
    body: json,
    headersTimeout: timeoutMs,
    bodyTimeout: timeoutMs,
    dispatcher: proxyDispatcher(url),
  });
  return { status: statusCode, text: await body.text() };
}

function decoded(body: Readable, encoding: unknown): Readable {
  const [, coding] = /^(br|gzip|x-gzip|deflate)$/.exec(String(encoding).toLowerCase()) ?? [];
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
