import type { Provider } from "../providers/provider.ts";

const ENTRA_HOSTS = /(^|\.)(microsoftonline\.(com|us|cn)|ciamlogin\.com|b2clogin\.com|login\.windows\.net)$/;

/** What a server that has no preset must be asked, or it issues no refresh token. The provider's own settings win. */
export function offlineParams({ kind }: Provider, authorizeUrl: URL, scopes: string[]): Record<string, string> {
  if ((kind !== "oauth2" && kind !== "mcp") || authorizeUrl.searchParams.has("prompt")) return {};
  if (authorizeUrl.hostname === "accounts.google.com") return { access_type: "offline", prompt: "consent" };
  // OpenID Connect Core §11. Entra needs no prompt, and given one it turns away whoever may not consent for themselves.
  return scopes.includes("offline_access") && !ENTRA_HOSTS.test(authorizeUrl.hostname) ? { prompt: "consent" } : {};
}
