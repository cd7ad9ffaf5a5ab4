// The HTTP API: /v1/proxy/<provider>/<path>, for bots that are not written for Bolt.

import { checkAccess, openedOrThrow } from "../../core/access/access.ts";
import { type ApiKey, findApiKey, mayActAs } from "../../core/access/api-keys.ts";
import { needOf } from "../../core/access/needs.ts";
import { apiBase } from "../../core/calls/address.ts";
import { connectionFor } from "../../core/calls/connection.ts";
import { denial } from "../../core/calls/denials.ts";
import { otherMethods } from "../../core/calls/overrides.ts";
import { scopesWantedBy } from "../../core/consent/step-up.ts";
import type { Core } from "../../core/core.ts";
import { identifyImported } from "../../core/refresh/identify.ts";
import { freshGrant } from "../../core/refresh/refresh.ts";
import { clientFor } from "../../core/registry/providers.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { Delivery } from "../../core/requests/delivery.ts";
import { requestId } from "../../crypto/tokens.ts";
import { hasCode, loggable } from "../../errors.ts";
import { type Logger, withFields } from "../../log.ts";
import { secretsOf } from "../../oauth/requests.ts";
import { type ConnectionKey, chatName, isId, isSlackTenant, ownerOf, TEAM } from "../../owner.ts";
import { kindOfCall } from "../../providers/call-kind.ts";
import { MINUTE } from "../../time.ts";
import { bearerToken, type Exchange, PRIVATE, readRequest, sendJson } from "../exchange.ts";
import { jsonRpcError, noteMcpMessage } from "./json-rpc.ts";
import { linkIssuer, REQUESTS_PER_MINUTE, rateLimiter } from "./limits.ts";
import { type ApiRefusal, BUSY, forbidden, refusalFor, TOO_LARGE } from "./refusals.ts";
import { forwardedHeaders, isAllowedPath, returnedHeaders, withoutSecrets } from "./rules.ts";
import { type Share, uploadBudget } from "./upload-budget.ts";

export const PROXY_PREFIX = "/v1/proxy/";
const MAX_BODY_BYTES = 5 * 1024 * 1024;
const MAX_REPLY_MS = 10 * MINUTE;
const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];

export function proxy(core: Core): (exchange: Exchange) => Promise<void> {
  const waitSeconds = rateLimiter(core);
  const linkFor = linkIssuer(core);
  const openShare = uploadBudget();

  async function serveOrRefuse(exchange: Exchange, share: Share, log: Logger): Promise<ApiRefusal | undefined> {
    const key = await findApiKey(core, bearerToken(exchange.req));
    if (!key) {
      const message =
        "Send an API key as `Authorization: Bearer <key>`. This one is missing, wrong, expired or revoked.";
      return { status: 401, code: "invalid_key", message, headers: { "www-authenticate": "Bearer" } };
    }
    const wait = waitSeconds(key.id);
    if (wait > 0) {
      const message = `A key may make ${REQUESTS_PER_MINUTE} requests a minute. Wait ${wait} seconds.`;
      return { status: 429, code: "rate_limited", message, headers: { "retry-after": String(wait) } };
    }
    core.audit.countKeyUse(key.id);

    const user = exchange.req.headers["vault-user"];
    if (!isId(user) || (isSlackTenant(key.tenantId) && user.includes(","))) {
      return { status: 400, code: "invalid_argument", message: "Send `Vault-User` once, with a user's ID or `team`." };
    }
    const [provider = "", ...segments] = exchange.path.slice(PROXY_PREFIX.length).split("/");
    const connectionKey = { tenantId: key.tenantId, userId: user === "team" ? TEAM : user, provider };
    // The first check is the one above. A call that has waited since, or is sent again, is checked anew.
    let checks = 0;
    const verify = async (): Promise<void> => {
      if (checks++ > 0 && !(await findApiKey(core, bearerToken(exchange.req)))) throw denial(core, provider, "revoked");
    };
    // Only the operator can make a key, and names its tenant and providers.
    const caller = {
      ...ownerOf(connectionKey),
      actor: `key:${key.id}`,
      isVouchedFor: true,
      log,
      label: `A program with the API key ${key.id}`,
      delivery: new Delivery(),
      verify,
    };
    const refusal =
      checkRights(key, connectionKey, exchange) ??
      (await forward(
        core,
        exchange,
        connectionKey,
        `/${segments.join("/")}`,
        { ...caller, readOnly: key.readOnly },
        share,
      ).catch((error) => askToConnect(connectionKey, error, linkFor)));
    if (refusal?.status === 403 && refusal.code !== "call_denied") {
      const known = core.clients.has(provider) ? provider : undefined;
      core.audit.record(
        "refused",
        { ...connectionKey, provider: known },
        { actor: caller.actor, log, detail: refusal.code },
      );
    }
    return refusal;
  }

  return async (exchange) => {
    const id = requestId();
    const log = withFields(core.log, { requestId: id });
    const share = openShare();
    const refusal = await serveOrRefuse(exchange, share, log).catch(refusalFor).finally(share.release);
    // A client that hung up was shown no reference.
    if (!refusal || exchange.res.signal.aborted) return;
    const { status, code, message, fields, headers, cause } = refusal;
    log.warn({ status, error: code, detail: message, reason: fields?.reason, ...cause }, "HTTP API request failed");
    core.metrics.httpFailures.inc({ route: "api", status, code });
    const body = { code, message, ...fields, request_id: id, ...jsonRpcError(exchange, refusal) };
    sendJson(exchange.res, status, body, { "vault-error": code, ...headers });
  };
}

