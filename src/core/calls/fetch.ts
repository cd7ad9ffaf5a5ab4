import { setTimeout as sleep } from "node:timers/promises";
import { VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { blameProxy } from "../../net/proxy.ts";
import { neverSent, retryAfterMs } from "../../net/reply.ts";
import type { Grant } from "../../oauth/grant.ts";
import { isMcp } from "../../oauth/mcp-discovery.ts";
import { kindOfCall } from "../../providers/call-kind.ts";
import { SECOND } from "../../time.ts";
import { stepUpIfAsked } from "../consent/step-up.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { requireOrigin } from "../refresh/connection-state.ts";
import { clientFor } from "../registry/providers.ts";
import { addressFor, apiAddress, redirectTarget } from "./address.ts";
import { requireSameIssuer } from "./moved.ts";
import { namesAnotherMethod, queryNamesAnotherMethod } from "./overrides.ts";
import type { Intent } from "./policy.ts";
import { confirmRejection, noteAccepted, replaceRejected, worthRefreshing } from "./rejection.ts";
import { sendOnce } from "./send-once.ts";

export interface FetchInit extends Pick<RequestInit, "method" | "headers" | "body"> {
  /**
   * With a signal, the vault's time limit ends at the reply's headers, and the body may take as long as you allow, short
   * of five minutes' silence. So may an upload of 16 KiB or more, from its start. A `Request` always has a signal.
   */
  signal?: AbortSignal | null;
  /** By default a GET or HEAD follows redirects within the provider's API hosts. Any other is returned, unless `error`. */
  redirect?: "follow" | "manual" | "error";
  /** Says that sending this request twice does no harm, as with a search by POST. GET and HEAD are so already. */
  idempotent?: boolean;
}

export interface Use {
  /** Who the audit says used the connection. */
  actor: string;
  log: Logger;
  /** The last step before a write leaves. */
  beforeWrite(): Promise<void> | undefined;
  /** Called once something may have changed at the provider. */
  onWrite(): void;
  /** Set if there is a policy. Throws unless the call may be sent. */
  permit?: (opened: OpenedConnection, intent: Intent) => Promise<void>;
  /** Told of each grant whose token is about to be sent. */
  onSend?: (grant: Grant) => void;
  /** Reads the connection, and sends nothing. */
  read(): Promise<OpenedConnection>;
  /** Reads the connection, with a token that has not expired. */
  acquire(): Promise<OpenedConnection>;
}

const MAX_RETRIES = 2;
const MAX_REDIRECTS = 3;
/** A longer `Retry-After` is left to the caller. */
const MAX_RETRY_WAIT_MS = 5 * SECOND;

/** One API call: at most one refresh, two retries where a repeat is safe, and no token for any other host. */
export async function authorizedFetch(core: Core, use: Use, path: string, init: FetchInit = {}): Promise<Response> {
  const method = init.method?.toUpperCase() ?? "GET";
  // TRACE and TRACK would echo the token. To a policy, TOKEN is the taking of one.
  if (["CONNECT", "TRACE", "TRACK", "TOKEN"].includes(method)) {
    throw new VaultError("invalid_argument", `${method} is never sent. Use a method of the provider's API.`);
  }
  const isRead = method === "GET" || method === "HEAD";
  let opened = await (use.permit ? use.read() : use.acquire());
  const client = await clientFor(core, opened.row);
  const { provider } = client;
  const request = { method, signal: init.signal, ...(await replayable(init, isRead)) };
  const kind = kindOfCall(provider, request);
  const overrides = Object.entries(request.headers).filter(([name]) => namesAnotherMethod(name));
  const isDisguised = (target: string): boolean => overrides.length > 0 || queryNamesAnotherMethod(target);
  const repeatable = !(kind.writes || isDisguised(path)) || init.idempotent === true;
  let permitted: string | undefined;
  const permit = async (target: string): Promise<void> => {
    // An imported grant may learn where its API is only from its first refresh.
    if (!opened.grant.apiUrl) opened = await use.acquire();
    const url = addressFor(provider, opened.grant, target);
    const isMarkedRead = method === "POST" && init.idempotent === true && !provider.api.describeCall;
    const writes = (kind.writes && !isMarkedRead) || isDisguised(url.href);
    await use.permit?.(opened, { ...request, ...kind, url: url.href, overrides, writes });
    permitted = url.href;
    opened = await use.acquire();
  };
  if (use.permit) await permit(path);
  if (!repeatable) await use.beforeWrite();
  core.audit.countUse(opened.row, use.actor);

  for (let target = path, retries = 0, redirects = 0, refreshed = false; ; ) {
    // A tenant's settings were fetched apart from the door's check, and may have changed in between.
    if (provider.tenantId !== undefined) requireOrigin(provider, opened);
    // Built anew each time, since a refresh can name another API host.
    const url = addressFor(provider, opened.grant, target);
    if (use.permit && url.href !== permitted) {
      await permit(target);
      continue;
    }
    use.onSend?.(opened.grant);
    const sent = await sendOnce(core, provider, opened.grant, url, request, kind);
    let waitMs = 200 * 2 ** retries;

    if ("code" in sent) {
      if (/^UND_ERR_(INVALID_ARG|NOT_SUPPORTED)$/.test(sent.code)) {
        const message =
          "That method or one of those headers cannot be sent. Leave out headers such as Transfer-Encoding.";
        throw new VaultError("invalid_argument", message);
      }
      const unsent = neverSent(sent.code);
      if (!repeatable && !unsent) use.onWrite();
      init.signal?.throwIfAborted();
      if (retries === MAX_RETRIES || sent.code === "timeout" || !(repeatable || unsent)) {
        const message =
          blameProxy(sent.code, provider.name) ??
          `${provider.name} did not answer (${sent.code}). Try again in a moment.`;
        throw new VaultError("provider_unavailable", message, { provider: provider.id });
      }
    } else {
      const { response, rejection } = sent;
      if (rejection === "maybe" && !(await worthRefreshing(core, opened, refreshed))) return response;
      if (rejection) {
        if (isMcp(provider)) await requireSameIssuer(core, provider, opened);
        if (!client.canRenew(opened.grant)) {
          await confirmRejection(core, opened, use.log, response.headers.get("www-authenticate"));
          return response;
        }
        await response.body?.cancel();
        opened = await replaceRejected(core, opened, use.log, refreshed);
        refreshed = true;
        continue;
      }
      if (response.status === 403) await stepUpIfAsked(core, provider, opened, response);
      if (!repeatable) use.onWrite();
      if (response.ok && opened.row.failures > 0) await noteAccepted(core, opened);

      if (init.redirect === "error" && redirectTarget(response, url)) {
        await response.body?.cancel();
        const message = `${provider.name} answered with a redirect, which this call forbids. Check the address.`;
        throw new VaultError("provider_misconfigured", message, { provider: provider.id });
      }
      const follows = isRead && repeatable && init.redirect !== "manual" && redirects < MAX_REDIRECTS;
      const next = follows ? redirectTarget(response, url) : undefined;
      if (next && apiAddress(provider, opened.grant, next) && !queryNamesAnotherMethod(next)) {
        await response.body?.cancel();
        target = next;
        redirects++;
        continue;
      }
      if (!repeatable || retries === MAX_RETRIES || ![429, 502, 503, 504].includes(response.status)) return response;
      waitMs = retryAfterMs(response.headers.get("retry-after"), core.now()) ?? waitMs;
      if (waitMs > MAX_RETRY_WAIT_MS) return response;
      await response.body?.cancel();
    }
    retries++;
    await sleep(waitMs, undefined, { signal: init.signal ?? undefined }).catch(() => init.signal?.throwIfAborted());
    opened = await use.acquire();
  }
}

/** The headers, and the body as something that can be sent again after a refresh. */
async function replayable(
  { body, headers: given }: FetchInit,
  isRead: boolean,
): Promise<{ headers: Record<string, string>; body?: string | ArrayBuffer }> {
  const { host: _host, ...headers }: Record<string, string> = given ? Object.fromEntries(new Headers(given)) : {};
  if (body === undefined || body === null) return { headers };
  if (isRead) throw new VaultError("invalid_argument", "A GET or HEAD request cannot have a body. Set `method`.");
  if (typeof body === "string") return { headers, body };
  const encoded = new Response(body);
  const type = encoded.headers.get("content-type");
  if (type) headers["content-type"] ??= type;
  return { headers, body: await encoded.arrayBuffer() };
}
