// Who the vault is at an MCP server's issuer: the developer's client, or else a metadata document, or else a dynamic
// registration. That is made once for all instances, and is never dropped while a grant may depend on it.

import { isLoopback } from "../../net/address.ts";
import type { ClientSettings } from "../../oauth/client.ts";
import { unreachable, unusable } from "../../oauth/discovery.ts";
import { McpClient } from "../../oauth/mcp-client.ts";
import type { McpProvider, McpServer } from "../../oauth/mcp-discovery.ts";
import { type Registration, register } from "../../oauth/mcp-registration.ts";
import { HOUR, MINUTE, poll, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import { changeRecord, type McpRecord, readRecord } from "./mcp-record.ts";

const MAX_REGISTRATIONS = 50;
/** A registration this new is not doubted, so a server that disowns every client gets few new ones. */
const TRUSTED_FOR_MS = 10 * MINUTE;
const LOOK_EVERY_MS = 100;

export function clientMetadataPath(providerId: string): string {
  return `/oauth/client/${providerId}.json`;
}

/**
 * The ID that our metadata document gives this provider, if it can have one. Each has its own: under a shared ID, one
 * server could send the browser on to another with its own callback, and be handed the code (RFC 9700 §4.4).
 */
export function clientMetadataUrl(publicUrl: string, { id, tenantId, mcp }: McpProvider): string | undefined {
  if (mcp.clientMetadataUrl !== undefined) return mcp.clientMetadataUrl || undefined;
  const isReachable =
    publicUrl.startsWith("https:") && (!isLoopback(new URL(publicUrl)) || isLoopback(new URL(mcp.url)));
  return isReachable && tenantId === undefined ? publicUrl + clientMetadataPath(id) : undefined;
}

/** The clients whose grants work at the server's issuer, with the one that today's settings call for first. */
export function registrationsAt(
  core: Core,
  provider: McpProvider,
  redirectUri: string,
  server: McpServer,
  { registrations }: McpRecord,
): Registration[] {
  const usable = registrations.filter(
    ({ by, id, issuer }) => issuer === server.issuer && (by !== "developer" || id === provider.client.id),
  );
  const current = usable.find((one) => fits(core, provider, redirectUri, one));
  return current ? [current, ...usable.filter((one) => one !== current)] : usable;
}

function fits(core: Core, provider: McpProvider, redirectUri: string, registration: Registration): boolean {
  const { by, id, secretExpiresAt = Number.POSITIVE_INFINITY } = registration;
  if (provider.client.id) return by === "developer" && id === provider.client.id;
  if (by === "developer" || registration.redirectUri !== redirectUri) return false;
  if (by === "document") return id === clientMetadataUrl(core.settings.publicUrl, provider);
  return secretExpiresAt > core.now() + HOUR;
}

/** Throws `provider_unavailable` or `provider_misconfigured`. */
export async function ensureRegistered(
  core: Core,
  provider: McpProvider,
  server: McpServer,
  settings: ClientSettings,
): Promise<void> {
  const { redirectUri } = settings;
  const { issuer } = server;
  const currentIn = ({ registrations }: McpRecord): Registration | undefined =>
    registrations.find((one) => one.issuer === issuer && fits(core, provider, redirectUri, one));
  const record = await readRecord(core, provider);
  const current = currentIn(record);
  if (current) {
    const isTrusted = current.by !== "registration" || core.now() - (record.registeredAt ?? 0) < TRUSTED_FOR_MS;
    if (isTrusted || !(await new McpClient(provider, server, [current], settings).isForgotten())) return;
  }

  const { id } = provider.client;
  const earlier = record.registrations.find((one) => one.by === "developer" && one.id === id);
  if (earlier && provider.mcp.issuer === undefined) {
    const next = "Nothing was sent there. If the move is real, set its issuer, and a client that is registered there.";
    throw unusable(provider, `now names another authorization server than its client ID belongs to. ${next}`);
  }
  const documentUrl = server.takesClientMetadata ? clientMetadataUrl(core.settings.publicUrl, provider) : undefined;
  const knownId = id || documentUrl;
  if (knownId) return keep(core, provider, { by: id ? "developer" : "document", issuer, redirectUri, id: knownId });
  await registerOnce(
    core,
    provider,
    server,
    settings,
    (now) => now.registeredAt !== record.registeredAt && !!currentIn(now),
  );
}

async function registerOnce(
  core: Core,
  provider: McpProvider,
  server: McpServer,
  { redirectUri, timeoutMs }: ClientSettings,
  isDone: (record: McpRecord) => boolean,
): Promise<void> {
  const leaseMs = timeoutMs + 5 * SECOND;
  const takeLease = (record: McpRecord): McpRecord | undefined =>
    isDone(record) || (record.leaseUntil ?? 0) > core.now()
      ? undefined
      : { ...record, leaseUntil: core.now() + leaseMs };
  const turn = await poll(LOOK_EVERY_MS, async (waitedMs) => {
    if (await changeRecord(core, provider, takeLease)) return "ours";
    if (isDone(await readRecord(core, provider))) return "done";
    if (waitedMs > leaseMs || core.work.stopping) throw unreachable(provider, "timeout");
  });
  if (turn === "done") return;
  try {
    await keep(core, provider, await register(provider, server, redirectUri, timeoutMs));
  } catch (error) {
    await changeRecord(core, provider, (record) => ({ ...record, leaseUntil: undefined }));
    throw error;
  }
}

async function keep(core: Core, provider: McpProvider, registration: Registration): Promise<void> {
  const { by, issuer, id } = registration;
  await changeRecord(core, provider, ({ server, registrations, registeredAt = 0 }) => {
    const others = registrations.filter((one) => one.issuer !== issuer || one.id !== id);
    return {
      server,
      registrations: [registration, ...others].slice(0, MAX_REGISTRATIONS),
      // It always moves, which is how those who wait can tell.
      registeredAt: Math.max(core.now(), registeredAt + 1),
    };
  });
  core.log.info({ provider: provider.id, issuer, by }, "became a client of an MCP server");
}
