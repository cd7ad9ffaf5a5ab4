// Which tools a server has: by the person's own connection, or before they have one, by their tenant's.

import { isSpecType, type Tool } from "@modelcontextprotocol/server";
import type { Core } from "../../core/core.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { VaultError } from "../../errors.ts";
import { textAt } from "../../net/json.ts";
import { type Owner, TEAM } from "../../owner.ts";
import { DAY, MINUTE } from "../../time.ts";
import type { Relay } from "../proxy/relay.ts";
import { Recent } from "./recent.ts";
import type { Upstream } from "./upstream.ts";

const FRESH_MS = MINUTE;
const MAX_PAGES = 50;
const MAX_LIST_CHARS = 2 * 1024 * 1024;
const MAX_KEPT_CHARS = 16 * 1024 * 1024;

/** One for each tenant and server, under the member whose list it is, so that it goes when they do. */
const sharedLists = new Tickets<Tool[]>("tool-list", { lifeMs: 7 * DAY });

export class Catalog {
  readonly #core: Core;
  /** By the connection's ID. */
  readonly #lists = new Recent<{ tools: Tool[]; at: number }>(MAX_KEPT_CHARS);

  constructor(core: Core) {
    this.#core = core;
  }

  /** What a connection's server last listed, however long ago. */
  lastListed(connectionId: string): Tool[] | undefined {
    return this.#lists.get(connectionId)?.tools;
  }

  async list(upstream: Upstream): Promise<Tool[]> {
    const core = this.#core;
    const kept = this.#lists.get(upstream.connectionId);
    if (kept && core.now() - kept.at < FRESH_MS) return kept.tools;
    const { tools, chars } = await fetchList(upstream);
    this.#lists.set(upstream.connectionId, { tools, at: core.now() }, chars);
    const { relay } = upstream;
    const { tenantId, userId = TEAM } = relay.caller;
    if (relay.provider.mcp?.shareTools && userId !== TEAM) {
      await core.work.attempt("sharing a list of tools", () => this.#share(relay, { tenantId, userId }, tools));
    }
    return tools;
  }

  /** Another member's list, where the developer has allowed that. */
  async shared(relay: Relay): Promise<Tool[] | undefined> {
    if (!relay.provider.mcp?.shareTools) return undefined;
    return (await sharedLists.read(this.#core, sharedKey(relay)))?.content;
  }

  async #share(relay: Relay, member: Owner, tools: Tool[]): Promise<void> {
    const core = this.#core;
    const stored = await sharedLists.read(core, sharedKey(relay));
    const isRecent = stored && stored.expiresAt - core.now() > sharedLists.lifeMs - DAY;
    if (isRecent && JSON.stringify(stored.content) === JSON.stringify(tools)) return;
    // They may have been erased while the server answered.
    await relay.caller.verify?.();
    await sharedLists.put(core, member, tools, sharedKey(relay));
  }
}

function sharedKey({ caller, provider }: Relay): string {
  return JSON.stringify([caller.tenantId, provider.id, provider.mcp?.url]);
}

async function fetchList(upstream: Upstream): Promise<{ tools: Tool[]; chars: number }> {
  const tools = new Map<string, Tool>();
  for (let pages = 0, chars = 0, cursor: string | undefined; pages < MAX_PAGES && chars <= MAX_LIST_CHARS; pages++) {
    const page = await upstream.request("tools/list", { cursor });
    chars += JSON.stringify(page).length;
    for (const given of Array.isArray(page.tools) ? page.tools : []) {
      // Tasks and a server's own interfaces do not pass through.
      const { execution: _execution, _meta, ...tool } = Object(given);
      // One malformed tool would make a client refuse every server's.
      if (isSpecType.Tool(tool) && tool.inputSchema.type === "object") tools.set(tool.name, tool);
    }
    cursor = textAt(page, "nextCursor");
    if (!cursor && chars <= MAX_LIST_CHARS) return { tools: [...tools.values()], chars };
  }
  const { id, name } = upstream.relay.provider;
  throw new VaultError("provider_misconfigured", `${name}'s list of tools is over 2 MiB or 50 pages.`, {
    provider: id,
  });
}
