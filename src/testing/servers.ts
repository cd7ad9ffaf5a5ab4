// An MCP server for the testing kit, from a few functions.

import type { CallToolResult } from "@modelcontextprotocol/server";
import type { ApiHandler } from "./apis.ts";

/** What it gives is the tool's text: a string as it is, and anything else as JSON. */
// biome-ignore lint/suspicious/noExplicitAny: a test's tool says for itself what it takes.
export type TestTool = (args: any, owner: { userId: string }) => unknown;

/** Tools by name, or a handler that speaks MCP itself. */
export type TestServer = ApiHandler | { tools: Record<string, TestTool>; readOnlyTools?: string[] };

export async function serverHandler(server: TestServer, onError: (error: unknown) => void): Promise<ApiHandler> {
  if (typeof server === "function") return server;
  const { createMcpHandler, Server } = await import("@modelcontextprotocol/server");
  const tools = new Map(Object.entries(server.tools));
  const say = (text: string, isError = false): CallToolResult => ({ content: [{ type: "text", text }], isError });
  return (request, owner) =>
    createMcpHandler(() => {
      const mcp = new Server({ name: "test", version: "1" }, { capabilities: { tools: {} } });
      mcp.setRequestHandler("tools/list", () => ({
        tools: [...tools.keys()].map((name) => ({ name, inputSchema: { type: "object" as const } })),
      }));
      mcp.setRequestHandler("tools/call", async ({ params }) => {
        const tool = tools.get(params.name);
        if (!tool) return say(`There is no tool ${params.name}.`, true);
        try {
          const result = await tool(params.arguments ?? {}, owner);
          return say(typeof result === "string" ? result : (JSON.stringify(result) ?? ""));
        } catch (error) {
          onError(error);
          throw error;
        }
      });
      return mcp;
    }).fetch(request);
}

/** One document does for both the server and its issuer. */
export function mcpMetadata(url: string): object {
  return {
    resource: `${url}/mcp`,
    authorization_servers: [url],
    issuer: url,
    authorization_endpoint: `${url}/oauth/authorize`,
    token_endpoint: `${url}/oauth/token`,
    revocation_endpoint: `${url}/oauth/revoke`,
    response_types_supported: ["code"],
    code_challenge_methods_supported: ["S256"],
  };
}
