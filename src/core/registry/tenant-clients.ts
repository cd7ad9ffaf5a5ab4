// A provider for one tenant, from the developer's function. It is asked each time, so a change counts at once.

import { codeOf, hasCode, VaultError } from "../../errors.ts";
import { OAuthClient } from "../../oauth/client.ts";
import type { Provider } from "../../providers/provider.ts";
import { within } from "../../time.ts";
import { type Core, callbackUrl } from "../core.ts";

interface Memory {
  /** By tenant. Kept only so that discovery is not repeated. */
  discovering: Map<string, OAuthClient>;
  warned: Set<string>;
}

const memories = new WeakMap<Core, Memory>();

/** Where a provider's tenants with callback URLs of their own come back. No ID has a hyphen, so no path is taken. */
export function tenantCallbackPath(providerId: string): string {
  return `/oauth/callback/per-tenant/${providerId}`;
}

/**
 * Whether a tenant's callback URL names the tenant. If a tenant runs its own server, a shared one would let that server
 * send the browser on to another tenant's, and then be handed the code (RFC 9700 §4.4).
 */
export function hasOwnCallback(declared: Provider, resolved: Provider): boolean {
  return declared.perTenant?.trustsServers === false && !resolved.oauth.vendorRun;
}

/** Throws `provider_unavailable` if the function fails or hangs, and `provider_misconfigured` for unusable settings. */
export async function tenantClient(core: Core, declared: Provider, tenantId: string): Promise<OAuthClient> {
  const { id } = declared;
  const { publicUrl, timeoutMs } = core.settings;
  const given = await askDeveloper(core, declared, tenantId);
  const provider: Provider = given
    ? { ...given, id, tenantId, tenants: given.tenants ?? [tenantId] }
    : { ...declared, tenantId, tenants: [] };

  const memory = memories.get(core) ?? { discovering: new Map(), warned: new Set() };
  memories.set(core, memory);
  for (const warning of given?.warnings ?? []) {
    if (!memory.warned.has(warning)) core.log.warn({ provider: id }, warning);
    memory.warned.add(warning);
  }
  const key = JSON.stringify([id, tenantId]);
  const earlier = memory.discovering.get(key);
  if (earlier && isSame(earlier.provider, provider)) return earlier;

  const redirectUri = hasOwnCallback(declared, provider)
    ? `${publicUrl}${tenantCallbackPath(id)}?${new URLSearchParams({ tenant: tenantId })}`
    : callbackUrl(publicUrl, id);
  const client = new OAuthClient(provider, { redirectUri, timeoutMs, now: core.now });
  if (provider.oauth.issuer && !provider.oauth.tokenUrl) memory.discovering.set(key, client);
  else memory.discovering.delete(key);
  return client;
}

async function askDeveloper(core: Core, declared: Provider, tenantId: string): Promise<Provider | undefined> {
  const { id, name, perTenant } = declared;
  const about = { provider: id };
  const unusable = (why: string): VaultError =>
    new VaultError("provider_misconfigured", `This workspace's settings for ${name} are unusable. ${why}`, about);
  const unavailable = (code: string): VaultError =>
    new VaultError(
      "provider_unavailable",
      `This workspace's settings for ${name} could not be fetched (${code}). Try again in a moment.`,
      about,
    );
  const asking = async (): Promise<{ given: Provider | undefined }> => ({
    given: await perTenant?.forTenant(tenantId),
  });
  const answer = await within(core.settings.timeoutMs, asking()).catch((error: unknown) => {
    throw hasCode(error, "invalid_config") ? unusable(error.message) : unavailable(codeOf(error));
  });
  if (!answer) throw unavailable("timeout");
  const { given } = answer;
  if (!given) return undefined;
  if (given.oauth && given.api && !given.perTenant) return given;
  throw unusable("The function given to perTenant() must give a called preset, oauth2(), apiToken() or undefined.");
}

function isSame(a: Provider, b: Provider): boolean {
  return JSON.stringify(a) === JSON.stringify(b) && a.client.secret?.reveal() === b.client.secret?.reveal();
}
