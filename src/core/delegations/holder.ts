// Whoever holds a delegation's token, as a caller. It is never given a link: its person is asked in their conversation.

import { randomUUID } from "node:crypto";
import { loggable, VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { MINUTE, SECOND } from "../../time.ts";
import { type NeedsConsent, recheckAccess } from "../access/access.ts";
import { isLiveKey } from "../access/api-keys.ts";
import type { Need } from "../access/needs.ts";
import { tracedWait } from "../audit/traces.ts";
import type { Core } from "../core.ts";
import type { Stored } from "../records/state-machine.ts";
import { providerName } from "../registry/providers.ts";
import { type Caller, notify } from "../requests/caller.ts";
import { type Delegation, delegations } from "../requests/delegation-rules.ts";
import { Delivery } from "../requests/delivery.ts";
import { connectNotice } from "../requests/prompt.ts";
import { RESUME_WITHIN_MS } from "../requests/request-rules.ts";
import { TOKEN_PREFIX } from "./delegate.ts";

export type StoredDelegation = Stored<Delegation>;

const LOOK_EVERY_MS = SECOND;

/** Read on every request, so that its end holds at once on every instance. */
export async function findDelegation(core: Core, token: string): Promise<StoredDelegation | undefined> {
  const found = token.startsWith(TOKEN_PREFIX) ? await core.store.findTicket(delegations.idOf(token)) : undefined;
  const row = found && delegations.open(core, found);
  return row && (await hasLiveKey(core, row.content)) ? row : undefined;
}

/** Throws `call_denied` once it has ended. */
export async function requireLive(core: Core, { id, content }: StoredDelegation): Promise<void> {
  const isLive = core.now() < content.expiresAt && (await core.store.findTicket(id));
  if (isLive && (await hasLiveKey(core, content))) return;
  const message = "This delegation has ended: its request was withdrawn, or its time is up. Do not call again.";
  throw new VaultError("call_denied", message, { denial: "revoked" });
}

/** The key is looked at each time, since release 1.1 revokes one without knowing what it has made. */
function hasLiveKey(core: Core, { keyId }: Delegation): Promise<boolean> | true {
  return keyId === undefined || isLiveKey(core, keyId);
}

/** The caller of one call, whose waits for the person share the delegation's `waitMs`. */
export function holderOf(core: Core, row: StoredDelegation, log: Logger): Caller {
  const { id, owner, content } = row;
  const { actor, label, isVouchedFor, keyId, conversation, teamId } = content;
  const person = { ...owner, teamId };
  const startedAt = performance.now();
  const leftMs = (): number => Math.max(0, content.waitMs - (performance.now() - startedAt));
  const caller: Caller = {
    ...owner,
    actor,
    label,
    isVouchedFor,
    log,
    delegationId: id,
    // Where it was not the person who acted, their connection knows better which workspace they are in.
    person: actor === owner.userId ? person : undefined,
    conversation: keyId === undefined ? conversation : undefined,
    notify: keyId && conversation ? (notice) => core.platform(person).notify(person, notice, conversation) : undefined,
    delivery: new Delivery(),
    retries: true,
    get approvalWaitMs() {
      return leftMs();
    },
    verify: () => requireLive(core, row),
    reconnect: (need, signal) => core.work.step(() => awaitConnection(core, row, caller, need, leftMs(), signal)),
  };
  return caller;
}

/** Resolves once the connection is there. Throws `needs_connection` if the wait ends first. */
async function awaitConnection(
  core: Core,
  row: StoredDelegation,
  caller: Caller,
  need: Need,
  waitMs: number,
  signal?: AbortSignal | null,
): Promise<void> {
  const isConnected = async (): Promise<boolean> => (await recheckAccess(core, caller, need)).status === "ready";
  await caller.verify?.();
  const access = await recheckAccess(core, caller, need);
  if (access.status === "ready") return;
  // Only someone who has made a request since their suspension is known to be back.
  if (access.status === "forbidden" || (access.reason === "suspended" && !caller.person)) throw access.error;
  await caller.beforeAsking?.();
  // A client may have timed out without telling us, and made the call again.
  const write = { digest: caller.writeDigest?.() ?? "", caller: randomUUID() };
  if (write.digest) await delegations.apply(core, row, { type: "waiting", ...write });
  const wait = core.signals.startWait(waitMs, signal);
  const letGo = core.signals.hold(row.id, async () => {
    if (!(await core.store.findTicket(row.id)) || (await isConnected())) wait?.end("woken");
  });
  // The person may confirm at another instance, and several may be waiting.
  const look = (): unknown => isConnected().then((is) => is && wait?.end("woken"), Boolean);
  const timer = setInterval(look, LOOK_EVERY_MS).unref();
  try {
    await promptOnce(core, row, caller, access);
    if (wait) await core.work.wait(tracedWait("connection", need.provider, wait.outcome));
  } finally {
    wait?.end("aborted");
    clearInterval(timer);
    letGo();
  }
  signal?.throwIfAborted();
  await caller.verify?.();
  const latest = write.digest ? (await delegations.get(core, row.id))?.content.writes : undefined;
  if (latest && !latest.some(({ caller }) => caller === write.caller)) {
    const message = "A later call has taken the place of this one, which was not sent.";
    throw new VaultError("call_denied", message, { provider: need.provider, denial: "superseded" });
  }
  if (await isConnected()) return;
  throw unconnected(core, access, "They have been asked in private. Make the same call again to go on waiting.");
}

/** However often the call is made, and on whichever instance. */
async function promptOnce(core: Core, read: StoredDelegation, caller: Caller, access: NeedsConsent): Promise<void> {
  const { reason, consent } = access;
  const { provider } = consent;
  const prompt = { provider, lack: JSON.stringify([reason, consent.scopes.toSorted()]) };
  // The claim is short, in case this process ends before the prompt has been shown.
  const row = await delegations.apply(core, read, { type: "prompting", ...prompt, until: core.now() + MINUTE });
  if (!row?.before) return;
  const { teamId, conversation, subject, expiresAt } = row.content;
  const person = { ...row.owner, teamId };
  try {
    const notice = await connectNotice(core, person, [consent], reason, conversation?.channelId);
    const minutes = Math.floor(Math.min(expiresAt - core.now(), RESUME_WITHIN_MS) / MINUTE);
    // A note for the whole thread would let a key's holder make the bot speak in any channel.
    const isOnDemand = caller.conversation !== undefined;
    await notify(core, caller, person, { ...notice, after: { minutes, request: subject }, isOnDemand });
  } catch (failure) {
    // The platform's own error can quote the message, link and all.
    caller.log.warn({ provider, ...loggable(failure) }, "a prompt was not delivered");
    await delegations.apply(core, row, { type: "prompted", ...prompt, until: 0 });
    throw unconnected(core, access, "The prompt did not reach them, so tell them that.");
  }
  await delegations.apply(core, row, { type: "prompted", ...prompt, until: expiresAt });
}

function unconnected(core: Core, { need: { provider }, error }: NeedsConsent, rest: string): VaultError {
  const message = `The person has not connected ${providerName(core, provider)} yet. ${rest}`;
  return new VaultError("needs_connection", message, { provider, reason: error.reason ?? "expired" });
}
