// Redeeming a code. Whatever the provider issues is stored, for use or for revocation, however long the database takes.

import { randomUUID } from "node:crypto";
import { loggable } from "../../errors.ts";
import type { GrantOutcome, OAuthClient } from "../../oauth/client.ts";
import type { Grant } from "../../oauth/grant.ts";
import type { Failure } from "../../oauth/refusal.ts";
import type { Tables } from "../../store/store.ts";
import type { TicketRow } from "../../store/tickets.ts";
import { recordFailure } from "../audit/failures.ts";
import type { Core } from "../core.ts";
import type { Names } from "../platform.ts";
import { revokeUnused } from "../revocation/revoke.ts";
import { activate, type OnConnected } from "./activate.ts";
import type { AuthorizationRequest } from "./consent.ts";
import { holdPending } from "./pending.ts";
import { type CallbackResult, results } from "./results.ts";

/** How a browser is shown to be the owner's, if it is already. Otherwise, whom the page with the code must name. */
export type Proof = { by: "signin" | "remembered_browser" } | { by: "code"; names: Names };

/**
 * `kept` is the stored result that says `exchanging`. The grant is stored only in one transaction with its successor, so
 * whatever ends the owner's tickets meanwhile, such as an uninstall or a breach, also calls this off.
 */
export async function redeem(
  core: Core,
  onConnected: OnConnected,
  client: OAuthClient,
  flow: AuthorizationRequest,
  { query, pasted }: { query: URLSearchParams; pasted?: Grant },
  proof: Proof,
  { kept, secret }: { kept: TicketRow; secret: string },
): Promise<CallbackResult> {
  const { person, provider, forTeam } = flow.invitation;
  const key = { ...person, provider };
  const persist = <T>(write: () => Promise<T>): Promise<T> => core.work.persist(core.log, write);
  const concludeWith =
    (result: CallbackResult) =>
    async ({ tickets }: Tables): Promise<boolean> => {
      if ((await results.read(core, secret, tickets))?.content.status !== "exchanging") return false;
      return (await tickets.consume(kept.id)) && tickets.add(results.row(core, kept, result, secret)).then(() => true);
    };
  const fail = async (failure: Failure): Promise<CallbackResult> => {
    await persist(() => core.store.atomically(concludeWith({ status: "failed", failure })));
    return { status: "failed", failure };
  };

  const { grant, failure }: GrantOutcome = pasted
    ? { grant: pasted }
    : await client.exchange(query, flow.authorization);
  if (failure) {
    recordFailure(core, key, failure, "connect_failed");
    const unidentified = !grant?.account && failure.code !== "grant_refused";
    if (grant) await persist(() => revokeUnused(core, key, grant, { unidentified }));
    return fail(failure);
  }

  if (grant.expiresAt !== undefined && !client.canRenew(grant)) {
    const advice = "ask for offline access in the provider's scopes or authorizeParams";
    core.log.warn({ provider }, `a new grant expires and has no refresh token: ${advice}`);
  }

  const consent = { person, provider, forTeam, grant };
  // A write whose answer was lost is repeated, and must find its own row.
  const id = randomUUID();
  const result: CallbackResult = proof.by === "code" ? { status: "pending", id } : { status: "connected" };
  const alongside = concludeWith(result);
  const store = async (): Promise<boolean> => {
    if (proof.by === "code") return holdPending(core, id, consent, flow.guestHash, proof.names, alongside);
    const connected = await activate(core, client.provider, consent, proof.by, { id, alongside });
    if (connected) void core.work.attempt("resuming", () => onConnected(connected));
    return connected !== undefined;
  };
  const isStored = await persist(store).catch((error: unknown) => {
    core.log.error({ provider, ...loggable(error) }, "a new grant could not be stored");
    return undefined;
  });
  if (isStored || (await persist(() => results.read(core, secret)))?.content.status === result.status) return result;

  const code = isStored === false ? "called_off" : "not_stored";
  core.audit.record("connect_failed", key, { detail: code });
  await persist(() => revokeUnused(core, key, grant));
  return isStored === false ? { status: "unknown_state" } : fail({ kind: "operator", code });
}
