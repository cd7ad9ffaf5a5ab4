import type { Core } from "../../../core/core.ts";
import { openIfIntact } from "../../../core/records/sealing.ts";
import type { Grant } from "../../../oauth/grant.ts";
import { cameFrom } from "../../../oauth/origin.ts";
import { counted } from "../../../platforms/slack/views/blocks.ts";
import type { Provider } from "../../../providers/provider.ts";
import { type Finding, findingsOf } from "./finding.ts";

const SAMPLE = 200;

/** A valid client ID or server, but another than before, passes every other check and makes everyone reconnect. */
export async function checkGrants(core: Core, providers: readonly Provider[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  // An MCP server's client is in the database, and not in the settings.
  for (const provider of providers.filter(({ mcp }) => !mcp)) {
    const rows = await core.store.connections.list({ provider: provider.id }, SAMPLE);
    const foreign = rows.filter((row) => {
      const grant = openIfIntact<Grant>(core, "connection", row);
      return grant && !cameFrom(provider, grant);
    });
    if (foreign.length === 0) continue;
    const message = `Of ${counted(rows.length, "connection")} looked at, ${foreign.length} came from another client ID or server than is set now. Their owners must reconnect, unless the settings go back.`;
    findings.push(findingsOf(provider.id)("warn", message));
  }
  return findings;
}
