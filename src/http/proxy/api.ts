// What every route of the HTTP API shares: a credential, its rate limit, a bounded body, and one form of refusal.

import { type ApiKey, findApiKey } from "../../core/access/api-keys.ts";
import type { Core } from "../../core/core.ts";
import { findDelegation, type StoredDelegation } from "../../core/delegations/holder.ts";
import { requestId } from "../../crypto/tokens.ts";
import { type Logger, withFields } from "../../log.ts";
import { bearerToken, type Exchange, readRequest, sendJson } from "../exchange.ts";
import { jsonRpcError } from "./json-rpc.ts";
import { REQUESTS_PER_MINUTE, rateLimiter } from "./limits.ts";
import { BUSY, Refused, refusalFor, TOO_LARGE } from "./refusals.ts";
import { uploadBudget } from "./upload-budget.ts";

export type Credential = { key: ApiKey; delegation?: undefined } | { key?: undefined; delegation: StoredDelegation };

/** A request whose credential holds. */
export type ApiRequest = Credential & {
  exchange: Exchange;
  log: Logger;
  /** Set if the credential has made too many requests. The route throws it, or says it in its own way. */
  overLimit: Refused | undefined;
  /** The body counts against the budget for uploads until the route returns, or with `isKept` until the reply ends. */
  read(isKept?: boolean): Promise<Buffer>;
};

/** Answers, or throws what the client is to be told. */
export type ApiRoute = (request: ApiRequest) => Promise<void>;

const MAX_BODY_BYTES = 5 * 1024 * 1024;

export function httpApi(core: Core): (route: ApiRoute, exchange: Exchange) => Promise<void> {
  const waitSeconds = rateLimiter(core);
  const openShare = uploadBudget();

  async function serve(route: ApiRoute, exchange: Exchange, log: Logger): Promise<void> {
    const credential = await authenticate(core, bearerToken(exchange.req));
    const { key, delegation } = credential;
    const wait = waitSeconds(key ? key.id : delegation.id);
    if (key && wait === 0) core.audit.countKeyUse(key.id);
    const { tenantId } = key ?? delegation.owner;
    const share = openShare();
    let isKept = false;
    const read = async (keeps = false): Promise<Buffer> => {
      let size = 0;
      const body = await readRequest(exchange, (bytes) => {
        size = bytes;
        return bytes <= MAX_BODY_BYTES && share.fits(tenantId, bytes);
      });
      if (!body) throw new Refused(size > MAX_BODY_BYTES ? TOO_LARGE : BUSY);
      isKept = keeps;
      return body;
    };
    try {
      await route({ ...credential, exchange, log, read, overLimit: wait > 0 ? tooMany(credential, wait) : undefined });
    } finally {
      const { signal } = exchange.res;
      if (isKept && !signal.aborted) signal.addEventListener("abort", share.release);
      else share.release();
    }
  }

  return async (route, exchange) => {
    const id = requestId();
    const log = withFields(core.log, { requestId: id });
    const refusal = await serve(route, exchange, log).catch(refusalFor);
    // A client that hung up was shown no reference.
    if (!refusal || exchange.res.signal.aborted) return;
    const { status, code, message, fields, headers, cause } = refusal;
    log.warn({ status, error: code, detail: message, reason: fields?.reason, ...cause }, "HTTP API request failed");
    core.metrics.httpFailures.inc({ route: "api", status, code });
    const body = { code, message, ...fields, request_id: id, ...jsonRpcError(exchange, refusal) };
    sendJson(exchange.res, status, body, { "vault-error": code, ...headers });
  };
}

async function authenticate(core: Core, token: string): Promise<Credential> {
  const key = await findApiKey(core, token);
  if (key) return { key };
  const delegation = await findDelegation(core, token);
  if (delegation) return { delegation };
  throw unauthorized(
    "Send an API key or a delegation's token as `Authorization: Bearer <key>`. This one is missing, wrong, expired or revoked.",
  );
}

export function unauthorized(message: string): Refused {
  return new Refused({ status: 401, code: "invalid_key", message, headers: { "www-authenticate": "Bearer" } });
}

function tooMany({ key }: Credential, wait: number): Refused {
  const message = `A ${key ? "key" : "delegation"} may make ${REQUESTS_PER_MINUTE} requests a minute. Wait ${wait} seconds.`;
  return new Refused({ status: 429, code: "rate_limited", message, headers: { "retry-after": String(wait) } });
}
