// The client for an MCP server. Using a connection takes only the stored record. The server is asked again when
// somebody connects, and when its tokens stop working.

import { hasCode, loggable } from "../../errors.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { withoutSlash } from "../../oauth/discovery.ts";
import { McpClient } from "../../oauth/mcp-client.ts";
import { discoverMcp, isMcp, type McpProvider, type McpServer } from "../../oauth/mcp-discovery.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import { isSameVersion } from "../records/state-machine.ts";
import { changeRecord, type McpRecord, openRecord, readRecord, recordId } from "./mcp-record.ts";
import { ensureRegistered, type Purpose } from "./mcp-register.ts";

const RECHECK_EVERY_MS = MINUTE;
/** The record is read for every call, and opened only when it has changed. */
const built = new WeakMap<OAuthClient, { id: string; sealed: Uint8Array; client: OAuthClient }>();
const rechecks = new WeakMap<Core, Map<string, { at: number; done: Promise<void> }>>();

/** Takes any provider's client as it was declared. One that nobody has connected yet stays so, and owns no grant. */
export async function withStoredServer(core: Core, declared: OAuthClient): Promise<OAuthClient> {
  const { provider } = declared;
  if (!isMcp(provider)) return declared;
  const last = built.get(declared);
  const row = await core.store.findTicket(last?.id ?? recordId(provider));
  if (!row) return declared;
  if (last && isSameVersion(last, row)) return last.client;
  const client = clientOf(core, declared, provider, openRecord(core, row));
  built.set(declared, { id: row.id, sealed: row.sealed, client });
  return client;
}

function clientOf(core: Core, declared: OAuthClient, provider: McpProvider, record: McpRecord): OAuthClient {
  const { server, registrations, followsAnotherUrl } = record;
  if (!server || !isWanted(provider, server)) return declared;
  const atIssuer = registrations.filter(({ issuer }) => issuer === server.issuer);
  const identities = [
    ...atIssuer.filter(({ by, id }) => by === "developer" && id === provider.client.id),
    ...atIssuer.filter(({ by }) => by !== "developer"),
  ];
  const known = { ...provider, mcp: { ...provider.mcp, followsAnotherUrl } };
  return new McpClient(known, server, identities, declared.settings, () => void recheck(core, provider));
}

/** Discovers and registers, as far as is needed. Throws `provider_unavailable` or `provider_misconfigured`. */
export async function withFreshServer(core: Core, declared: OAuthClient, purpose: Purpose): Promise<OAuthClient> {
  const { provider, settings } = declared;
  if (!isMcp(provider)) return declared;
  const server = await discover(core, provider).catch(async (error: unknown) => {
    const known = (await readRecord(core, provider)).server;
    if (known && isWanted(provider, known) && hasCode(error, "provider_unavailable")) return known;
    throw error;
  });
  await warnOfSharedIssuer(core, provider, server);
  const identity = await ensureRegistered(core, { provider, server, settings }, purpose);
  return new McpClient(provider, server, [identity], settings);
}

/** Looks whether the server has moved to another issuer or endpoint, at most once a minute. Never rejects. */
export function recheck(core: Core, provider: McpProvider): Promise<void> {
  const recent = rechecks.get(core) ?? new Map<string, { at: number; done: Promise<void> }>();
  rechecks.set(core, recent);
  const last = recent.get(recordId(provider));
  if (last && core.now() - last.at < RECHECK_EVERY_MS) return last.done;
  const done = core.work.track(discover(core, provider)).then(
    () => {},
    (error: unknown) => core.log.warn({ provider: provider.id, ...loggable(error) }, "discovery failed"),
  );
  recent.set(recordId(provider), { at: core.now(), done });
  return done;
}

async function discover(core: Core, provider: McpProvider): Promise<McpServer> {
  const server = await discoverMcp(provider, core.settings.timeoutMs);
  const { id, tenantId } = provider;
  const hasGrants = (await core.store.connections.list({ provider: id, tenantId }, 1)).length > 0;
  let before: McpServer | undefined;
  await changeRecord(core, provider, (record) => {
    before = record.server;
    return { ...record, server, ...(!before && { followsAnotherUrl: hasGrants }) };
  });
  if (before) warnOfMove(core, id, before, server);
  return server;
}

function warnOfMove({ log }: Core, provider: string, before: McpServer, after: McpServer): void {
  if (before.issuer !== after.issuer) {
    const fields = { provider, from: before.issuer, to: after.issuer };
    log.warn(fields, "an MCP server has changed its issuer, so everyone must reconnect");
    return;
  }
  for (const endpoint of ["tokenUrl", "revokeUrl"] as const) {
    const [from, to] = [before, after].map((server) => URL.parse(server[endpoint] ?? server.tokenUrl)?.origin);
    if (from !== to) log.warn({ provider, endpoint, from, to }, "an MCP server now has tokens sent to a new host");
  }
}

/** Servers can share an issuer, as Google's do. But one that names another's may be fishing for its tokens. */
async function warnOfSharedIssuer(core: Core, { id }: McpProvider, server: McpServer): Promise<void> {
  const names = [server.issuer, server.issuerAlias, server.authorizeUrl].map((name) => name && withoutSlash(name));
  for (const client of core.clients.values()) {
    if (client.provider.id === id) continue;
    const { issuer, authorizeUrl } = (await withStoredServer(core, client)).provider.oauth;
    if (![issuer, authorizeUrl].some((name) => name && names.includes(withoutSlash(name)))) continue;
    const fields = { provider: id, other: client.provider.id, issuer: server.issuer };
    core.log.warn(fields, "an MCP server names the authorization server of another provider");
  }
}

function isWanted({ mcp }: McpProvider, { issuer }: McpServer): boolean {
  return mcp.issuer === undefined || withoutSlash(mcp.issuer) === withoutSlash(issuer);
}
