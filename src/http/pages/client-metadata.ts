import type { Core } from "../../core/core.ts";
import { clientMetadataPath } from "../../core/registry/mcp-register.ts";
import { isMcp } from "../../oauth/mcp-discovery.ts";
import { clientMetadata } from "../../oauth/mcp-registration.ts";
import { type Route, sendJson } from "../exchange.ts";

/** A client ID metadata document for each MCP server that may use one. Its authorization server fetches it. */
export function clientMetadataRoutes(core: Core): Route[] {
  return [...core.clients.values()].flatMap(({ provider, settings }): Route[] => {
    if (!isMcp(provider) || provider.client.id || provider.mcp.clientMetadataUrl === false) return [];
    const path = clientMetadataPath(provider.id);
    const clientId = provider.mcp.clientMetadataUrl ?? core.settings.publicUrl + path;
    const document = { client_id: clientId, ...clientMetadata(settings.redirectUri) };
    return [{ method: "GET", path, handle: ({ res }) => sendJson(res, 200, document) }];
  });
}
