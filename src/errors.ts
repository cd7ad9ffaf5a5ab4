/** Callers branch on these. A later release may add codes, but never renames one. */
export type VaultErrorCode =
  | "needs_connection"
  | "scope_refused"
  | "token_rejected"
  | "provider_unavailable"
  | "provider_misconfigured"
  | "store_unavailable"
  | "host_not_allowed"
  | "tenant_not_allowed"
  | "request_resumed"
  | "call_denied"
  | "rate_limited"
  | "unknown_provider"
  | "invalid_argument"
  | "invalid_config"
  | "unknown_key"
  | "wrong_key"
  | "decrypt_failed"
  | "database_too_new";

/** Why an owner has no usable connection. */
export type ConnectReason = "not_connected" | "expired" | "reauth_required" | "missing_scope" | "suspended";

/** Why a call was denied. A later release may add reasons. */
export type Denial =
  | "policy"
  | "policy_failed"
  | "paused"
  | "nobody_to_ask"
  | "too_many"
  | "denied"
  | "expired"
  | "shutdown"
  | "reconnected"
  | "cancelled"
  | "superseded"
  | "withdrawn"
  | "revoked";

/**
 * The one error that the vault throws. The message says what to do next and holds no secret. There is never a
 * `cause`, because other libraries' errors carry whole requests.
 */
export class VaultError extends Error {
  override readonly name = "VaultError";
  readonly code: VaultErrorCode;
  /** The ID of the provider concerned, if any. */
  readonly provider: string | undefined;
  /** Set when `code` is `needs_connection`. */
  readonly reason: ConnectReason | undefined;
  /** Set when `code` is `call_denied`. */
  readonly denial: Denial | undefined;

  constructor(
    code: VaultErrorCode,
    message: string,
    about: { provider?: string; reason?: ConnectReason; denial?: Denial } = {},
  ) {
    super(message);
    this.code = code;
    this.provider = about.provider;
    this.reason = about.reason;
    this.denial = about.denial;
  }
}

export function hasCode(error: unknown, ...codes: VaultErrorCode[]): error is VaultError {
  return error instanceof VaultError && codes.includes(error.code);
}

/** The first system or library code along an error's causes, such as `ECONNREFUSED`. Safe to show. */
export function codeOf(error: unknown): string {
  for (let link = error, depth = 0; link instanceof Error && depth < 5; link = link.cause, depth++) {
    if ("code" in link && typeof link.code === "string" && /^\w{1,48}$/.test(link.code)) return link.code;
  }
  return error instanceof Error ? error.name : "unknown";
}

/** What may be logged of an error. A foreign message can quote a token, so only its code and call sites are kept. */
export function loggable(error: unknown): Record<string, unknown> {
  if (error instanceof VaultError) return { error: error.code, detail: error.message };
  const frames = error instanceof Error ? error.stack?.replace(error.message, "").match(/^ +at .+$/gm) : undefined;
  return { error: codeOf(error), at: frames?.slice(0, 4).map((frame) => frame.trim()) };
}
