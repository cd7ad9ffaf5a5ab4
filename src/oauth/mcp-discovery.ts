// From an MCP server's address to its authorization server's (RFC 9728).

import { z } from "zod";
import { secureUrl } from "../net/address.ts";
import type { Zone } from "../net/zones.ts";
import type { McpSettings, Provider } from "../providers/provider.ts";
import { type Challenge, challengeOf, plainScopes } from "./challenge.ts";
import {
  allowed,
  endpoint,
  firstDocument,
  locate,
  metadataUrls,
  readMetadata,
  type Search,
  shown,
  TELL_THEM,
  unusable,
  withoutSlash,
} from "./discovery.ts";

export type McpProvider = Provider & { mcp: McpSettings };

/** What discovery found. Part of the stored format. */
export interface McpServer {
  reach: Zone;
  /** The server's name for itself, to the letter (RFC 8707). */
  resource: string;
  /** What it asks for at first. */
  scopes: string[];
  /** Whose metadata this is. Grants and registrations are bound to it, and never to an alias. */
  issuer: string;
  /** What a configured issuer calls itself, where that is another name. */
  issuerAlias?: string;
  authorizeUrl?: string;
  tokenUrl: string;
  revokeUrl?: string;
  registerUrl?: string;
  authMethods: string[];
  requiresIss: boolean;
  takesClientMetadata: boolean;
  offersOfflineAccess: boolean;
}

const texts = z.array(z.string()).nullish();
const resourceMetadata = z.object({ resource: z.string(), authorization_servers: texts, scopes_supported: texts });

export function isMcp(provider: Provider): provider is McpProvider {
  return provider.mcp !== undefined;
}

/** Throws `provider_unavailable` or `provider_misconfigured`. */
export async function discoverMcp(provider: McpProvider, timeoutMs: number): Promise<McpServer> {
  const url = new URL(provider.mcp.url);
  const signal = AbortSignal.timeout(timeoutMs);
  const { reach, challenge } = await probe(provider, url, signal);
  const search = { provider, reach, signal };

  const wellKnown = `${url.origin}/.well-known/oauth-protected-resource`;
  const addresses = [challenge?.resourceMetadata, wellKnown + withoutSlash(url.pathname), wellKnown];
  const document = await firstDocument(search, addresses);
  // A server of revision 2025-03-26 has none, and is its own authorization server.
  const about = resourceMetadata.safeParse(document?.json ?? { resource: provider.api.url }).data;
  if (!about) throw unusable(provider, `has unusable resource metadata. ${TELL_THEM}`);
  if (!covers(about.resource, url)) {
    const what = `describes itself as another resource, ${shown(about.resource)}, than the one at its url.`;
    throw unusable(provider, `${what} If that is the server that you mean, make it the url.`);
  }
  const listed = about.authorization_servers ?? [];
  const issuer = provider.mcp.issuer ?? listed[0] ?? url.origin;
  if (listed[0] && !listed.some((one) => withoutSlash(one) === withoutSlash(issuer))) {
    const what = `does not list ${issuer} among its authorization servers, but ${shown(listed[0])}.`;
    throw unusable(provider, `${what} Check its issuer setting.`);
  }
  const scopes = challenge?.scopes.length ? challenge.scopes : plainScopes(about.scopes_supported ?? []);
  return { reach, resource: about.resource, scopes, ...(await authorizationServer(search, provider.mcp, issuer)) };
}

/** The endpoint with a final slash added or taken away, if that is all that a reply's redirect asks for. */
export function slashRedirect({ status, headers }: Response, from: URL): URL | undefined {
  const to = status === 307 || status === 308 ? URL.parse(headers.get("location") ?? "", from.href) : null;
  if (to?.hostname !== from.hostname || to.pathname === from.pathname) return undefined;
  if (withoutSlash(to.pathname) !== withoutSlash(from.pathname)) return undefined;
  // Only the path is taken: a server behind a proxy often names the wrong scheme or port.
  return Object.assign(new URL(from), { pathname: to.pathname });
}

/** Asks without a token, for the challenge. Many servers let the handshake through, so this asks for the tools. */
async function probe(
  provider: Provider,
  url: URL,
  signal: AbortSignal,
): Promise<{ reach: Zone; challenge?: Challenge }> {
  const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/list" });
  const request = { method: "POST", headers, body, signal };
  const first = await locate(provider, url, request);
  const moved = slashRedirect(first.response, url);
  const { response, zone } = moved ? await locate(provider, moved, request) : first;
  return { reach: zone, challenge: await challengeOf(response) };
}

async function authorizationServer(
  search: Search,
  mcp: McpSettings,
  issuer: string,
): Promise<Omit<McpServer, "reach" | "resource" | "scopes">> {
  const { provider } = search;
  const home = allowed(search, issuer);
  const found = await readMetadata(search, Object.values(metadataUrls(home)));
  const where = shown(issuer);
  if (!found) throw unusable(provider, `has no OAuth metadata at ${where}. Check its url, or name its issuer.`);

  const isConfigured = mcp.issuer !== undefined;
  const maySlashDiffer = isConfigured || issuer === new URL(mcp.url).origin;
  const isSame = maySlashDiffer ? withoutSlash(found.issuer) === withoutSlash(issuer) : found.issuer === issuer;
  if (!isSame && !(isConfigured && found.servedBy === home.origin)) {
    const next = isConfigured ? TELL_THEM : `To allow that, set issuer (${setting(provider, "ISSUER")}) to ${where}.`;
    throw unusable(provider, `has an unusable issuer, ${shown(found.issuer)}, in the metadata of ${where}. ${next}`);
  }
  if (provider.oauth.grant === "authorization_code") {
    if (!found.authorization_endpoint) throw unusable(provider, `has no consent page at ${where}. ${TELL_THEM}`);
    if (!found.code_challenge_methods_supported?.includes("S256") && !mcp.assumePkce) {
      const next = `If you know that it checks S256, set assumePkce (${setting(provider, "ASSUME_PKCE")}).`;
      throw unusable(provider, `has an unusable code_challenge_methods_supported in the metadata of ${where}. ${next}`);
    }
  }
  return {
    ...(isSame ? { issuer: found.issuer } : { issuer, issuerAlias: found.issuer }),
    authorizeUrl: endpoint(search, found.authorization_endpoint),
    tokenUrl: allowed(search, found.token_endpoint).href,
    revokeUrl: endpoint(search, found.revocation_endpoint),
    registerUrl: endpoint(search, found.registration_endpoint),
    authMethods: found.token_endpoint_auth_methods_supported,
    requiresIss: found.authorization_response_iss_parameter_supported === true,
    takesClientMetadata: found.client_id_metadata_document_supported === true,
    offersOfflineAccess: found.scopes_supported?.includes("offline_access") ?? false,
  };
}

/** A server may call itself by its origin, or by a shorter path. A token for anything else is not its to ask for. */
function covers(resource: string, url: URL): boolean {
  const named = secureUrl(resource);
  if (named?.origin !== url.origin || named.hash) return false;
  return `${withoutSlash(url.pathname)}/`.startsWith(`${withoutSlash(named.pathname)}/`);
}

const setting = ({ id }: Provider, suffix: string): string => `${id.toUpperCase()}_${suffix}`;
