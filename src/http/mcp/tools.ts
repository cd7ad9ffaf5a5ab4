// The tools of one delegation: every provider's, in one flat list.

import type { CallToolResult, Tool } from "@modelcontextprotocol/server";
import type { Core } from "../../core/core.ts";
import { holderOf, type StoredDelegation } from "../../core/delegations/holder.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { hasCode, loggable, VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { type Fields, parseJson } from "../../net/json.ts";
import { TEAM } from "../../owner.ts";
import { SECOND, within } from "../../time.ts";
import { auditRefusal } from "../proxy/refusals.ts";
import { Relay } from "../proxy/relay.ts";
import { Catalog } from "./catalog.ts";
import { exposedName, isHashed, prefixOf } from "./names.ts";
import { callRest, requestTool } from "./rest.ts";
import { headerValue, requestOf, Sessions, Upstream } from "./upstream.ts";

/** The OpenAI Agents SDK gives a listing five seconds. */
const LISTING_LIMIT_MS = 3 * SECOND;
const MAX_SESSIONS = 10_000;

export interface Holder {
  delegation: StoredDelegation;
  log: Logger;
}

export interface ToolCall {
  name: string;
  args: Fields;
  signal: AbortSignal;
  cancelKey: string;
  onProgress?(progress: Fields): void;
}

export class Tools {
  readonly #core: Core;
  readonly #catalog: Catalog;
  readonly #sessions = new Sessions(MAX_SESSIONS);

  constructor(core: Core) {
    this.#core = core;
    this.#catalog = new Catalog(core);
  }

