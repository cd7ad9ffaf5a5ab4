// A call's span, by OpenTelemetry's conventions for MCP and for HTTP clients.

import { parseJson, textAt } from "../../net/json.ts";
import type { Provider } from "../../providers/provider.ts";
import type { SpanPlan } from "../audit/traces.ts";
import { textOf } from "./content.ts";
import type { PreparedCall } from "./prepare.ts";

export function spanOf(provider: Provider, call: PreparedCall): SpanPlan<Response> {
  const message = provider.mcp && call.body !== undefined ? parseJson(textOf(call.body)) : undefined;
  const mcpMethod = asName(textAt(message, "method"));
  const tool = asName(call.tool);
  return {
    name: mcpMethod ? [mcpMethod, tool].join(" ").trim() : `${call.method} ${provider.id}`,
    kind: "CLIENT",
    attributes: {
      "bolt_vault.provider": provider.id,
      "bolt_vault.writes": call.writes,
      "http.request.method": call.method,
      ...(mcpMethod && {
        "mcp.method.name": mcpMethod,
        "mcp.protocol.version": asName(call.headers["mcp-protocol-version"]),
        "jsonrpc.request.id": asName(textAt(message, "id")),
        "gen_ai.tool.name": tool,
        "gen_ai.operation.name": tool && "execute_tool",
      }),
    },
    result: ({ status }) => ({
      "http.response.status_code": status,
      "error.type": status >= 400 ? String(status) : undefined,
    }),
  };
}

/** A model may have written it, so anything that is more than a name is left out. */
function asName(text: string | undefined): string | undefined {
  return text && /^[\w./-]{1,128}$/.test(text) ? text : undefined;
}
