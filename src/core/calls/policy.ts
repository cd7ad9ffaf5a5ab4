// The developer's say over every call that comes through the door.

import { loggable, VaultError } from "../../errors.ts";
import { type ConnectionKey, TEAM } from "../../owner.ts";
import { within } from "../../time.ts";
import type { Caller } from "../access/access.ts";
import type { Core } from "../core.ts";
import { findConnection, type OpenedConnection } from "../records/connections.ts";
import { providerName } from "../registry/providers.ts";
import { askApproval, type Question } from "../requests/approval.ts";
import { noteWrite, requestsBehind } from "../requests/running.ts";

/** One call, as a policy sees it, with its connection's owner. */
export type PolicyCall = { tenantId: string; provider: string } & (
  | { userId: string; team?: undefined }
  | { team: true; userId?: undefined }
) & {
    /** The ID of the person who acted, `job`, `key:<id>` for the HTTP API, or `slack` for an event in which nobody did. */
    actor: string;
    /** Where the person asked. */
    channelId: string | undefined;
    /** In upper case. `TOKEN` when the token itself is taken, and then `url` is the API's base. */
    method: string;
    url: string;
    writes: boolean;
    /** The name of an MCP tool that is being called. */
    tool?: string;
  };

export type Policy = (call: PolicyCall) => "allow" | "deny" | "ask" | PromiseLike<"allow" | "deny" | "ask">;

export interface Intent extends Pick<Question, "method" | "url" | "overrides"> {
  writes: boolean;
  tool?: string;
  body?: Question["body"];
  signal?: AbortSignal | null;
}

const DENIALS = {
  policy: "This app's policy does not allow that call.",
  policy_failed: "This app's policy failed, so the call is not allowed. Whoever runs the app can find why in its log.",
  nobody_to_ask: "That call needs a person's approval, and there is nobody who can be asked.",
  too_many: "That call needs approval, and too many others are waiting for theirs.",
  denied: "The person denied that call.",
  limit: "That call was not approved within five minutes.",
  shutdown: "The app is restarting, so that call could not wait for approval. Ask again.",
  reconnected: "The connection changed while that call waited for approval. Ask again.",
};
type Denial = keyof typeof DENIALS;

/** Resolves if the call may be sent. Throws `call_denied`, or the reason of an aborted signal. */
export async function permit(
  core: Core,
  policy: Policy,
  caller: Caller,
  opened: OpenedConnection,
  intent: Intent,
): Promise<void> {
  const { tenantId, userId, provider } = opened.row;
  const key = { tenantId, userId, provider };
  const verdict = await consult(core, policy, caller, key, intent);
  const denial = verdict === "ask" ? await ask(core, caller, opened, intent) : verdict;
  if (denial === "allow") return;
  // A person's own answer is audited where it is given.
  // Its owner may have been erased while it waited, and must not be named again.
  if (denial !== "denied" && (verdict !== "ask" || (await findConnection(core, key))))
    core.audit.record("call_denied", key, { actor: caller.actor, detail: denial, log: caller.log });
  throw new VaultError("call_denied", `${DENIALS[denial]} Nothing was sent to ${providerName(core, provider)}.`, {
    provider,
  });
}

async function consult(
  core: Core,
  policy: Policy,
  caller: Caller,
  { userId, ...rest }: ConnectionKey,
  intent: Intent,
): Promise<Denial | "allow" | "ask"> {
  const { actor, channelId, log } = caller;
  const { method, url, writes, tool } = intent;
  const owner = userId === TEAM ? { ...rest, team: true as const } : { ...rest, userId };
  try {
    const given = policy({ ...owner, actor, channelId, method, url, writes, ...(tool !== undefined && { tool }) });
    const verdict = typeof given === "string" ? given : await within(core.settings.timeoutMs, Promise.resolve(given));
    if (verdict === "allow" || verdict === "ask") return verdict;
    if (verdict === "deny") return "policy";
    log.error({ provider: rest.provider }, 'the policy must give "allow", "deny" or "ask", within providerTimeoutMs');
  } catch (error) {
    log.error({ provider: rest.provider, ...loggable(error) }, "the policy threw");
  }
  return "policy_failed";
}

async function ask(
  core: Core,
  caller: Caller,
  { row, grant }: OpenedConnection,
  intent: Intent,
): Promise<Denial | "allow"> {
  const { tenantId, userId, teamId, provider } = row;
  const forTeam = userId === TEAM;
  const approver = caller.approver ?? (forTeam ? undefined : await core.approverFor?.({ tenantId, userId, teamId }));
  if (!approver) return "nobody_to_ask";
  const { method, url, overrides, tool, body, signal } = intent;
  const about = { service: providerName(core, provider), account: grant.account?.name, forTeam };
  const question = { ...about, actor: caller.approver ? undefined : caller.actor, method, url, overrides, tool, body };
  // Whatever the answer, a replay would put the question again, so asking counts as a write that is never retracted.
  const requests = requestsBehind(caller.request);
  await noteWrite(requests, caller);
  const asking = askApproval(core, approver, { tenantId, userId, provider }, question, signal);
  for (const request of requests) request.noteWait(asking);
  const outcome = await asking.catch((error: unknown) => {
    if (error instanceof VaultError) throw error;
    caller.log.warn({ provider, ...loggable(error) }, "a request for approval was not delivered");
    return "nobody_to_ask" as const;
  });
  signal?.throwIfAborted();
  if (outcome === "aborted" || outcome === "connected") return "limit";
  if (outcome !== "approved") return outcome;
  // The person approved it for the account that they were shown.
  const now = await findConnection(core, row);
  return now && now.id !== row.id ? "reconnected" : "allow";
}