function checkRights(key: ApiKey, connectionKey: ConnectionKey, { req }: Exchange): ApiRefusal | undefined {
  if (!METHODS.includes(req.method)) {
    return {
      status: 405,
      code: "method_not_allowed",
      message: `Use one of ${METHODS.join(", ")}.`,
      headers: { allow: METHODS.join(", ") },
    };
  }
  if (!key.providers.includes(connectionKey.provider))
    return forbidden(`This key is only for ${key.providers.join(", ")}.`);
  if (!mayActAs(key, connectionKey.userId))
    return forbidden("This key may not act as that owner. Create one that may.");
  return undefined;
}

async function forward(
  core: Core,
  exchange: Exchange,
  connectionKey: ConnectionKey,
  path: string,
  caller: Caller & { readOnly: boolean },
  share: Share,
): Promise<ApiRefusal | undefined> {
  const { req, res } = exchange;
  const provider = await (await clientFor(core, connectionKey)).resolved();
  let size = 0;
  const body = await readRequest(exchange, (bytes) => {
    size = bytes;
    return bytes <= MAX_BODY_BYTES && share.fits(connectionKey.tenantId, bytes);
  });
  if (!body) return size > MAX_BODY_BYTES ? TOO_LARGE : BUSY;
  if (provider.mcp) noteMcpMessage(exchange, body);
  const headers = Object.fromEntries(forwardedHeaders(req, bearerToken(req)));
  const request = { method: req.method, headers, body: body.length > 0 ? body : undefined };
  const search = /\?[^#]*/.exec(req.target)?.[0] ?? "";
  if (caller.readOnly && (kindOfCall(provider, request).writes || otherMethods({ ...request, target: search }))) {
    const may = provider.mcp
      ? "list and read, and call only the tools that are named as read-only"
      : "send GET and HEAD";
    return forbidden(`This key is read-only: it may ${may}.`);
  }
  const need = needOf(provider.id, { team: connectionKey.userId === TEAM });
  let opened = openedOrThrow(await checkAccess(core, caller, need));
  // An imported grant may have yet to learn its API's address, which the path is judged against.
  if (!apiBase(provider, opened.grant))
    opened = await identifyImported(core, await freshGrant(core, opened, caller.log));
  if (!isAllowedPath(provider, apiBase(provider, opened.grant), path)) {
    const message = "That path leaves the provider's API or could return a credential, so it is never forwarded.";
    return { status: 403, code: "path_not_allowed", message };
  }

  const timer = setTimeout(() => res.close(), MAX_REPLY_MS).unref();
  res.signal.addEventListener("abort", () => clearTimeout(timer));
  const known = new Set([provider.client.secret?.reveal() ?? ""]);
  const onSend: Caller["onSend"] = (grant) => {
    for (const secret of secretsOf(provider, grant)) known.add(secret);
  };
  const response = await connectionFor(core, { ...caller, onSend }, need, opened).fetch(path + search, {
    ...request,
    // A redirect could lead to a path that was refused above.
    redirect: "manual",
    signal: res.signal,
  });

  // Anything shorter would match ordinary text, and is no secret.
  const secrets = [...known]
    .filter((secret) => secret.length >= (provider.oauth.paste ? 8 : 12))
    .flatMap((secret) => [secret, encodeURIComponent(secret)]);
  const returned = { ...returnedHeaders(response, secrets), ...PRIVATE, "content-security-policy": "sandbox" };
  const chunks = response.body && loggingFailure(withoutSecrets(response.body, secrets), caller.log);
  res.send(response.status, returned, chunks ?? undefined);
  return undefined;
}

/** By then the status has left, so only the log can say why a reply was cut off. */
async function* loggingFailure(body: AsyncIterable<Uint8Array>, log: Logger): AsyncGenerator<Uint8Array> {
  try {
    yield* body;
  } catch (error) {
    log.warn(loggable(error), "HTTP API request failed");
    throw error;
  }
}

/** Turns `needs_connection` into a 409 with a link, and a closed provider into a 403. Throws anything else on. */
async function askToConnect(
  connectionKey: ConnectionKey,
  error: unknown,
  linkFor: ReturnType<typeof linkIssuer>,
): Promise<ApiRefusal> {
  if (hasCode(error, "tenant_not_allowed")) return refusalFor(error);
  if (!hasCode(error, "needs_connection")) throw error;
  const { userId } = connectionKey;
  const linkable = userId !== TEAM && error.reason !== "suspended";
  const fields = {
    reason: error.reason,
    connect_url: linkable ? await linkFor(connectionKey, scopesWantedBy(error)) : null,
  };
  const message =
    userId === TEAM
      ? `There is no working team account. An admin can share one in ${chatName(connectionKey.tenantId)}.`
      : error.message;
  return { status: 409, code: error.code, message, fields };
}
