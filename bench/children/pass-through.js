// The least that a gateway on the official SDK does: one constant token, one upstream session, and no checks.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { createMcpHandler, Server } from "@modelcontextprotocol/server";

const { env } = process;
const info = { name: "pass-through", version: "1" };
const upstream = new Client(info);
const requestInit = { headers: { authorization: `Bearer ${env.TOKEN}` } };
await upstream.connect(new StreamableHTTPClientTransport(new URL(env.UPSTREAM), { requestInit }));

const handler = createMcpHandler(() => {
  const server = new Server(info, { capabilities: { tools: {} } });
  server.setRequestHandler("tools/list", () => upstream.listTools());
  server.setRequestHandler("tools/call", ({ params }) =>
    upstream.callTool({ name: params.name, arguments: params.arguments }),
  );
  return server;
});

createServer(async (req, res) => {
  const parsedBody = req.method === "POST" ? await json(req) : undefined;
  const request = new Request(`http://127.0.0.1${req.url}`, { method: req.method, headers: req.headers });
  const response = await handler.fetch(request, { parsedBody });
  res.writeHead(response.status, Object.fromEntries(response.headers));
  for await (const chunk of response.body ?? []) res.write(chunk);
  res.end();
}).listen(Number(env.PORT), "127.0.0.1");
