import { loggable, VaultError } from "../../errors.ts";
import type { Core } from "../core.ts";
import type { Caller } from "../requests/caller.ts";

/**
 * Counts a call to a provider's API, and logs it unless it succeeds, since its caller may keep a failure to itself.
 * The address and the body stay out of the log: either may name a customer.
 */
export async function observeCall(
  core: Core,
  { log, onFailure }: Caller,
  call: { provider: string; method: string },
  sending: Promise<Response>,
): Promise<Response> {
  const count = (outcome: string | number): void => core.metrics.apiCalls.inc({ provider: call.provider, outcome });
  const response = await sending.catch((error: unknown) => {
    // Anything else is the caller's own signal or body.
    if (!(error instanceof VaultError)) throw error;
    count(error.code);
    const needsOwner = error.code === "needs_connection";
    log[needsOwner ? "info" : "warn"]({ ...call, ...loggable(error) }, "API call failed");
    if (!needsOwner) onFailure?.();
    throw error;
  });
  const { status } = response;
  count(status < 400 ? "ok" : status);
  if (status >= 500 || [401, 403, 429].includes(status)) {
    log.warn({ ...call, status }, "API call failed");
    onFailure?.();
  } else if (status >= 400) log.info({ ...call, status }, "API call refused");
  return response;
}
