import type { McpProvider } from "../../oauth/mcp-discovery.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { requireOrigin } from "../refresh/connection-state.ts";
import { recheck } from "../registry/mcp-servers.ts";
import { clientFor } from "../registry/providers.ts";

/** An MCP server that turns a token down may have moved to another issuer. Throws `needs_connection` if so. */
export async function requireSameIssuer(core: Core, provider: McpProvider, opened: OpenedConnection): Promise<void> {
  await recheck(core, provider);
  requireOrigin((await clientFor(core, opened.row)).provider, opened);
}