  /** Asks nobody anything. A provider that is slow or fails costs only its own tools. */
  async list(holder: Holder): Promise<Tool[]> {
    const lists = holder.delegation.content.providers.map(async (provider) => {
      let known: Tool[] = [];
      const listing = this.#listOne(holder, provider, (better) => (known = better)).catch((error: unknown) =>
        holder.log.warn(
          { provider, error: hasCode(error, "provider_unavailable") ? error.code : loggable(error).error },
          "a provider's tools were not listed",
        ),
      );
      await within(LISTING_LIMIT_MS, listing);
      return known;
    });
    return (await Promise.all(lists)).flat();
  }

  /** Throws whatever the model is to be told in place of a result. */
  async call({ delegation, log }: Holder, call: ToolCall): Promise<CallToolResult> {
    const core = this.#core;
    const [, prefix, kind = "", tool = ""] =
      /^(.+?)(__)(.+)$/s.exec(call.name) ?? /^(.+)_(tools|call|request)$/.exec(call.name) ?? [];
    const provider = delegation.content.providers.find((id) => prefixOf(id) === prefix);
    if (!provider) throw noSuchTool();
    const caller = Object.assign(holderOf(core, delegation, log), { cancelKey: call.cancelKey });
    try {
      const relay = await Relay.to(core, caller, provider, delegation.content);
      if ((kind === "request") === Boolean(relay.provider.mcp)) throw noSuchTool();
      if (kind === "request") return await callRest(relay, call.args, call.signal);
      if (kind === "call") return await this.#callServer(relay, { ...call, ...namedCall(provider, call.args) });
      if (kind === "__" && !isHashed(call.name)) return await this.#callServer(relay, { ...call, name: tool });
      const upstream = await this.#upstream(relay, call.signal, kind === "tools" ? undefined : call);
      const tools = allowed(relay, await this.#catalog.list(upstream));
      if (kind === "tools") return { content: [{ type: "text", text: JSON.stringify(tools) }] };
      const meant = tools.find(({ name }) => exposedName(provider, name) === call.name);
      if (!meant) throw noSuchTool();
      return await this.#callServer(relay, { ...call, name: meant.name });
    } catch (error) {
      auditRefusal(core, caller, { ...delegation.owner, provider }, error);
      throw error;
    }
  }

  /** Tells `found` of each better list, since its caller may not wait for the best. */
  async #listOne({ delegation, log }: Holder, id: string, found: (tools: Tool[]) => void): Promise<void> {
    const core = this.#core;
    const silent = (userId: string): Promise<Relay> => {
      const caller: Caller = {
        ...holderOf(core, delegation, log),
        userId,
        reconnect: undefined,
        beforeAsking: askNobody,
      };
      return Relay.to(core, caller, id, delegation.content);
    };
    const own = await silent(delegation.owner.userId);
    const { provider } = own;
    if (provider.tenants?.includes(delegation.owner.tenantId) === false) return;
    if (!provider.mcp) return found([requestTool(provider, delegation.content.readOnly)]);
    const show = (tools: Tool[] | undefined): void => found(serverTools(own, tools));
    show(undefined);
    const listBy = async (relay: Relay): Promise<boolean> => {
      try {
        const upstream = await this.#upstream(relay, AbortSignal.timeout(core.settings.timeoutMs));
        const last = this.#catalog.lastListed(upstream.connectionId);
        if (last) show(last);
        show(await this.#catalog.list(upstream));
        return true;
      } catch (error) {
        if (hasCode(error, "needs_connection")) return false;
        throw error;
      }
    };
    if ((await listBy(own)) || delegation.content.mayBeGuest) return;
    show(await this.#catalog.shared(own));
    await listBy(await silent(TEAM));
  }

  async #upstream(relay: Relay, signal: AbortSignal, call?: Pick<ToolCall, "name" | "args">): Promise<Upstream> {
    const purpose = call && requestOf({ method: "tools/call", params: { name: call.name, arguments: call.args } });
    return new Upstream(relay, await relay.open(signal, purpose), this.#sessions, signal);
  }

  async #callServer(relay: Relay, { name, args, signal, onProgress }: ToolCall): Promise<CallToolResult> {
    // Before anyone is asked to connect for it.
    const refusal = refusalOf(relay, name);
    if (refusal) throw refusal;
    const upstream = await this.#upstream(relay, signal, { name, args });
    const listed = (await upstream.isStateless()) ? await this.#catalog.list(upstream) : undefined;
    const find = (tools: Tool[] = []): Tool | undefined => tools.find((tool) => tool.name === name);
    relay.caller.toolTitle = () => {
      const tool = find(this.#catalog.lastListed(upstream.connectionId));
      return tool?.title ?? tool?.annotations?.title;
    };
    const headers = Object.fromEntries(parameterHeaders(find(listed)?.inputSchema, args));
    const result = await upstream.request("tools/call", { name, arguments: args }, { headers, onProgress });
    if ((result.resultType ?? "complete") !== "complete") {
      const message = `${relay.provider.name} asked a question of its own, which cannot be passed on. Try another way.`;
      throw new VaultError("provider_misconfigured", message);
    }
    const { content = [], structuredContent, isError } = result;
    // The SDK checks its shape on the way out.
    return { content, structuredContent, isError } as CallToolResult;
  }
}

/** `<id>_call` stays when the list becomes known, since a model that has been told of it may still use it. */
function serverTools(relay: Relay, tools: Tool[] | undefined): Tool[] {
  const { id, name } = relay.provider;
  const prefix = prefixOf(id);
  const list: Tool = {
    name: `${prefix}_tools`,
    description: `Lists the tools of ${name}, for ${prefix}_call. The person is asked to connect ${name} if they have not, so use it only when you need ${name}.`,
    inputSchema: { type: "object", properties: {} },
  };
  const call: Tool = {
    name: `${prefix}_call`,
    description: `Calls one of the tools of ${name} by its name.`,
    inputSchema: {
      type: "object",
      properties: { name: { type: "string" }, arguments: { type: "object", additionalProperties: true } },
      required: ["name"],
    },
  };
  const own = tools && allowed(relay, tools).map((tool) => ({ ...tool, name: exposedName(id, tool.name) }));
  return [...(own ?? [list]), call];
}

function namedCall(provider: string, given: Fields): Pick<ToolCall, "name" | "args"> {
  // A model often writes JSON as a string.
  const args = typeof given.arguments === "string" ? parseJson(given.arguments) : (given.arguments ?? {});
  if (typeof given.name === "string" && typeof args === "object" && args && !Array.isArray(args)) {
    return { name: given.name, args: args as Fields };
  }
  const message = `Give the tool's \`name\` as ${prefixOf(provider)}_tools lists it, and its \`arguments\` as an object.`;
  throw new VaultError("invalid_argument", message);
}

function refusalOf(relay: Relay, name: string): Error | undefined {
  return relay.refusalOf(requestOf({ method: "tools/call", params: { name } }));
}

function allowed(relay: Relay, tools: Tool[]): Tool[] {
  return tools.filter(({ name }) => !refusalOf(relay, name));
}

/** The arguments that a tool's schema wants repeated in headers, under the stateless revision. */
function parameterHeaders(schema: unknown, value: unknown): [string, string][] {
  const { "x-mcp-header": header, properties = {} } = Object(schema);
  if (value === undefined || value === null) return [];
  if (typeof value !== "object")
    return header ? [[`mcp-param-${header}`.toLowerCase(), headerValue(String(value))]] : [];
  return Object.entries(properties).flatMap(([name, inner]) => parameterHeaders(inner, Reflect.get(value, name)));
}

async function askNobody(): Promise<never> {
  throw new VaultError("call_denied", "Listing tools asks nobody for approval.", { denial: "nobody_to_ask" });
}

function noSuchTool(): VaultError {
  return new VaultError("invalid_argument", "There is no such tool here. Use one of those that are listed.");
}
