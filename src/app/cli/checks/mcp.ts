import { clientMetadataUrl, storedClient } from "../../../core/registry/mcp-register.ts";
import { VaultError } from "../../../errors.ts";
import type { ClientSettings, OAuthClient } from "../../../oauth/client.ts";
import { findSecretMethod, McpClient } from "../../../oauth/mcp-client.ts";
import { discoverMcp, type McpProvider } from "../../../oauth/mcp-discovery.ts";
import type { ServeConfig } from "../config.ts";
import { type Finding, findingsOf } from "./finding.ts";
import { lookInto } from "./storage.ts";

/** Discovers an MCP server, and registers nothing. Gives a client if there are credentials left to check. */
export async function checkMcp(
  config: ServeConfig,
  provider: McpProvider,
  settings: ClientSettings,
  storage: Promise<Finding[]>,
): Promise<Finding | OAuthClient> {
  const finding = findingsOf(provider.id);
  const server = await discoverMcp(provider, settings.timeoutMs).catch((error: VaultError) => error);
  if (server instanceof VaultError) return finding("fail", server.message);
  const { redirectUri } = settings;
  const { id } = provider.client;
  if (id) {
    // Only the database knows which issuer the credentials belong to.
    if (!(await storage).some(({ check, status }) => check === "keys" && status === "ok")) {
      return finding("warn", "It answers. Its credentials are tried once the database and the keys are in order.");
    }
    const stored = await lookInto(config, (core) => storedClient(core, provider, server.issuer)).catch(
      (error: VaultError) => error,
    );
    if (stored instanceof VaultError) return finding("fail", stored.message);
    const auth = stored?.auth ?? (await findSecretMethod(provider, server, settings));
    return new McpClient(provider, server, [{ by: "developer", id, auth }], settings);
  }

  const found = `People will connect at ${new URL(server.issuer).host}`;
  const prefix = provider.id.toUpperCase();
  const documentUrl = server.takesClientMetadata && clientMetadataUrl(config.site.publicUrl, provider);
  if (documentUrl) {
    const orElse = `If it cannot, set ${prefix}_CLIENT_METADATA_URL to a public copy, or to false.`;
    return finding("ok", `${found}, which must be able to fetch ${documentUrl}. ${orElse}`);
  }
  const byHand = `the callback URL ${redirectUri}, then set ${prefix}_CLIENT_ID, and ${prefix}_CLIENT_SECRET if it gives one.`;
  if (!server.registerUrl) {
    return finding("fail", `${found}, where the app cannot register itself. Register it there with ${byHand}`);
  }
  const doubt = "which lists a way to register but may keep it for approved apps. Connect once to find out.";
  return finding("warn", `${found}, ${doubt} If it refuses, register the app there with ${byHand}`);
}
