// /v1/proxy/<provider>/<path>, for programs that hold an API key or a delegation's token.

import { type ApiKey, isLiveKey, mayActAs } from "../../core/access/api-keys.ts";
import { denial } from "../../core/calls/denials.ts";
import { scopesWantedBy } from "../../core/consent/step-up.ts";
import type { Core } from "../../core/core.ts";
import { holderOf } from "../../core/delegations/holder.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { Delivery } from "../../core/requests/delivery.ts";
import { hasCode, loggable, type VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { type ConnectionKey, chatName, isId, isSlackTenant, ownerOf, TEAM } from "../../owner.ts";
import { kindOfCall } from "../../providers/call-kind.ts";
import { bearerToken, type Exchange, PRIVATE } from "../exchange.ts";
import type { ApiRequest, ApiRoute } from "./api.ts";
import { noteMcpMessage } from "./json-rpc.ts";
import { linkIssuer } from "./limits.ts";
import { auditRefusal, forbidden, Refused, requireMethod } from "./refusals.ts";
import { type Limits, Relay } from "./relay.ts";
import { forwardedHeaders, returnedHeaders, withoutSecrets } from "./rules.ts";
import { Watch } from "./watch.ts";

export const PROXY_PREFIX = "/v1/proxy/";
export const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"] as const;

export function proxy(core: Core): ApiRoute {
  const linkFor = linkIssuer(core);

  return async (request) => {
    const { key, delegation, exchange, log, overLimit } = request;
    if (overLimit) throw overLimit;
    const [provider = "", ...segments] = exchange.path.slice(PROXY_PREFIX.length).split("/");
    const owner = key ? { tenantId: key.tenantId, userId: namedUser(exchange, key) } : delegation.owner;
    const connectionKey = { ...owner, provider };
    const caller = key ? keyHolder(core, key, connectionKey, log) : holderOf(core, delegation, log);
    const [what, limits] = key ? ["key", key] : ["delegation", delegation.content];
    try {
      requireMethod(exchange, METHODS);
      if (!limits.providers.includes(provider))
        throw forbidden(`This ${what} is only for ${limits.providers.join(", ")}.`);
      if (key ? !mayActAs(key, owner.userId) : (exchange.req.headers["vault-user"] ?? owner.userId) !== owner.userId) {
        throw forbidden(
          `This ${what} may not act as that owner. ${key ? "Create one that may" : "Leave out `Vault-User`"}.`,
        );
      }
      await forward(core, request, caller, limits, provider, `/${segments.join("/")}`);
    } catch (error) {
      auditRefusal(core, caller, connectionKey, error);
      if (!hasCode(error, "needs_connection")) throw error;
      // A delegation's holder is never given a link.
      const isLinkable = key && owner.userId !== TEAM && error.reason !== "suspended";
      throw unconnected(connectionKey, error, isLinkable ? await linkFor(connectionKey, scopesWantedBy(error)) : null);
    }
  };
}

export function namedUser({ req }: Exchange, { tenantId }: ApiKey): string {
  const user = req.headers["vault-user"];
  if (isId(user) && !(isSlackTenant(tenantId) && user.includes(","))) return user === "team" ? TEAM : user;
  const message = "Send `Vault-User` once, with a user's ID or `team`.";
  throw new Refused({ status: 400, code: "invalid_argument", message });
}

/** Only the operator can make a key, and names its tenant and providers. */
function keyHolder(core: Core, key: ApiKey, connectionKey: ConnectionKey, log: Logger): Caller {
  // The first check was on the way in. A call that has waited since, or is sent again, is checked anew.
  let checks = 0;
  return {
    ...ownerOf(connectionKey),
    actor: `key:${key.id}`,
    isVouchedFor: true,
    log,
    label: `A program with the API key ${key.id}`,
    delivery: new Delivery(),
    async verify() {
      if (checks++ > 0 && !(await isLiveKey(core, key.id))) throw denial(core, connectionKey.provider, "revoked");
    },
  };
}

async function forward(
  core: Core,
  { exchange, delegation, read }: ApiRequest,
  caller: Caller,
  limits: Limits,
  providerId: string,
  path: string,
): Promise<void> {
  const { req, res } = exchange;
  const relay = await Relay.to(core, caller, providerId, limits);
  const { provider } = relay;
  const bytes = await read();
  if (provider.mcp) noteMcpMessage(exchange, bytes);
  const request = {
    method: req.method,
    // A "#" in the path is refused. One in the query ends it.
    target: path + (/\?[^#]*/.exec(req.target)?.[0] ?? ""),
    headers: Object.fromEntries(forwardedHeaders(req, bearerToken(req))),
    body: bytes.length > 0 ? bytes : undefined,
  };
  // Before anyone is asked to connect for it.
  const refusal = relay.refusalOf(request);
  if (refusal) throw refusal;

  const watch = new Watch(core, exchange, delegation && caller.verify);
  const response = await relay.send(request, watch.signal);
  watch.check = async () => {
    await caller.verify?.();
    await relay.requireSameConnection();
  };
  const isEventStream = response.headers.get("content-type")?.startsWith("text/event-stream") ?? false;
  const { writes, tool } = isEventStream ? kindOfCall(provider, request) : { writes: false };
  if (isEventStream && !writes && tool === undefined) watch.endAtShutdown();

  const { secrets } = relay;
  async function* chunks(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    try {
      yield* withoutSecrets(body, secrets);
    } catch (error) {
      // An event stream may end anywhere, and its client asks again.
      if (isEventStream && watch.signal.aborted) return;
      // By now the status has left, so only the log can say why the reply was cut off.
      caller.log.warn(loggable(error), "HTTP API request failed");
      throw error;
    }
  }
  const returned = { ...returnedHeaders(response, secrets), ...PRIVATE, "content-security-policy": "sandbox" };
  res.send(response.status, returned, response.body ? chunks(response.body) : undefined);
}

function unconnected({ tenantId, userId }: ConnectionKey, error: VaultError, link: string | null): Refused {
  const message =
    userId === TEAM
      ? `There is no working team account. An admin can share one in ${chatName(tenantId)}.`
      : error.message;
  return new Refused({ status: 409, code: error.code, message, fields: { reason: error.reason, connect_url: link } });
}
