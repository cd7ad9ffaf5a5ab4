// The third step of a call: sending exactly what was authorized, and deciding whether to send it again.

import { setTimeout as sleep } from "node:timers/promises";
import { VaultError } from "../../errors.ts";
import { blameProxy } from "../../net/proxy.ts";
import { neverSent, readBody, retryAfterMs } from "../../net/reply.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { isMcp, slashRedirect } from "../../oauth/mcp-discovery.ts";
import { SECOND, within } from "../../time.ts";
import { stepUpIfAsked } from "../consent/step-up.ts";
import { apiAddress, redirectTarget } from "./address.ts";
import type { Authorization } from "./authorize.ts";
import { requireSameIssuer } from "./moved.ts";
import { isRead, type PreparedCall, prepare } from "./prepare.ts";
import {
  confirmRejection,
  isNewlyIssued,
  noteAccepted,
  replaceRejected,
  sessionEnded,
  worthRefreshing,
} from "./rejection.ts";
import { sendOnce } from "./send-once.ts";

const MAX_RETRIES = 2;
const MAX_REDIRECTS = 3;
/** A longer `Retry-After` is left to the caller. */
const MAX_RETRY_WAIT_MS = 5 * SECOND;

/** At most one refresh, two retries where a repeat is safe, and no token for any other host. `signal` is the caller's. */
export async function send(
  authorization: Authorization,
  client: OAuthClient,
  prepared: PreparedCall,
  signal?: AbortSignal | null,
): Promise<Response> {
  const { core, caller } = authorization.use;
  const { provider } = client;
  const { isRepeatable, redirect } = prepared;
  let reopenSession = prepared.headers["mcp-session-id"] ? caller.reopenSession : undefined;
  /** Once at most, and as part of the same send, so that an approval is not spent on a session that had ended. */
  const inNewSession = async (call: PreparedCall): Promise<PreparedCall | undefined> => {
    const id = await reopenSession?.();
    reopenSession = undefined;
    return id ? { ...call, headers: { ...call.headers, "mcp-session-id": id } } : undefined;
  };
  /** Where an MCP server has said that it serves the same endpoint, with a final slash more or less. */
  let servedAt: URL | undefined;
  for (let call = prepared, retries = 0, redirects = 0, isRefreshed = false; ; ) {
    const { opened, url } = await authorization.authorize(provider, call);
    if (retries + redirects === 0 && !isRefreshed) core.audit.countUse(opened.row, caller.actor);
    caller.onSend?.(opened);
    // Whoever came with a credential is outside this process, and its signal says only that it has hung up.
    const sent = await sendOnce(core, provider, opened.grant, servedAt ?? url, call, {
      signal,
      isOwnLimit: !caller.verify,
      pausable: authorization.pausable(call),
    });
    let waitMs = 200 * 2 ** retries;

    if ("code" in sent) {
      if (/^UND_ERR_(INVALID_ARG|NOT_SUPPORTED)$/.test(sent.code)) {
        const message =
          "That method or one of those headers cannot be sent. Leave out headers such as Transfer-Encoding.";
        throw new VaultError("invalid_argument", message);
      }
      const isUnsent = neverSent(sent.code);
      if (!isUnsent) authorization.noteArrival(call);
      signal?.throwIfAborted();
      if (retries === MAX_RETRIES || sent.code === "timeout" || !(isRepeatable || isUnsent)) {
        const message =
          blameProxy(sent.code, provider.name) ??
          `${provider.name} did not answer (${sent.code}). Try again in a moment.`;
        throw new VaultError("provider_unavailable", message, { provider: provider.id });
      }
    } else {
      const { response, rejection } = sent;
      const moved = provider.mcp && !servedAt ? slashRedirect(response, url) : undefined;
      if (moved) {
        await response.body?.cancel();
        servedAt = moved;
        redirects++;
        continue;
      }
      if (rejection === "maybe" && !(await worthRefreshing(core, opened, isRefreshed))) return response;
      if (rejection) {
        if (isMcp(provider)) await requireSameIssuer(core, provider, opened);
        if (!client.canRenew(opened.grant)) {
          await confirmRejection(core, opened, caller.log, response.headers.get("www-authenticate"));
          return response;
        }
        await response.body?.cancel();
        const hasSession = provider.mcp && "mcp-session-id" in call.headers;
        if (hasSession && (await isNewlyIssued(core, opened, isRefreshed))) {
          const reopened = await inNewSession(call);
          if (!reopened) return sessionEnded(caller.log, provider.id);
          call = reopened;
          continue;
        }
        await replaceRejected(core, opened, caller.log, isRefreshed);
        isRefreshed = true;
        continue;
      }
      // A server that does not know the session has not acted on the call.
      const reopened = reopenSession && (await saysSessionIsLost(response)) && (await inNewSession(call));
      if (reopened) {
        await response.body?.cancel();
        call = reopened;
        continue;
      }
      if (response.status === 403) await stepUpIfAsked(core, provider, opened, response);
      authorization.noteArrival(call);
      if (response.ok && opened.row.failures > 0) await noteAccepted(core, opened);

      const location = redirect === "manual" ? undefined : redirectTarget(response, url);
      if (location && redirect === "error") {
        await response.body?.cancel();
        const message = `${provider.name} answered with a redirect, which this call forbids. Check the address.`;
        throw new VaultError("provider_misconfigured", message, { provider: provider.id });
      }
      const follows = location && isRead(call.method) && !call.writes && redirects < MAX_REDIRECTS;
      const next = follows ? prepare(provider, { ...call, target: location.replace(/#.*/s, "") }) : undefined;
      if (next && !next.writes && apiAddress(provider, opened.grant, next.target)) {
        await response.body?.cancel();
        call = next;
        redirects++;
        continue;
      }
      if (!isRepeatable || retries === MAX_RETRIES || ![429, 502, 503, 504].includes(response.status)) return response;
      waitMs = retryAfterMs(response.headers.get("retry-after"), core.now()) ?? waitMs;
      if (waitMs > MAX_RETRY_WAIT_MS) return response;
      await response.body?.cancel();
    }
    retries++;
    await sleep(waitMs, undefined, { signal: signal ?? undefined }).catch(() => signal?.throwIfAborted());
  }
}

/** Many servers say so with 400 in place of 404. Any other 400 may have come after the tool ran. */
async function saysSessionIsLost(response: Response): Promise<boolean> {
  if (response.status !== 400) return response.status === 404;
  const body = await within(
    SECOND,
    readBody(response.clone().body, 4096).catch(() => undefined),
  );
  return /session|not initialized/i.test(String(body ?? ""));
}
