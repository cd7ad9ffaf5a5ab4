// The calls with which a developer's own code manages connections. None of them needs `attach`.

import { type ListedConnection, type ListFilter, listConnections } from "./core/access/listing.ts";
import { type ProposalStatus, proposalStatus } from "./core/calls/proposals.ts";
import { type ConfirmResult, confirmCode, connectUrl, type LinkOptions } from "./core/consent/from-code.ts";
import { forgetBrowsers } from "./core/consent/pending.ts";
import type { Core } from "./core/core.ts";
import { type Delegation, delegateJob, type JobDelegateOptions } from "./core/delegations/delegate.ts";
import { disconnect } from "./core/lifecycle/disconnect.ts";
import type { PauseFilter } from "./core/pauses.ts";
import { findConnection } from "./core/records/connections.ts";
import { type NamedOwner, type OwnerRef, readOwner } from "./core/registry/owners.ts";
import { readPauseFilter } from "./core/registry/pause-filter.ts";
import { declared } from "./core/registry/providers.ts";
import { afterConnecting } from "./core/requests/resume.ts";
import type { RevocationStatus } from "./core/revocation/revoke-upstream.ts";
import { type ImportedConnection, readIncoming } from "./ops/import/grant.ts";
import { type ImportStatus, importBatch } from "./ops/import/import.ts";
import { ownerOf } from "./owner.ts";

export interface ConnectionCalls<Id extends string> {
  /** The connections, with their state and account. It reads a page at a time, and calls no provider. */
  list(filter?: ListFilter<Id>): AsyncIterable<ListedConnection<Id>>;
  /** A link that starts connecting, good for seven days. Show it in private, and pass the code that follows to `confirm`. */
  connectUrl(owner: NamedOwner<Id>, options?: LinkOptions): Promise<string>;
  /** Takes the code that a browser showed. You vouch that this owner is who typed it. Five wrong codes end the attempt. */
  confirm(typed: OwnerRef & { code: string }): Promise<ConfirmResult<Id>>;
  /** Ends a connection at once, on every instance, and says how far revoking it at the provider has come. */
  disconnect(owner: NamedOwner<Id>): Promise<{ status: RevocationStatus | "not_connected" }>;
  /** Takes over another system's tokens, without calling the provider. Stop that system first. Safe to repeat. */
  import(connection: ImportedConnection<Id>, options?: { overwrite?: boolean }): Promise<{ status: ImportStatus }>;
  /** A token with which an agent anywhere acts as this person. It asks them in that thread, or else by DM. */
  delegate(options: JobDelegateOptions<Id>): Promise<Delegation>;
  /** Stops the calls that match, on every instance, until `unpause`. With `{}`, all. Grants are kept alive meanwhile. */
  pause(filter?: PauseFilter<Id>): Promise<void>;
  /** Lifts the pause that was made with the same tenant, person and provider. Any wider or narrower one stays. */
  unpause(filter?: PauseFilter<Id>): Promise<{ lifted: boolean }>;
  /** How a proposal stands. Throws `invalid_argument` for an ID that is not, or no longer, known. */
  proposal(id: string): Promise<ProposalStatus>;
}

export function connectionCalls<Id extends string>(core: Core): ConnectionCalls<Id> {
  // A shutdown waits for each.
  const run = <T>(call: () => Promise<T>): Promise<T> => core.work.track(call());
  const calls: ConnectionCalls<string> = {
    list: (filter) => listConnections(core, filter),
    connectUrl: (owner, options) => run(() => connectUrl(core, owner, options)),
    confirm: (typed) => run(() => confirmCode(core, (connected) => afterConnecting(core, connected), typed)),
    disconnect: (owner) =>
      run(async () => {
        // Not `readConnectionKey`: what `list` gives must be possible to end, even at a provider that is no longer set up.
        const key = { ...readOwner(owner), provider: String(owner.provider) };
        if (!(await findConnection(core, key))) declared(core, key.provider);
        await forgetBrowsers(core, ownerOf(key), "job");
        return { status: (await disconnect(core, key, { actor: "job" })) ?? "not_connected" };
      }),
    import: (connection, options) =>
      run(async () => {
        const overwrite = options?.overwrite === true;
        const [status] = await importBatch(core, [await readIncoming(core, connection)], { overwrite, actor: "job" });
        if (typeof status !== "string") throw status;
        return { status };
      }),
    delegate: (options) => run(() => delegateJob(core, options)),
    // With no argument they mean all. With one that is undefined, they are refused.
    pause: (...given) =>
      run(async () => {
        const filter = readPauseFilter(given.length > 0 ? given[0] : {});
        if (filter.provider) declared(core, filter.provider);
        await core.pauses.add(filter, "operator", "job");
      }),
    unpause: (...given) =>
      run(async () => ({
        lifted: await core.pauses.lift(readPauseFilter(given.length > 0 ? given[0] : {}), "operator", "job"),
      })),
    proposal: (id) => run(() => proposalStatus(core, id)),
  };
  return calls as ConnectionCalls<Id>;
}
