// A call from start to end: prepare, authorize, send. Listeners, jobs, the HTTP API and proposals all come through here.

import { hasCode } from "../../errors.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { connectionKeyFor } from "../access/needs.ts";
import { traced } from "../audit/traces.ts";
import { widened } from "../consent/step-up.ts";
import { clientFor } from "../registry/providers.ts";
import { Authorization, type Use } from "./authorize.ts";
import { followCancellation } from "./cancel.ts";
import { observeCall } from "./observe.ts";
import { type FixedRequest, prepare } from "./prepare.ts";
import { send } from "./send.ts";
import { spanOf } from "./span.ts";
import { learningTitles, listsTools } from "./tool-titles.ts";

const MAX_RECONNECTS = 2;

export async function makeCall(use: Use, request: FixedRequest): Promise<Response> {
  const { core, caller, need, signal } = use;
  const key = connectionKeyFor(caller, need);
  let client: OAuthClient | undefined = await clientFor(core, key);
  const { provider } = client;
  const call = prepare(provider, request);
  const isMessage = call.body !== undefined && provider.mcp;
  use.cancelKey = caller.cancelKey;
  const cancellable = isMessage && !caller.cancelKey ? await followCancellation(core, caller, key, call) : undefined;
  if (cancellable) {
    use.cancelKey = cancellable.key;
    use.signal = signal ? AbortSignal.any([signal, cancellable.signal]) : cancellable.signal;
  }
  const attempt = async (authorization: Authorization): Promise<Response> => {
    const sending = send(authorization, client ?? (await clientFor(core, key)), call, signal);
    // A new consent may come with another registration, or other settings.
    client = undefined;
    const response = await observeCall(core, caller, { provider: key.provider, method: call.method }, sending);
    await authorization.succeeded(response.status);
    return isMessage && core.settings.policy && listsTools(call) ? learningTitles(core, key, response) : response;
  };
  try {
    return await traced(
      () => spanOf(provider, call),
      () => authorizing(use, attempt),
    );
  } finally {
    cancellable?.forget();
  }
}

/** Runs `work`, and where the caller can have a connection mended in place, runs it again after that. */
export async function authorizing<T>(use: Use, work: (authorization: Authorization) => Promise<T>): Promise<T> {
  const { caller, need, signal } = use;
  for (let reconnects = 0; ; reconnects++) {
    const authorization = new Authorization(use);
    try {
      return await work(authorization);
    } catch (error) {
      await authorization.failed(error);
      // This code means that the provider has not acted on the call, so even a write may be repeated.
      if (!hasCode(error, "needs_connection") || !caller.reconnect || reconnects === MAX_RECONNECTS) throw error;
      await caller.reconnect(widened(need, error), signal);
    }
  }
}
