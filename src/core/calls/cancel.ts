// An MCP client gives up on a call by sending another message, which may reach any instance.

import { fingerprint } from "../../crypto/tokens.ts";
import { parseJson, textAt } from "../../net/json.ts";
import type { ConnectionKey, Owner } from "../../owner.ts";
import type { Core } from "../core.ts";
import { approvals } from "../requests/approval-rules.ts";
import { endApproval } from "../requests/approvals.ts";
import type { Caller } from "../requests/caller.ts";
import { textOf } from "./content.ts";
import { denial } from "./denials.ts";
import type { PreparedCall } from "./prepare.ts";

type Abort = (reason: Error) => void;

/** This process's calls that have not been sent yet. */
const unsent = new Map<string, Set<Abort>>();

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
  const client = [caller.actor, caller.run?.claim ?? caller.delegationId ?? "", headers["mcp-session-id"] ?? ""];
  const key = fingerprint("mcp-request", tenantId, userId, provider, ...client, id);
  if (isCancellation) {
    await cancelCalls(core, caller.person ?? { tenantId, userId }, key, denial(core, provider, "cancelled"));
    return undefined;
  }
  const call = new AbortController();
  return { key, signal: call.signal, forget: cancellable(key, (reason) => call.abort(reason)) };
}

/** Until the returned function is called, a cancellation of `key` in this process runs `abort`. */
export function cancellable(key: string, abort: Abort): () => void {
  const calls = unsent.get(key) ?? new Set();
  unsent.set(key, calls.add(abort));
  return () => void (calls.delete(abort) && calls.size === 0 && unsent.delete(key));
}

/** A call that waits for approval at another instance hears of it from its row. */
export async function cancelCalls(core: Core, person: Owner, key: string, reason: Error): Promise<void> {
  for (const abort of unsent.get(key) ?? []) abort(reason);
  const asked = core.settings.policy ? await approvals.list(core, person) : [];
  for (const row of asked) await endApproval(core, row, { type: "cancelled", cancelKey: key });
}
