// One request to a provider's API, with a token and under the time limit.

import { codeOf } from "../../errors.ts";
import { Canceller } from "../../net/cancel.ts";
import { readBody } from "../../net/reply.ts";
import { send } from "../../net/send.ts";
import type { Grant } from "../../oauth/grant.ts";
import { authHeaders } from "../../oauth/requests.ts";
import type { Provider } from "../../providers/provider.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import type { PausableCall } from "../pauses.ts";
import { streamPaused } from "./denials.ts";
import type { PreparedCall } from "./prepare.ts";

/** An MCP tool may do all its work before it sends any headers. */
const TOOL_LIMIT_MS = 5 * MINUTE;
const MIN_UPLOAD_BYTES = 16 * 1024;
/** An upload from outside the process gets the time limit once more for each of these. */
const BYTES_PER_LIMIT = 2 * 1024 * 1024;
const MAX_REJECTION_BYTES = 1024 * 1024;

/** Gives the reply, and whether it turns the token down. Where none came, it gives the failure's code. */
export async function sendOnce(
  core: Core,
  provider: Provider,
  grant: Grant,
  url: URL,
  { method, headers: fixed, body: content, tool }: PreparedCall,
  { signal: given, isOwnLimit, pausable }: { signal?: AbortSignal | null; isOwnLimit: boolean; pausable: PausableCall },
): Promise<{ response: Response; rejection?: "expired" | "maybe" } | { code: string }> {
  const headers = Object.assign({}, fixed);
  for (const [name, value] of Object.entries(authHeaders(provider, grant))) {
    if (name === (provider.api.authHeader ?? "authorization")) headers[name] = value;
    else headers[name.toLowerCase()] ??= value;
  }
  const bytes = given ? Buffer.byteLength(content ?? "") : 0;
  const limitMs = core.settings.timeoutMs * (1 + Math.floor(bytes / BYTES_PER_LIMIT));
  const limit = given && isOwnLimit ? new AbortController() : new Canceller();
  const timer = setTimeout(
    () => limit.abort(new DOMException("The provider took too long.", "TimeoutError")),
    tool === undefined ? limitMs : Math.max(limitMs, TOOL_LIMIT_MS),
  ).unref();
  const stopTimer = (): void => clearTimeout(timer);
  // The system takes megabytes into its buffers at once, so nothing here can tell when an upload has arrived.
  const isUpload = bytes >= MIN_UPLOAD_BYTES;
  if (isUpload && isOwnLimit) stopTimer();
  const signal = given && limit instanceof AbortController ? AbortSignal.any([limit.signal, given]) : limit.signal;
  // A credential's signal is for this request alone, so it can take a listener, which costs less than joining signals.
  const hangUp = (): void => limit.abort(given?.reason);
  if (!isOwnLimit) given?.addEventListener("abort", hangUp);
  let stopWatching: (() => void) | undefined;
  let hasEnded = false;
  const onEnd = (): void => {
    hasEnded = true;
    given?.removeEventListener("abort", hangUp);
    stopTimer();
    stopWatching?.();
  };
  try {
    given?.throwIfAborted();
    // The limit covers the body too. Left running after that, it would keep the whole request in memory.
    const response = await send(
      url,
      { method, headers, body: content, signal, timeoutMs: isUpload || provider.mcp ? 0 : undefined },
      onEnd,
    );
    const { status } = response;
    const isEvents = response.headers.get("content-type")?.startsWith("text/event-stream");
    if (provider.mcp && isEvents) stopTimer();
    if (!hasEnded && (isEvents || (given && !response.headers.has("content-length")))) {
      stopWatching = core.pauses.watch(pausable, (pause) => limit.abort(streamPaused(provider, pause)));
    }
    if (!provider.api.readRejection || status < 400 || status >= 500 || status === 429) {
      return { response, rejection: status === 401 ? "expired" : undefined };
    }
    const body = await readBody(response.body, MAX_REJECTION_BYTES);
    const again = Object.defineProperty(new Response(body, response), "url", { value: response.url });
    return { response: again, rejection: provider.api.readRejection(status, String(body ?? "")) };
  } catch (error) {
    stopTimer();
    return { code: limit.signal.aborted ? "timeout" : codeOf(error) };
  } finally {
    if (given) stopTimer();
  }
}
