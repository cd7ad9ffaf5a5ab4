// An authorization server's metadata (RFC 8414, OpenID Connect Discovery), for an issuer or for an MCP server.
// Every address on the way is a server's choice, so none may lie in a more private network than the configured one.

import { z } from "zod";
import { codeOf, VaultError } from "../errors.ts";
import { isLoopback, secureUrl } from "../net/address.ts";
import { parseJson } from "../net/json.ts";
import { blameProxy } from "../net/proxy.ts";
import { MAX_REPLY_BYTES, readBody } from "../net/reply.ts";
import { type Outgoing, send, sendAndLocate } from "../net/send.ts";
import { isWithinReach, literalAddress, type Zone } from "../net/zones.ts";
import type { Provider } from "../providers/provider.ts";

export interface Search {
  provider: Provider;
  reach: Zone;
  signal: AbortSignal;
}

const MAX_REDIRECTS = 3;
export const TELL_THEM = "Only whoever runs that server can mend it.";

const texts = z.array(z.string()).optional().catch(undefined);
const metadata = z.object({
  issuer: z.string(),
  authorization_endpoint: z.string().nullish(),
  token_endpoint: z.string(),
  revocation_endpoint: z.string().nullish(),
  registration_endpoint: z.string().nullish(),
  userinfo_endpoint: z.string().nullish(),
  code_challenge_methods_supported: texts,
  token_endpoint_auth_methods_supported: z.array(z.string()).catch(["client_secret_basic"]),
  scopes_supported: texts,
  authorization_response_iss_parameter_supported: z.boolean().nullish(),
  client_id_metadata_document_supported: z.boolean().nullish(),
});

/** Fills in a provider's addresses from its issuer. Throws `provider_unavailable` or `provider_misconfigured`. */
export async function discover(provider: Provider, issuer: string, timeoutMs: number): Promise<Provider> {
  const { client, oauth } = provider;
  const signal = AbortSignal.timeout(timeoutMs);
  const { rfc8414, openId } = metadataUrls(new URL(issuer));
  const { zone: reach } = await locate(provider, new URL(openId), { signal });
  const search = { provider, reach, signal };
  // The issuer's name is given, so whatever is wrong at the first address, the second cannot stand for another.
  const first = readMetadata(search, [openId]);
  const found = (await first.catch(() => undefined)) ?? (await readMetadata(search, [rfc8414])) ?? (await first);
  if (!found) {
    const message = `${issuer} did not serve its metadata. Check the issuer, or try again.`;
    throw new VaultError("provider_unavailable", message, { provider: provider.id });
  }
  if (found.issuer !== issuer) {
    throw unusable(provider, `has the issuer ${shown(found.issuer)}, which its setting must match to the letter.`);
  }
  const offersBasic = found.token_endpoint_auth_methods_supported.includes("client_secret_basic");
  const userinfo = oauth.scopes.includes("openid") ? found.userinfo_endpoint : undefined;
  return {
    ...provider,
    client: { ...client, auth: client.auth ?? (offersBasic ? "basic" : "body") },
    oauth: {
      ...oauth,
      reach,
      givenUrls: [oauth.revokeUrl, oauth.userinfoUrl],
      requiresIss: found.authorization_response_iss_parameter_supported === true,
      authorizeUrl: oauth.authorizeUrl ?? endpoint(search, found.authorization_endpoint),
      tokenUrl: allowed(search, found.token_endpoint).href,
      revokeUrl: oauth.revokeUrl ?? endpoint(search, found.revocation_endpoint),
      userinfoUrl: oauth.userinfoUrl ?? endpoint(search, userinfo),
    },
  };
}

/** The first request, to the configured address. Where that turns out to lie is the reach of all that follow. */
export function locate(provider: Provider, url: URL, request: Outgoing): ReturnType<typeof sendAndLocate> {
  return sendAndLocate(url, request).catch((error: unknown) => {
    throw unreachable(provider, codeOf(error));
  });
}

export function metadataUrls(issuer: URL): { rfc8414: string; openIdInserted: string; openId: string } {
  const [origin, path] = [issuer.origin, withoutSlash(issuer.pathname)];
  return {
    rfc8414: `${origin}/.well-known/oauth-authorization-server${path}`,
    openIdInserted: `${origin}/.well-known/openid-configuration${path}`,
    openId: `${origin}${path}/.well-known/openid-configuration`,
  };
}

/** The first metadata at these addresses, and the origin that served it. Its issuer and addresses are not yet checked. */
export async function readMetadata(
  search: Search,
  addresses: string[],
): Promise<(z.infer<typeof metadata> & { servedBy: string }) | undefined> {
  const document = await firstDocument(search, addresses);
  if (!document) return undefined;
  const { data, error } = metadata.safeParse(document.json);
  if (data) return { ...data, servedBy: document.origin };
  const field = String(error.issues[0]?.path[0] ?? "form");
  throw unusable(search.provider, `has an unusable ${field} in the metadata of ${document.origin}. ${TELL_THEM}`);
}

/** An outage is not taken for a missing document: the next address could name another issuer. */
export async function firstDocument(search: Search, addresses: (string | undefined)[]): ReturnType<typeof getDocument> {
  for (const address of new Set(addresses)) {
    const document = address && (await getDocument(search, address));
    if (document) return document;
  }
  return undefined;
}

async function getDocument(
  search: Search,
  address: string,
  redirects = 0,
): Promise<{ json: object; origin: string } | undefined> {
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
  return typeof json === "object" && json ? { json, origin: url.origin } : undefined;
}

/** Refuses what can be told from the address alone. A name is checked again whenever it is connected to. */
export function allowed({ provider, reach }: Search, address: string): URL {
  const url = secureUrl(address);
  if (!url) throw unusable(provider, `names an address that is not HTTPS. ${TELL_THEM}`);
  const literal = literalAddress(url);
  const isAllowed = literal ? isWithinReach(reach, literal) : reach === "loopback" || !isLoopback(url);
  if (!isAllowed) throw unreachable(provider, "address_not_allowed");
  return url;
}

/** As `allowed`, for an endpoint that metadata may leave out. */
export function endpoint(search: Search, address: string | null | undefined): string | undefined {
  return address ? allowed(search, address).href : undefined;
}

export const withoutSlash = (text: string): string => text.replace(/\/$/, "");

/** A name that a server chose, fit for a message: one word, so that it cannot be a message itself. */
export function shown(name: string): string {
  return /^[\w.:/{}~%-]{1,200}/.exec(name)?.[0] ?? "(unreadable)";
}

export function unusable({ id, name, mcp }: Provider, what: string): VaultError {
  return new VaultError("provider_misconfigured", `${mcp ? "The MCP server " : ""}${name} ${what}`, { provider: id });
}

export function unreachable(provider: Provider, code: string): VaultError {
  if (code === "address_not_allowed") {
    return unusable(provider, "names an address in a more private network than its own, so nothing was sent there.");
  }
  const { id, name, mcp } = provider;
  const message = `${name} did not answer when asked how to connect (${code}). Check its ${mcp ? "url" : "issuer"}, or try again in a moment.`;
  return new VaultError("provider_unavailable", blameProxy(code, name) ?? message, { provider: id });
}
