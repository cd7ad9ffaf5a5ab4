// Where a call may take a token.

import { VaultError } from "../../errors.ts";
import { onHosts } from "../../net/address.ts";
import type { Grant } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import type { Provider } from "../../providers/provider.ts";

/** As `apiAddress`, but throws `host_not_allowed`. */
export function addressFor(provider: Provider, grant: Grant, target: string): URL {
  const url = apiAddress(provider, grant, target);
  if (url) return url;
  const remedy = provider.mcp ? 'Pass the url that mcp() was given, or "/".' : 'Pass a path such as "/user".';
  const message = `That address is not on ${provider.name}'s API, so nothing was sent. ${remedy}`;
  throw new VaultError("host_not_allowed", message, { provider: provider.id });
}

/** Where a grant's paths start. Unless that differs by account, it follows the operator's settings, never a tenant's. */
export function apiBase(provider: Provider, grant: Grant): string {
  const { url } = provider.api;
  if (!url || url === grant.apiUrl || provider.tenantId !== undefined) return grant.apiUrl;
  return grant.origin && !apiDiffersByAccount(provider) && cameFrom(provider, grant) ? url : grant.apiUrl;
}

export function apiDiffersByAccount({ api, oauth }: Provider): boolean {
  return !api.url || api.urlFromReply !== undefined || oauth.mustIdentify === "for_address";
}

/** Where `target` leads, if the token may go there. */
export function apiAddress(provider: Provider, grant: Grant, target: string): URL | undefined {
  if (provider.mcp) return mcpAddress(new URL(provider.mcp.url), target);
  const apiUrl = apiBase(provider, grant);
  const address = /^[a-z][a-z\d+.-]*:\/\//i.test(target) ? target : `${apiUrl}/${target.replace(/^\//, "")}`;
  const url = URL.parse(address);
  if (!url || url.username || url.password) return undefined;
  return `${apiUrl}/`.startsWith(`${url.origin}/`) || onHosts(url, provider.api.otherHosts) ? url : undefined;
}

/** An MCP server has one endpoint. Its query may narrow what the token can do, so a caller cannot change that. */
function mcpAddress(endpoint: URL, target: string): URL | undefined {
  if (target === "" || target === "/") return endpoint;
  const plain = ({ origin, pathname, search }: URL): string => origin + pathname.replace(/\/$/, "") + search;
  return URL.canParse(target) && plain(new URL(target)) === plain(endpoint) ? endpoint : undefined;
}

export function redirectTarget(response: Response, from: URL): string | undefined {
  const location = response.status >= 300 && response.status < 400 ? response.headers.get("location") : null;
  return location && URL.canParse(location, from.href) ? new URL(location, from).href : undefined;
}
