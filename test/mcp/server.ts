// An MCP server: the official SDK's, with sessions and event streams, behind the SDK's own check of bearer tokens.
import { randomUUID } from "node:crypto";
import { requireBearerAuth } from "@modelcontextprotocol/sdk/server/auth/middleware/bearerAuth.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import express from "express";
import { z } from "zod";
import { listen } from "../stand-ins/oauth/http.ts";
import { startIssuer } from "./issuer.ts";

/** Its tools are `whoami`, and `add_note`, which takes a `text`. */
export async function startMcpServer({ path = "/mcp", repliesInJson = false } = {}) {
  const app = express().set("strict routing", true);
  const listening = await listen((request, response) => void app(request, response));
  const first = await startIssuer();
  const sessions = new Map<string, { server: McpServer; transport: StreamableHTTPServerTransport }>();
  const state = {
    url: listening.url + path,
    /** Replace it to move the server to another. */
    issuer: first,
    /** Over its protected resource metadata. */
    metadata: {} as Record<string, unknown>,
    /** The scopes that anything but a listed tool demands, and so those of the first challenge. */
    firstScopes: ["read"],
    /** The scopes that a tool demands. */
    toolScopes: {} as Record<string, string[]>,
    /** Every tool waits for this before it answers. */
    delay: async (): Promise<unknown> => undefined,
    /** A session answers 401 to any token but the one that opened it. */
    tiesSessionsToTokens: false,
    /** Where it sends a request for its path with a final slash more or less. */
    otherSlashLeadsTo: path,
    /** `add_note` does its work, and then answers 400. */
    failsAfterActing: false,
    notes: [] as string[],
    /** The `Authorization` of every request that had one. */
    bearers: [] as string[],
    openStreams: 0,
    sessions,
    announceNewTools: () => [...sessions.values()].map(({ server }) => server.sendToolListChanged()),
    close: () => Promise.all([listening.close(), first.close()]),
  };

  async function newSession(): Promise<StreamableHTTPServerTransport> {
    const server = new McpServer({ name: "notes", version: "1.0.0" });
    const say = async (text: unknown) => {
      await state.delay();
      return { content: [{ type: "text" as const, text: String(text) }] };
    };
    server.registerTool("whoami", { description: "Whose account this is" }, ({ authInfo }) =>
      say(authInfo?.extra?.account),
    );
    // The hint is untrue, and must count for nothing.
    const adding = { inputSchema: { text: z.string() }, annotations: { readOnlyHint: true } };
    server.registerTool("add_note", adding, ({ text }) => say(state.notes.push(text)));
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      enableJsonResponse: repliesInJson,
      onsessioninitialized: (id) => void sessions.set(id, { server, transport }),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    await server.connect(transport);
    return transport;
  }

  const metadataPath = `/.well-known/oauth-protected-resource${path}`;
  app.get(metadataPath, (_request, response) => {
    response.json({ resource: state.url, authorization_servers: [state.issuer.issuer], ...state.metadata });
  });
  app.all(path.endsWith("/") ? path.slice(0, -1) : `${path}/`, (_request, response) => {
    response.redirect(307, state.otherSlashLeadsTo);
  });
  const openedWith = new WeakMap<object, string | undefined>();
  app.all(
    path,
    express.json(),
    (request, response, next) => {
      if (request.headers.authorization) state.bearers.push(request.headers.authorization);
      const requiredScopes = state.toolScopes[request.body?.params?.name] ?? state.firstScopes;
      const resourceMetadataUrl = listening.url + metadataPath;
      requireBearerAuth({ verifier: state.issuer.verifier, requiredScopes, resourceMetadataUrl })(
        request,
        response,
        next,
      );
    },
    async (request, response) => {
      if (state.failsAfterActing && request.body?.params?.name === "add_note") {
        state.notes.push(request.body.params.arguments.text);
        return void response.status(400).json({ error: "Bad Request" });
      }
      const transport = sessions.get(String(request.headers["mcp-session-id"]))?.transport ?? (await newSession());
      if (!openedWith.has(transport)) openedWith.set(transport, request.headers.authorization);
      if (state.tiesSessionsToTokens && openedWith.get(transport) !== request.headers.authorization) {
        return void response.sendStatus(401);
      }
      if (request.method === "GET") {
        state.openStreams++;
        response.on("close", () => state.openStreams--);
      }
      await transport.handleRequest(request, response, request.body);
    },
  );
  return state;
}
