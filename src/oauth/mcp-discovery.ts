// From an MCP server's address to its authorization server's (RFC 9728, then RFC 8414 or OpenID Connect Discovery).
// Every address on the way is the server's choice, so none may lie in a more private network than the server does.

import { z } from "zod";
import { codeOf, VaultError } from "../errors.ts";
import { isLoopback, secureUrl } from "../net/address.ts";
import { parseJson } from "../net/json.ts";
import { blameProxy } from "../net/proxy.ts";
import { MAX_REPLY_BYTES, readBody } from "../net/reply.ts";
import { send, sendAndLocate } from "../net/send.ts";
import { isWithinReach, literalAddress, type Zone } from "../net/zones.ts";
import type { McpSettings, Provider } from "../providers/provider.ts";
import { type Challenge, challengeOf, plainScopes } from "./challenge.ts";

export type McpProvider = Provider & { mcp: McpSettings };

/** What discovery found. Part of the stored format. */
export interface McpServer {
  reach: Zone;
  /** The server's name for itself, to the letter (RFC 8707). */
  resource: string;
  /** What it asks for at first. */
  scopes: string[];
  issuer: string;
  authorizeUrl: string;
  tokenUrl: string;
  revokeUrl?: string;
  registerUrl?: string;
  authMethods: string[];
  requiresIss: boolean;
  takesClientMetadata: boolean;
  offersOfflineAccess: boolean;
}

interface Search {
  provider: McpProvider;
  reach: Zone;
  signal: AbortSignal;
}

const MAX_REDIRECTS = 3;
const texts = z.array(z.string()).nullish();
const resourceMetadata = z.object({ resource: z.string(), authorization_servers: texts, scopes_supported: texts });

export function isMcp(provider: Provider): provider is McpProvider {
  return provider.mcp !== undefined;
}

/** Throws `provider_unavailable` or `provider_misconfigured`. */
export async function discoverMcp(provider: McpProvider, timeoutMs: number): Promise<McpServer> {
  const url = new URL(provider.mcp.url);
  const signal = AbortSignal.timeout(timeoutMs);
  const { reach, challenge } = await probe(provider, signal);
  const search = { provider, reach, signal };

  const wellKnown = `${url.origin}/.well-known/oauth-protected-resource`;
  const document = await firstDocument(search, [challenge?.resourceMetadata, wellKnown + pathOf(url), wellKnown]);
  // A server of revision 2025-03-26 has none, and is its own authorization server.
  const about = resourceMetadata.safeParse(document ?? { resource: provider.api.url }).data;
  if (!about || !covers(about.resource, url)) {
    throw unusable(provider, "describes itself as another resource than the one at its url. Check the url.");
  }
  const listed = about.authorization_servers ?? [];
  const issuer = provider.mcp.issuer ?? listed[0] ?? url.origin;
  if (listed.length > 0 && !listed.some((one) => withoutSlash(one) === withoutSlash(issuer))) {
    throw unusable(provider, `does not list ${issuer} among its authorization servers. Check its issuer setting.`);
  }
  const scopes = challenge?.scopes.length ? challenge.scopes : plainScopes(about.scopes_supported ?? []);
  return { reach, resource: about.resource, scopes, ...(await authorizationServer(search, issuer)) };
}

/** Asks without a token, for the challenge. Many servers let the handshake through, so this asks for the tools. */
async function probe(provider: McpProvider, signal: AbortSignal): Promise<{ reach: Zone; challenge?: Challenge }> {
  const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/list" });
  const knocking = sendAndLocate(new URL(provider.mcp.url), { method: "POST", headers, body, signal });
  const { response, zone } = await knocking.catch((error: unknown) => {
    throw unreachable(provider, codeOf(error));
  });
  return { reach: zone, challenge: await challengeOf(response) };
}

