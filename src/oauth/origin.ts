// A grant, and a flow in progress, remember where they came from. Their tokens and codes never go anywhere else.

import { isLoopback } from "../net/address.ts";
import type { Client, Provider, Tokens } from "../providers/provider.ts";

/** Part of the stored format. It leaves out the developer's secret, which can be replaced freely. */
export interface GrantOrigin {
  clientId: string;
  /** The configured token endpoint. Without one, the issuer to discover, or the API that takes a pasted token. */
  server: string;
  issuer?: string;
  /** The origins of every configured address that is sent a token. */
  hosts: string[];
  /** An MCP server's url, whose query can choose a project. Release 1.1 wrote neither this nor what follows. */
  url?: string;
  /** A client that the vault made for itself. The grant needs no other record of it, whichever tenant it moves to. */
  registration?: { by: "document" | "registration"; secret?: string; auth?: Client["auth"] };
}

/** A flow has no tokens yet. Neither has a mark if release 1.0 made it. */
type Marked = Partial<Tokens> & { origin?: GrantOrigin };

const known = new WeakMap<Provider, GrantOrigin>();

export function originOf(provider: Provider): GrantOrigin {
  const cached = known.get(provider);
  if (cached) return cached;
  const { client, oauth, api, mcp } = provider;
  const addresses = [oauth.tokenUrl, oauth.issuer, api.url, api.checkUrl, oauth.userinfoUrl, oauth.revokeUrl];
  const given = addresses.filter((address) => address !== undefined);
  const origin = {
    clientId: client.id,
    server: given[0] ?? "",
    issuer: oauth.issuer,
    hosts: [...new Set(given.map(hostOf))],
    url: mcp?.url,
    registration: mcp?.registeredBy && { by: mcp.registeredBy, secret: client.secret?.reveal(), auth: client.auth },
  };
  known.set(provider, origin);
  return origin;
}

/**
 * Whether a provider, as it is set up now, is the one that a grant or a flow came from. The operator may move its other
 * addresses about. A tenant may not, or its admin could collect everyone's tokens by naming a new one.
 */
export function cameFrom(provider: Provider, marked: Marked): boolean {
  const [then, now] = [marked.origin, originOf(provider)];
  const isTenants = provider.tenantId !== undefined;
  if (!now.server) return false;
  if (provider.mcp) return isForMcpServer(provider, marked);
  if (!then) return !isTenants || fitsUnmarked(provider, marked, now.server);
  if (then.clientId !== now.clientId) return false;
  if (!isSameServer(provider, then, now)) return provider.oauth.isSameServer?.(new URL(then.server), marked) ?? false;
  if (!isTenants || provider.oauth.vendorRun) return true;
  return then.server === now.server && now.hosts.every((host) => then.hosts.includes(host));
}

/** An MCP server may move its endpoints, and the vault may register afresh. The issuer and the resource stay. */
function isForMcpServer({ mcp, client, oauth, api }: Provider, { origin, apiUrl = api.url }: Marked): boolean {
  if (!origin?.issuer || origin.issuer !== oauth.issuer || apiUrl !== api.url) return false;
  if (origin.url ? origin.url !== mcp?.url : mcp?.followsAnotherUrl) return false;
  return origin.registration !== undefined || [client.id, ...(mcp?.formerClientIds ?? [])].includes(origin.clientId);
}

/**
 * Where tenants have servers of their own, an account ID such as `1` is someone else at each. Anyone can name an
 * issuer, so the endpoints that say whose an account is are part of the name, unless they lie below it.
 */
export function accountServer(provider: Provider): string | undefined {
  const { server, issuer } = originOf(provider);
  const { vendorRun, tokenUrl, userinfoUrl } = provider.oauth;
  if (provider.tenantId === undefined || vendorRun) return undefined;
  const name = issuer ?? server;
  const below = (address: string): string => new URL(address).href.replace(/\/?$/, "/");
  const foreign = [tokenUrl, userinfoUrl].filter((address) => address && !below(address).startsWith(below(name)));
  return provider.mcp ? name : [name, ...foreign].join(" ");
}

/** Whether an MCP server has been discovered, and the vault is there the client that the developer gave. */
export function isDevelopersClient({ mcp, client, oauth }: Provider): boolean {
  return oauth.tokenUrl !== undefined && client.id === mcp?.clientId;
}

function isSameServer({ oauth }: Provider, then: GrantOrigin, now: GrantOrigin): boolean {
  if (then.issuer && now.issuer && then.issuer !== now.issuer) return false;
  const isDiscovered = !oauth.tokenUrl && now.issuer !== undefined && now.issuer === then.issuer;
  return isDiscovered || then.server === now.server || hostOf(then.server) === hostOf(now.server);
}

/** All that a grant without a mark says of its server is its API, so a tenant's settings must fit that. */
function fitsUnmarked({ api, oauth }: Provider, { apiUrl }: Marked, server: string): boolean {
  if (!apiUrl) return true;
  if (api.url) return hostOf(api.url) === hostOf(apiUrl);
  // Each reply names the API, so only the vendor can say. On loopback, as everywhere, any address stands for it.
  return oauth.vendorRun === true || [apiUrl, server].every((address) => isLoopback(new URL(address)));
}

function hostOf(address: string): string {
  return new URL(address).origin;
}
