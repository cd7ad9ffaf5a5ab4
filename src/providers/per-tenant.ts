import { demand, readOptions } from "./options.ts";
import type { Provider } from "./provider.ts";

export interface PerTenantOptions {
  /** What people see where no tenant's own name is at hand. Default: the ID, with a capital. */
  name?: string;
  /**
   * Gives every tenant the one callback URL, as an app that they all share may need. Any tenant's server can then
   * obtain codes that another's issued, so use it only where no tenant runs, or can read, a server that it names.
   */
  trustTenantServers?: boolean;
}

/**
 * A provider whose host or OAuth app differs by tenant. `forTenant` is called at each use, so keep it quick. It gives
 * undefined for a tenant that has no settings, and should throw if it cannot tell. Throws `invalid_config`.
 */
export function perTenant<const Id extends string>(
  id: Id,
  forTenant: (tenantId: string) => Provider | undefined | Promise<Provider | undefined>,
  options: PerTenantOptions = {},
): Provider<Id> {
  demand(
    typeof id === "string" && typeof forTenant === "function",
    'perTenant() takes an ID and a function, as in perTenant("zendesk", async (tenantId) => zendesk({ … })).',
  );
  const { kind, name, warnings, trustTenantServers } = readOptions("perTenant", options);
  return {
    id,
    kind,
    name: name ?? id.charAt(0).toUpperCase() + id.slice(1),
    warnings,
    perTenant: { forTenant, trustsServers: trustTenantServers === true },
    // It has no address of its own, so no token can be sent on its word.
    api: {},
    oauth: { grant: "authorization_code", scopes: [] },
    client: { id: "" },
  };
}
