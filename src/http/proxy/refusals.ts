// What the HTTP API answers when it does not pass on the provider's reply.

import type { Core } from "../../core/core.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { loggable, VaultError, type VaultErrorCode } from "../../errors.ts";
import type { ConnectionKey } from "../../owner.ts";
import type { Exchange } from "../exchange.ts";

/** An answer of the vault's own. The `Vault-Error` header tells it from the provider's. */
export interface ApiRefusal {
  status: number;
  code: string;
  message: string;
  fields?: Record<string, unknown>;
  headers?: Record<string, string>;
  /** For the log alone. */
  cause?: Record<string, unknown>;
}

export class Refused extends Error {
  readonly refusal: ApiRefusal;

  constructor(refusal: ApiRefusal) {
    super(refusal.message);
    this.refusal = refusal;
  }
}

export const TOO_LARGE: ApiRefusal = {
  status: 413,
  code: "body_too_large",
  message: "A request body may be 5 MiB at most.",
};
export const BUSY: ApiRefusal = {
  status: 503,
  code: "busy",
  message: "The vault is holding as many uploads as it may. Nothing was sent to the provider: send this one again.",
  headers: { "retry-after": "1" },
};

const STATUSES: Partial<Record<VaultErrorCode, number>> = {
  invalid_argument: 400,
  host_not_allowed: 403,
  call_denied: 403,
  tenant_not_allowed: 403,
  unknown_provider: 404,
  scope_refused: 403,
  needs_connection: 409,
  rate_limited: 429,
  token_rejected: 502,
  provider_misconfigured: 502,
  provider_unavailable: 502,
  store_unavailable: 503,
};

export function forbidden(message: string): Refused {
  return new Refused({ status: 403, code: "forbidden", message });
}

export function requireMethod({ req }: Exchange, methods: readonly string[]): void {
  if (methods.includes(req.method)) return;
  const allow = methods.join(", ");
  const message = `Use ${methods.length > 1 ? "one of " : ""}${allow}.`;
  throw new Refused({ status: 405, code: "method_not_allowed", message, headers: { allow } });
}

/** Records a call that went beyond its credential. A denial has been recorded where it was decided. */
export function auditRefusal(core: Core, { actor, log }: Caller, key: ConnectionKey, error: unknown): void {
  const { status, code } = refusalFor(error);
  if (status !== 403 || code === "call_denied") return;
  const provider = core.clients.has(key.provider) ? key.provider : undefined;
  core.audit.record("refused", { ...key, provider }, { actor, log, detail: code });
}

export function refusalFor(error: unknown): ApiRefusal {
  if (error instanceof Refused) return error.refusal;
  if (!(error instanceof VaultError)) {
    return {
      status: 500,
      code: "internal_error",
      message: "The vault failed. Its log has the details, under request_id.",
      cause: loggable(error),
    };
  }
  const status = STATUSES[error.code] ?? 500;
  const retryAfter = status === 429 ? "600" : status === 503 ? "5" : undefined;
  return {
    status,
    code: error.code,
    message: error.message,
    fields: { denial: error.denial },
    headers: retryAfter ? { "retry-after": retryAfter } : {},
  };
}
