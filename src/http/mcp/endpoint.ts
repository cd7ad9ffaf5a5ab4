// /v1/mcp: one MCP server for a delegation's holder. It keeps no session, so any instance can answer any request.

import {
  type CallToolResult,
  createMcpHandler,
  type ProgressNotification,
  Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { cancelCalls, cancellable } from "../../core/calls/cancel.ts";
import type { Core } from "../../core/core.ts";
import { requireLive } from "../../core/delegations/holder.ts";
import { fingerprint } from "../../crypto/tokens.ts";
import { hasCode, VaultError } from "../../errors.ts";
import { type Fields, MAX_JSON_DEPTH, parseJson, surveyJson, textAt } from "../../net/json.ts";
import { PRIVATE } from "../exchange.ts";
import { type ApiRoute, unauthorized } from "../proxy/api.ts";
import { noteMcpMessage } from "../proxy/json-rpc.ts";
import { forbidden, type Refused, refusalFor, requireMethod } from "../proxy/refusals.ts";
import { Watch } from "../proxy/watch.ts";
import { type Holder, Tools } from "./tools.ts";
import { IMPLEMENTATION } from "./upstream.ts";

interface Context extends Holder {
  watch: Watch;
  overLimit: Refused | undefined;
}

const SERVER_OPTIONS = {
  capabilities: { tools: {} },
  instructions:
    "These tools act as the person who asked, who may first be asked to connect an account or approve a call. If a tool says to make the same call again, do so, with the same arguments. Only tools are served here: a server's resources and prompts are at /v1/proxy/<id>, with the same token.",
};
const PROTOCOL_HEADERS = /^(accept|content-type|mcp-.*)$/;

export function mcpEndpoint(core: Core): ApiRoute {
  const tools = new Tools(core);
  const { origin, href } = new URL(core.settings.publicUrl);
  const contexts = new WeakMap<object, Context>();
  const handler = createMcpHandler(({ requestInfo }) => {
    const context = contexts.get(Object(requestInfo)) as Context;
    const server = new Server(IMPLEMENTATION, SERVER_OPTIONS);
    server.setRequestHandler("tools/list", async () => ({ tools: await core.work.track(tools.list(context)) }));
    server.setRequestHandler("tools/call", ({ params }, { mcpReq }) =>
      core.work.track(core.work.step(() => callTool(core, tools, context, params, mcpReq))),
    );
    return server;
  });

  return async ({ delegation, exchange, log, overLimit, read }) => {
    const { req, res } = exchange;
    if (!delegation) throw unauthorized("This address takes a delegation's token. POST /v1/delegations gives one.");
    if ((req.headers.origin ?? origin) !== origin) throw forbidden("A page of another site may not call this address.");
    requireMethod(exchange, ["POST"]);
    const bytes = await read(true);
    noteMcpMessage(exchange, bytes);
    const text = String(bytes);
    const parsedBody = surveyJson(text).isTooDeep ? undefined : parseJson(text);
    if (typeof parsedBody !== "object" || Array.isArray(parsedBody)) {
      const message = `Send one JSON-RPC message, nested ${MAX_JSON_DEPTH} deep at most.`;
      throw new VaultError("invalid_argument", message);
    }
    const method = textAt(parsedBody, "method");
    if (method === "notifications/cancelled") {
      const key = cancelKeyOf(delegation.id, textAt(parsedBody, "params", "requestId"));
      await cancelCalls(core, delegation.owner, key, new VaultError("call_denied", "That call was cancelled."));
    }
    if (overLimit && method !== "tools/call") throw overLimit;

    const watch = new Watch(core, exchange, () => requireLive(core, delegation));
    // A call that is ended still has its result to give, which says why. Any other stream just closes.
    const isListening = method === "subscriptions/listen";
    if (isListening) watch.endAtShutdown();
    const headers = Object.entries(req.headers).flatMap(([name, value]): [string, string][] =>
      PROTOCOL_HEADERS.test(name) ? [[name, String(value)]] : [],
    );
    const request = new Request(href, { method: "POST", headers, signal: isListening ? watch.signal : null });
    contexts.set(request, { delegation, log, watch, overLimit });
    // A request that nothing holds is collected, and then its signal no longer follows ours.
    if (isListening) res.signal.addEventListener("abort", () => contexts.delete(request));
    const response = await handler.fetch(request, { parsedBody });
    const type = response.headers.get("content-type");
    const body = type === "text/event-stream" ? response.body : await response.text();
    const streaming = typeof body === "object" && { "x-accel-buffering": "no" };
    res.send(response.status, { ...PRIVATE, ...(type && { "content-type": type }), ...streaming }, body || undefined);
  };
}

/** Never rejects. A denial or a failure is a result that the model reads, and no error that would end its session. */
async function callTool(
  core: Core,
  tools: Tools,
  context: Context,
  params: { name: string; arguments?: Fields; _meta?: { progressToken?: string | number } },
  { id, notify }: ServerContext["mcpReq"],
): Promise<CallToolResult> {
  const { delegation, log, watch, overLimit } = context;
  const { name, arguments: args = {}, _meta: { progressToken } = {} } = params;
  const cancelKey = cancelKeyOf(delegation.id, String(id));
  const forget = cancellable(cancelKey, (reason) => watch.end(reason));
  const passOn = ({ progress, total, message }: Fields): void => {
    const update = { progressToken, progress, total, message } as ProgressNotification["params"];
    notify({ method: "notifications/progress", params: update }).catch(Boolean);
  };
  try {
    if (overLimit) throw overLimit;
    const onProgress = progressToken === undefined ? undefined : passOn;
    return await tools.call(context, { name, args, signal: watch.signal, cancelKey, onProgress });
  } catch (error) {
    const { status, code, message, cause } = refusalFor(error);
    // The message may be a server's own, and quote what the person wrote.
    if (!watch.signal.aborted && !hasCode(error, "needs_connection", "call_denied")) {
      log.warn({ error: code, ...cause }, "a tool call failed");
      core.metrics.httpFailures.inc({ route: "api", status, code });
    }
    return { content: [{ type: "text", text: message }], isError: true };
  } finally {
    forget();
  }
}

function cancelKeyOf(delegationId: string, requestId = ""): string {
  return fingerprint("mcp-request", delegationId, requestId);
}
