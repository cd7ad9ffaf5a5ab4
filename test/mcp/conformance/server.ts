// Runs the suite's server scenarios for tools through /v1/mcp. The suite can send no token and wants its tools under
// fixed names, so a shim in front adds the token and the prefix. Name scenarios as arguments to run only those.
import { execFile } from "node:child_process";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { createTestVault } from "../../../src/testing/index.ts";
import { listen } from "../../stand-ins/oauth/http.ts";

const CALLS = ["simple-text", "image", "audio", "embedded-resource", "mixed-content", "error", "with-progress"];
const COMMON = ["tools-list", ...CALLS.map((kind) => `tools-call-${kind}`), "dns-rebinding-protection"];
const SCENARIOS = {
  "2026-07-28": [...COMMON, "server-sse-multiple-streams"],
  "2025-11-25": [...COMMON, "server-initialize", "ping"],
};
const PREFIX = "suite__";
const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const say = (text: string) => ({ type: "text" as const, text });
const image = {
  type: "image" as const,
  mimeType: "image/png",
  data: "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8DwHwAFBQIAX8jx0gAAAABJRU5ErkJggg==",
};
const audio = {
  type: "audio" as const,
  mimeType: "audio/wav",
  data: "UklGRiYAAABXQVZFZm10IBAAAAABAAEAQB8AAAB9AAACABAAZGF0YQIAAAA=",
};
const resource = {
  type: "resource" as const,
  resource: { uri: "test://embedded", mimeType: "text/plain", text: "Embedded" },
};
const RESULTS = {
  test_simple_text: { content: [say("This is a simple text response for testing.")] },
  test_image_content: { content: [image] },
  test_audio_content: { content: [audio] },
  test_embedded_resource: { content: [resource] },
  test_multiple_content_types: { content: [say("Several kinds:"), image, resource] },
  test_error_handling: { content: [say("This tool always fails.")], isError: true },
  test_tool_with_progress: { content: [say("Done.")] },
};

const upstream = createMcpHandler(() => {
  const server = new McpServer({ name: "suite", version: "1" });
  for (const [name, result] of Object.entries(RESULTS)) {
    server.registerTool(name, { description: name }, async ({ mcpReq: { _meta, notify } }) => {
      const progressToken = _meta?.progressToken;
      for (const progress of progressToken === undefined ? [] : [0, 50, 100]) {
        await notify({ method: "notifications/progress", params: { progressToken, progress, total: 100 } });
      }
      return result;
    });
  }
  return server;
});
const kit = await createTestVault({ servers: { suite: (request) => upstream.fetch(request) } });
await kit.person("U1").connect("suite");
const delegation = await kit.vault.delegate({ tenantId: kit.tenantId, userId: "U1", providers: ["suite"] });

const shim = await listen(async (req, res) => {
  const headers = new Headers(req.headers as Record<string, string>);
  if (headers.get("mcp-name")?.startsWith("test_")) headers.set("mcp-name", PREFIX + headers.get("mcp-name"));
  if (headers.get("origin") === shim.url) headers.set("origin", new URL(delegation.mcpUrl).origin);
  headers.delete("content-length");
  const body = (await text(req)).replace('"name":"test_', `"name":"${PREFIX}test_`) || undefined;
  const response = await delegation.fetch(delegation.mcpUrl, { method: req.method, headers, body });
  res.writeHead(response.status, Object.fromEntries(response.headers)).flushHeaders();
  for await (const chunk of response.body ?? []) res.write(Buffer.from(chunk).toString().replaceAll(PREFIX, ""));
  res.end();
});

function run(revision: string, scenario: string): Promise<boolean> {
  const suite = here("node_modules/@modelcontextprotocol/conformance/dist/index.js");
  const args = [suite, "server", "--url", `${shim.url}/mcp`, "--scenario", scenario, "--spec-version", revision];
  return new Promise((resolve) => {
    execFile(here("node_modules/.bin/node"), args, (error, stdout, stderr) => {
      const hasPassed = !error && /Passed: (\d+)\/\1, 0 failed, 0 warnings/.test(stdout + stderr);
      console.log(hasPassed ? `pass  ${revision} ${scenario}` : `FAIL  ${revision} ${scenario}\n${stdout}${stderr}`);
      resolve(hasPassed);
    });
  });
}

const named = process.argv.slice(2);
for (const [revision, scenarios] of Object.entries(SCENARIOS)) {
  const results: boolean[] = [];
  for (const scenario of named.length > 0 ? named : scenarios) results.push(await run(revision, scenario));
  console.log(`${results.filter(Boolean).length} of ${results.length} server scenarios of ${revision} pass.`);
  if (!results.every(Boolean)) process.exitCode = 1;
}
await Promise.all([shim.close(), kit.close()]);
