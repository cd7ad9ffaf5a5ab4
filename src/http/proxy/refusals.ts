// What the HTTP API answers when it does not pass on the provider's reply.

import { loggable, VaultError, type VaultErrorCode } from "../../errors.ts";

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

export function forbidden(message: string): ApiRefusal {
  return { status: 403, code: "forbidden", message };
}

export function refusalFor(error: unknown): ApiRefusal {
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