async function authorizationServer(
  search: Search,
  issuer: string,
): Promise<Omit<McpServer, "reach" | "resource" | "scopes">> {
  const { provider } = search;
  const home = allowed(search, issuer);
  const [origin, path] = [home.origin, pathOf(home)];
  const document = await firstDocument(search, [
    `${origin}/.well-known/oauth-authorization-server${path}`,
    `${origin}/.well-known/openid-configuration${path}`,
    `${origin}${path}/.well-known/openid-configuration`,
  ]);
  if (!document) {
    throw unusable(provider, `has no OAuth metadata at ${origin}${path}. Check its url, or name its issuer.`);
  }
  const address = z.string().transform((text) => allowed(search, text).href);
  const isOriginOnly = provider.mcp.issuer === undefined && issuer === new URL(provider.mcp.url).origin;
  const parsed = z
    .object({
      issuer: isOriginOnly ? z.enum([issuer, `${issuer}/`]) : z.literal(issuer),
      authorization_endpoint: address,
      token_endpoint: address,
      revocation_endpoint: address.nullish(),
      registration_endpoint: address.nullish(),
      code_challenge_methods_supported: z.array(z.string()).refine((methods) => methods.includes("S256")),
      token_endpoint_auth_methods_supported: texts,
      scopes_supported: texts,
      authorization_response_iss_parameter_supported: z.boolean().nullish(),
      client_id_metadata_document_supported: z.boolean().nullish(),
    })
    .safeParse(document);
  if (!parsed.success) {
    const field = String(parsed.error.issues[0]?.path[0]);
    const advice = field === "issuer" ? "It must match to the letter: if only a final slash differs, set issuer." : "";
    throw unusable(provider, `has an unusable ${field} in the metadata of ${origin}${path}. ${advice || TELL_THEM}`);
  }
  const found = parsed.data;
  return {
    issuer: found.issuer,
    authorizeUrl: found.authorization_endpoint,
    tokenUrl: found.token_endpoint,
    revokeUrl: found.revocation_endpoint ?? undefined,
    registerUrl: found.registration_endpoint ?? undefined,
    authMethods: found.token_endpoint_auth_methods_supported ?? ["client_secret_basic"],
    requiresIss: found.authorization_response_iss_parameter_supported === true,
    takesClientMetadata: found.client_id_metadata_document_supported === true,
    offersOfflineAccess: found.scopes_supported?.includes("offline_access") ?? false,
  };
}

/** An outage is not taken for a missing document: the next address could name another issuer. */
async function firstDocument(search: Search, addresses: (string | undefined)[]): Promise<object | undefined> {
  for (const address of new Set(addresses)) {
    const document = address && (await getDocument(search, address));
    if (document) return document;
  }
  return undefined;
}

async function getDocument(search: Search, address: string, redirects = 0): Promise<object | undefined> {
  const { provider, reach, signal } = search;
  const url = allowed(search, address);
  const fail = (error: unknown): never => {
    throw unreachable(provider, codeOf(error));
  };
  const response = await send(url, { headers: { accept: "application/json" }, signal, reach }).catch(fail);
  const { status } = response;
  const body = await readBody(response.body, MAX_REPLY_BYTES).catch(fail);
  if (status >= 500 || status === 408 || status === 429) throw unreachable(provider, `http_${status}`);
  const location = status >= 300 && status < 400 ? response.headers.get("location") : null;
  if (location && redirects < MAX_REDIRECTS && URL.canParse(location, url.href)) {
    return getDocument(search, new URL(location, url).href, redirects + 1);
  }
  const json = status === 200 ? parseJson(String(body ?? "")) : undefined;
  return typeof json === "object" && json ? json : undefined;
}

/** Refuses what can be told from the address alone. A name is checked again whenever it is connected to. */
function allowed({ provider, reach }: Search, address: string): URL {
  const url = secureUrl(address);
  if (!url) throw unusable(provider, `names an address that is not HTTPS. ${TELL_THEM}`);
  const literal = literalAddress(url);
  const isAllowed = literal ? isWithinReach(reach, literal) : reach === "loopback" || !isLoopback(url);
  if (!isAllowed) throw unreachable(provider, "address_not_allowed");
  return url;
}

/** A server may call itself by its origin, or by a shorter path. A token for anything else is not its to ask for. */
function covers(resource: string, url: URL): boolean {
  const named = secureUrl(resource);
  return named?.origin === url.origin && !named.hash && `${pathOf(url)}/`.startsWith(`${pathOf(named)}/`);
}

const TELL_THEM = "Only whoever runs that server can mend it.";
const withoutSlash = (text: string): string => text.replace(/\/$/, "");
const pathOf = (url: URL): string => withoutSlash(url.pathname);

export function unusable({ id, name }: Provider, what: string): VaultError {
  return new VaultError("provider_misconfigured", `The MCP server ${name} ${what}`, { provider: id });
}

export function unreachable(provider: Provider, code: string): VaultError {
  if (code === "address_not_allowed") {
    return unusable(provider, `names an address in a more private network than its own, so nothing was sent there.`);
  }
  const { id, name } = provider;
  const message = `${name} did not answer when asked how to connect (${code}). Check its url, or try again in a moment.`;
  return new VaultError("provider_unavailable", blameProxy(code, name) ?? message, { provider: id });
}
