import { clientMetadataUrl } from "../../../core/registry/mcp-register.ts";
import { VaultError } from "../../../errors.ts";
import type { ClientSettings, OAuthClient } from "../../../oauth/client.ts";
import { findSecretMethod, McpClient } from "../../../oauth/mcp-client.ts";
import { discoverMcp, type McpProvider } from "../../../oauth/mcp-discovery.ts";
import { type Finding, findingsOf } from "./finding.ts";

/** Discovers an MCP server, and registers nothing. Gives a client if there are credentials left to check. */
export async function checkMcp(
  publicUrl: string,
  provider: McpProvider,
  settings: ClientSettings,
): Promise<Finding | OAuthClient> {
  const finding = findingsOf(provider.id);
  const server = await discoverMcp(provider, settings.timeoutMs).catch((error: VaultError) => error);
  if (server instanceof VaultError) return finding("fail", server.message);
  const { redirectUri } = settings;
  const { id } = provider.client;
  if (id) {
    const auth = await findSecretMethod(provider, server, settings);
    return new McpClient(provider, server, [{ by: "developer", id, auth }], settings);
  }

  const found = `People will connect at ${new URL(server.issuer).host}`;
  const prefix = provider.id.toUpperCase();
  const documentUrl = server.takesClientMetadata && clientMetadataUrl(publicUrl, provider);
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
