/** The parameters of a `Bearer` challenge (RFC 6750 §3, RFC 9728 §5.1). */
export interface Challenge {
  error?: string;
  scopes: string[];
  resourceMetadata?: string;
}

/** Reads a reply's `WWW-Authenticate`. Undefined if it holds no `Bearer` challenge. */
export async function challengeOf({ headers }: Response, secrets: string[] = []): Promise<Challenge | undefined> {
  const oauth = await import("oauth4webapi");
  // oauth4webapi parses challenges only as part of a request, so it is handed the reply. Nothing is sent.
  const options = { [oauth.customFetch]: async () => new Response(null, { status: 401, headers }) };
  const thrown = await oauth
    .protectedResourceRequest("-", "GET", new URL("https://unused.invalid"), undefined, null, options)
    .then(() => undefined)
    .catch((error: unknown) => error);
  if (!(thrown instanceof oauth.WWWAuthenticateChallengeError)) return undefined;
  const found = thrown.cause.find(({ scheme }) => scheme === "bearer")?.parameters;
  if (!found) return undefined;
  return {
    error: found.error,
    scopes: plainScopes(found.scope?.split(" "), secrets),
    resourceMetadata: found.resource_metadata,
  };
}

/**
 * Those that RFC 6749 §3.3 allows, and that echo none of `secrets`, whole or in part. A server chose them, and they go
 * into links and messages.
 */
export function plainScopes(scopes: readonly string[] = [], secrets: string[] = []): string[] {
  const isEcho = (scope: string): boolean =>
    secrets.some((secret) => scope.includes(secret) || (scope.length >= 16 && secret.includes(scope)));
  return [...new Set(scopes.filter((scope) => /^[\x21\x23-\x5b\x5d-\x7e]{1,200}$/.test(scope) && !isEcho(scope)))];
}
