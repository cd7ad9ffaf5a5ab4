// The client for an MCP server. Using a connection takes only the stored record. The server is asked again when
// somebody connects, and when its tokens stop working.

import { hasCode, loggable } from "../../errors.ts";
import type { OAuthClient } from "../../oauth/client.ts";
import { withoutSlash } from "../../oauth/discovery.ts";
import { McpClient } from "../../oauth/mcp-client.ts";
import { discoverMcp, isMcp, type McpProvider, type McpServer } from "../../oauth/mcp-discovery.ts";
import { MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import { changeRecord, readRecord, recordId } from "./mcp-record.ts";
import { ensureRegistered, registrationsAt } from "./mcp-register.ts";

const RECHECK_EVERY_MS = MINUTE;
const rechecks = new WeakMap<Core, Map<string, { at: number; done: Promise<void> }>>();

/** Takes any provider's client as it was declared. One that nobody has connected yet stays so, and owns no grant. */
export async function withStoredServer(core: Core, declared: OAuthClient): Promise<OAuthClient> {
  const { provider, settings } = declared;
  if (!isMcp(provider)) return declared;
  const record = await readRecord(core, provider);
  const { server } = record;
  if (!server || !isWanted(provider, server)) return declared;
  const registrations = registrationsAt(core, provider, settings.redirectUri, server, record);
  return new McpClient(provider, server, registrations, settings, () => void recheck(core, provider));
}

/** Discovers and registers, as far as is needed. Throws `provider_unavailable` or `provider_misconfigured`. */
export async function prepareForConsent(core: Core, { provider, settings }: OAuthClient): Promise<void> {
  if (!isMcp(provider)) return;
  const server = await discover(core, provider).catch(async (error: unknown) => {
    const known = (await readRecord(core, provider)).server;
    if (known && isWanted(provider, known) && hasCode(error, "provider_unavailable")) return known;
    throw error;
  });
  await ensureRegistered(core, provider, server, settings);
}

/** Looks whether the server has moved to another issuer or endpoint, at most once a minute. Never rejects. */
export function recheck(core: Core, provider: McpProvider): Promise<void> {
  const recent = rechecks.get(core) ?? new Map<string, { at: number; done: Promise<void> }>();
  rechecks.set(core, recent);
  const last = recent.get(recordId(provider));
  if (last && core.now() - last.at < RECHECK_EVERY_MS) return last.done;
  const done = core.work.track(discover(core, provider)).then(
    () => {},
    (error: unknown) => core.log.warn({ provider: provider.id, ...loggable(error) }, "discovery failed"),
  );
  recent.set(recordId(provider), { at: core.now(), done });
  return done;
}

async function discover(core: Core, provider: McpProvider): Promise<McpServer> {
  const server = await discoverMcp(provider, core.settings.timeoutMs);
  let before: string | undefined;
  await changeRecord(core, provider, (record) => {
    before = record.server?.issuer;
    return { ...record, server };
  });
  if (before !== undefined && before !== server.issuer) {
    const fields = { provider: provider.id, from: before, to: server.issuer };
    core.log.warn(fields, "an MCP server has changed its issuer, so everyone must reconnect");
  }
  return server;
}

function isWanted({ mcp }: McpProvider, { issuer }: McpServer): boolean {
  return mcp.issuer === undefined || withoutSlash(mcp.issuer) === withoutSlash(issuer);
}
