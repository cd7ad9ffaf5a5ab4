/** As much of an MCP server as a client needs to call a tool. Every tool says that it ran. */
export function answer({ id, method, params }) {
  if (id === undefined) return new Response(null, { status: 202 });
  const serverInfo = { name: "real", version: "1" };
  const hello = { protocolVersion: "2025-11-25", capabilities: { tools: {} }, serverInfo };
  const result = method === "initialize" ? hello : { content: [{ type: "text", text: `ran ${params?.name}` }] };
  return Response.json({ jsonrpc: "2.0", id, result });
}
