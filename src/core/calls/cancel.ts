// An MCP client gives up on a call by sending another message, which may reach any instance.

import { fingerprint } from "../../crypto/tokens.ts";
import { parseJson, textAt } from "../../net/json.ts";
import type { ConnectionKey } from "../../owner.ts";
import type { Core } from "../core.ts";
import { approvals } from "../requests/approval-rules.ts";
import { endApproval } from "../requests/approvals.ts";
import type { Caller } from "../requests/caller.ts";
import { textOf } from "./content.ts";
import { denial } from "./denials.ts";
import type { PreparedCall } from "./prepare.ts";

/** This process's calls that have not been sent yet. */
const unsent = new Map<string, Set<AbortController>>();

export interface Cancellable {
  key: string;
  signal: AbortSignal;
  forget(): void;
}

/** Makes a request cancellable, or if the message is a cancellation, carries that out. */
export async function followCancellation(
  core: Core,
  caller: Caller,
  { tenantId, userId, provider }: ConnectionKey,
  { headers, body }: PreparedCall,
): Promise<Cancellable | undefined> {
  const message = parseJson(textOf(body));
  const isCancellation = textAt(message, "method") === "notifications/cancelled";
  const id = isCancellation ? textAt(message, "params", "requestId") : textAt(message, "id");
  if (id === undefined) return undefined;
  const client = [caller.actor, caller.run?.claim ?? "", headers["mcp-session-id"] ?? ""];
  const key = fingerprint("mcp-request", tenantId, userId, provider, ...client, id);
  if (isCancellation) {
    for (const call of unsent.get(key) ?? []) call.abort(denial(core, provider, "cancelled"));
    const asked = core.settings.policy ? await approvals.list(core, caller.person ?? { tenantId, userId }) : [];
    for (const row of asked) await endApproval(core, row, { type: "cancelled", cancelKey: key });
    return undefined;
  }
  const call = new AbortController();
  const calls = unsent.get(key) ?? new Set();
  unsent.set(key, calls.add(call));
  return {
    key,
    signal: call.signal,
    forget: () => void (calls.delete(call) && calls.size === 0 && unsent.delete(key)),
  };
}
