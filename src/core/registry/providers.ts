// Finding a provider. Its settings may depend on the tenant and arrive late, so only its ID and name are known at once.

import { loggable, VaultError } from "../../errors.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { BOT, type ConnectionKey } from "../../owner.ts";
import { actsAsApp, type Provider } from "../../providers/provider.ts";
import type { Core } from "../core.ts";
import type { Purpose } from "./mcp-register.ts";
import { withFreshServer, withStoredServer } from "./mcp-servers.ts";
import { tenantClient } from "./tenant-clients.ts";

/** A provider as the developer passed it. Throws `unknown_provider`. */
export function declared(core: Core, providerId: string): Provider {
  return declaredClient(core, providerId).provider;
}

/**
 * The client that a tenant's grants at a provider belong to, whether or not the tenant may still use it. Where the
 * tenant has no settings, it is one that is open to nobody and sends nothing.
 */
export async function clientFor(
  core: Core,
  { tenantId, userId, provider }: Pick<ConnectionKey, "tenantId" | "provider"> & { userId?: string },
): Promise<OAuthClient> {
  if (userId !== BOT) {
    const client = declaredClient(core, provider);
    if (!client.provider.perTenant && !client.provider.mcp) return client;
    return withStoredServer(core, await configuredClient(core, { tenantId, provider }));
  }
  const { botClient } = core.platform({ tenantId });
  if (botClient) return botClient;
  throw new VaultError("invalid_config", "This bot token rotates. Pass slack.clientId and slack.clientSecret.");
}

/** As `clientFor`, for a grant that is about to be made. An MCP server is discovered and registered with first. */
export async function clientForNewGrant(core: Core, key: Purpose & { provider: string }): Promise<OAuthClient> {
  const client = await configuredClient(core, key);
  requireOffered(client.provider, key.tenantId);
  return withFreshServer(core, client, key);
}

async function configuredClient(core: Core, key: Pick<ConnectionKey, "tenantId" | "provider">): Promise<OAuthClient> {
  const client = declaredClient(core, key.provider);
  return client.provider.perTenant ? tenantClient(core, client.provider, key.tenantId) : client;
}

/** The providers that a tenant may use, and so may be shown. One whose settings cannot be had does not hide the rest. */
export async function offeredTo(core: Core, tenantId: string): Promise<Provider[]> {
  const found = await Promise.all(
    [...core.clients.keys()].map(async (provider) => {
      try {
        return [(await clientFor(core, { tenantId, provider })).provider];
      } catch (error) {
        core.log.error({ tenantId, provider, ...loggable(error) }, "a provider could not be offered");
        return [];
      }
    }),
  );
  return found.flat().filter(({ tenants }) => tenants?.includes(tenantId) ?? true);
}

/** Throws `tenant_not_allowed`. */
export function requireOffered(provider: Provider, tenantId: string): void {
  if (provider.tenants?.includes(tenantId) === false) throw notOpen(provider, tenantId);
}

export function notOpen({ id, name, oauth, perTenant }: Provider, tenantId: string): VaultError {
  const what = actsAsApp(oauth) ? `The app's own ${name} account` : name;
  const remedy = perTenant ? `give ${tenantId} settings for it` : `add ${tenantId} to its tenants`;
  const message = `${what} is not open to this workspace. Whoever runs the app can ${remedy}.`;
  return new VaultError("tenant_not_allowed", message, { provider: id });
}

/** A provider's name for people, or its ID if it is no longer set up. */
export function providerName(core: Core, providerId: string): string {
  return core.clients.get(providerId)?.provider.name ?? providerId;
}

function declaredClient(core: Core, providerId: string): OAuthClient {
  const client = core.clients.get(providerId);
  if (client) return client;
  const known = [...core.clients.keys()].join(", ") || "none";
  throw new VaultError("unknown_provider", `That provider is not set up here. Those that are: ${known}.`);
}
