// A call that has no caller: it is sealed with its question, and sent by whichever instance takes the Approve.

import { VaultError } from "../../errors.ts";
import { fieldsOf, withFields } from "../../log.ts";
import { DAY } from "../../time.ts";
import type { Need } from "../access/needs.ts";
import type { Core } from "../core.ts";
import type { ApprovalState } from "../notices.ts";
import type { Stored } from "../records/state-machine.ts";
import { clientFor } from "../registry/providers.ts";
import { type Approval, approvals } from "../requests/approval-rules.ts";
import { openApproval, showApproval } from "../requests/approvals.ts";
import type { Caller } from "../requests/caller.ts";
import { HeldCall, lapseIfAbandoned } from "../requests/held-call.ts";
import type { Use } from "./authorize.ts";
import { authorizing, makeCall } from "./call.ts";
import { denial } from "./denials.ts";
import { type FetchInit, type FixedRequest, fixRequest, prepare } from "./prepare.ts";

export interface ProposalInit extends FetchInit {
  /** The first line of the card, unless the policy gives one. */
  summary?: string;
  /** How long the person has to answer. Default: a day. At most a week. */
  ttlMs?: number;
}

export interface ProposalStatus {
  /** `sent`: the provider answered, with `httpStatus`. `failed`: it was approved, and could not be sent. */
  status: "pending" | "denied" | "expired" | "sent" | "failed" | "outcome_unknown";
  httpStatus?: number;
}

/** As it is stored. Text stays text, since that is sent with a type of its own. */
interface Proposed {
  caller: Pick<Caller, "tenantId" | "userId" | "actor" | "isVouchedFor" | "person" | "conversation">;
  need: Need;
  requestId?: unknown;
  request: Omit<FixedRequest, "body"> & { body?: string; base64?: string };
}

const MAX_BODY_BYTES = 1024 * 1024;

export async function propose(use: Use, path: string, init: ProposalInit = {}): Promise<{ id: string }> {
  const { core, caller, need } = use;
  const { summary, ttlMs = DAY } = init;
  if (!(Number.isFinite(ttlMs) && ttlMs > 0 && ttlMs <= 7 * DAY) || !["string", "undefined"].includes(typeof summary)) {
    throw new VaultError(
      "invalid_argument",
      "A proposal's summary is text, and its ttlMs is above zero and up to a week.",
    );
  }
  const request = await fixRequest(path, init);
  const { body } = request;
  if (Buffer.byteLength(body ?? "") > MAX_BODY_BYTES) {
    throw new VaultError("invalid_argument", "A proposal's body may be 1 MiB at most. Send a larger one with fetch.");
  }
  const { tenantId, userId, actor, isVouchedFor, person, conversation } = caller;
  const content =
    typeof body === "object" ? { body: undefined, base64: Buffer.from(body).toString("base64") } : { body };
  const call: Proposed = {
    caller: { tenantId, userId, actor, isVouchedFor, person, conversation },
    need,
    requestId: fieldsOf(caller.log).requestId,
    request: { ...request, ...content },
  };
  return authorizing(use, async (authorization) => {
    const { provider } = await clientFor(core, authorization.key);
    const [asked, question] = await authorization.propose(provider, prepare(provider, request), summary?.slice(0, 500));
    const byDm = { ...caller, notify: undefined, conversation: undefined };
    const row = await openApproval(core, byDm, asked, {
      ...question,
      isProposal: true,
      until: core.now() + ttlMs,
      call,
    });
    if (typeof row === "string") throw denial(core, provider.id, row);
    if (!(await showApproval(core, byDm, row))) throw denial(core, provider.id, "nobody_to_ask");
    return { id: row.id };
  });
}

const STATUSES: Partial<Record<ApprovalState, ProposalStatus["status"]>> = {
  ...{ denied: "denied", withdrawn: "denied", expired: "expired" },
  ...{ sent: "sent", failed: "failed", outcome_unknown: "outcome_unknown" },
};

export async function proposalStatus(core: Core, id: string): Promise<ProposalStatus> {
  const proposal =
    typeof id === "string" && /^[\w-]{43}$/.test(id) ? (await approvals.get(core, id))?.content : undefined;
  if (!proposal?.isProposal) {
    const message = "No proposal has that ID. One is kept for 30 days after it ends, unless its person is removed.";
    throw new VaultError("invalid_argument", message);
  }
  const { state, until, httpStatus } = proposal;
  const isLate = state !== "sending" && core.now() >= until;
  return { status: STATUSES[state] ?? (isLate ? "expired" : "pending"), ...(httpStatus && { httpStatus }) };
}

/** Looks at an approval that is due or has been answered: ends it, frees it of a caller that is gone, or sends it. */
export async function recoverApproval(core: Core, found: Stored<Approval>): Promise<void> {
  const isUnsent = ({ state, isProposal, caller }: Approval): boolean => state === "approved" && isProposal && !caller;
  const row = isUnsent(found.content) ? found : await lapseIfAbandoned(core, found);
  const approved = new HeldCall(core);
  if (!row || !isUnsent(row.content) || core.work.stopping || !(await approved.adopt(row))) return;
  const { caller, need, requestId, request } = row.content.call as Proposed;
  const body =
    request.base64 === undefined ? request.body : new Uint8Array(Buffer.from(request.base64, "base64")).buffer;
  const use = { core, caller: { ...caller, log: withFields(core.log, { requestId }) }, need, approved };
  // A failure has been logged, and is told as the proposal's end.
  const response = await makeCall(use, { ...request, body }).catch(() => undefined);
  await response?.body?.cancel().catch(() => {});
  await approved.finish({ state: "failed" });
}
