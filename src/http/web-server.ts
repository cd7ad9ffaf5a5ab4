// An exchange over the Web's `Request` and `Response`.
import type { UnderlyingSource } from "node:stream/web";
import { VaultError } from "../errors.ts";
import { isWithin, readBody, type SizeLimit } from "../net/reply.ts";
import { type Exchange, openExchange, type ResponseWriter } from "./exchange.ts";

/** A `Request` has had its dot segments resolved, so the path that is judged is the one that is forwarded. */
export function exchangeOfRequest(request: Request): Exchange {
  const { pathname, search } = new URL(request.url);
  const exchange = openExchange({
    method: request.method,
    target: pathname + search,
    headers: Object.fromEntries(request.headers),
    read: (limit) => read(request, limit),
  });
  // A request that nothing holds is collected, and then its signal no longer follows the host's.
  const hangUp = (): void => exchange.res.close();
  if (request.signal.aborted) hangUp();
  request.signal.addEventListener("abort", hangUp);
  exchange.res.signal.addEventListener("abort", () => request.signal.removeEventListener("abort", hangUp));
  return exchange;
}

export function responseOf({ req, res }: Exchange): Response {
  const headers = new Headers(res.headers);
  for (const cookie of res.cookies) headers.append("set-cookie", cookie);
  const body = req.method === "HEAD" ? undefined : res.body;
  if (typeof body === "object") return new Response(streamOf(body, res), { status: res.status, headers });
  res.close();
  return new Response(body, { status: res.status, headers });
}

async function read(request: Request, limit: SizeLimit): Promise<Buffer | undefined> {
  if (request.bodyUsed) {
    throw new VaultError(
      "invalid_config",
      "The request's body was already read. Call vault.handleRequest before anything parses it, or give it a clone.",
    );
  }
  return isWithin(limit, Number(request.headers.get("content-length"))) ? readBody(request.body, limit) : undefined;
}

function streamOf(body: AsyncIterable<Uint8Array>, res: ResponseWriter): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  const source: UnderlyingSource<Uint8Array> = {
    async pull(controller) {
      try {
        const { done, value } = await chunks.next();
        if (!done) return controller.enqueue(value);
        controller.close();
      } catch {
        controller.error(new Error("The reply was cut off."));
      }
      res.close();
    },
    cancel: () => res.close(),
  };
  return new ReadableStream(source);
}
