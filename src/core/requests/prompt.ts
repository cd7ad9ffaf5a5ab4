// Asking a person to connect, and keeping their request meanwhile.

import { hasCode, VaultError } from "../../errors.ts";
import { type Person, TEAM } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import { type Access, type NeedsConsent, recheckAccess } from "../access/access.ts";
import { connectionKeyFor, type Need, needOf } from "../access/needs.ts";
import { needingConsent, nextToConnect, type Requirement } from "../access/requirement.ts";
import { createLink, links } from "../consent/consent.ts";
import { widened } from "../consent/step-up.ts";
import type { Core } from "../core.ts";
import type { ConnectNotice, Offer } from "../notices.ts";
import { findConnection } from "../records/connections.ts";
import { providerName } from "../registry/providers.ts";
import { type Caller, notify } from "./caller.ts";
import { RESUME_WITHIN_MS } from "./request-rules.ts";
import { resumeRequests } from "./resume.ts";
import type { Run } from "./run.ts";

/** Issues a fresh link for each need. Throws `rate_limited`. */
export async function connectNotice(
  core: Core,
  person: Person,
  needs: Need[],
  reason: ConnectNotice["reason"],
  channelId?: string,
): Promise<ConnectNotice> {
  const platform = core.platform(person);
  const returnUrl = channelId && platform.returnUrl?.(person, channelId);
  const reconnects = !["not_connected", "asked", "share", "old_link"].includes(reason);
  const offers: Offer[] = [];
  for (const { provider, team: forTeam, scopes } of needs) {
    const asked = { provider, forTeam, extraScopes: [...scopes] };
    const url = await createLink(core, { person, ...asked, returnUrl });
    const expiresAt = core.now() + links.lifeMs;
    offers.push({ ...asked, service: providerName(core, provider), url, expiresAt, reconnects });
  }
  return { type: "connect", reason, offers, usesCode: !platform.signsIn };
}

/** Shows a prompt that promises no more than will become of the request. `heldMs` is how long it waits in place. */
export async function showPrompt(
  core: Core,
  caller: Caller & { run: Run },
  notice: ConnectNotice,
  heldMs?: number,
): Promise<void> {
  const { run } = caller;
  const { person } = run.incoming;
  for (const { provider } of notice.offers) {
    // This message does the work of the DM that a dead connection is due.
    const row = await findConnection(core, connectionKeyFor(person, needOf(provider)));
    if (row?.notifyAt) await core.store.connections.update({ id: row.id }, { notifyAt: null });
  }
  const minutes = Math.floor(Math.max(heldMs ?? 0, run.mayRunAgain ? RESUME_WITHIN_MS : 0) / MINUTE);
  const after = run.isWaiting ? { minutes, request: run.subject } : "repeat";
  await notify(core, caller, person, { ...notice, after });
}

/** For a listener that has not run, or has failed, for want of these connections. */
export async function askToConnect(
  core: Core,
  caller: Caller & { run: Run },
  { mode, needs }: Requirement,
  unconnected: NeedsConsent[],
): Promise<void> {
  const { run, person, conversation } = caller;
  const asked = nextToConnect(mode, unconnected);
  const [first] = asked;
  if (!first || run.isWithdrawnBySender) return;
  const { provider } = first.need;
  if (first.need.team || !person) {
    const service = providerName(core, provider);
    return void (await notify(core, caller, run.incoming.person, { type: "no_team_account", provider, service }));
  }
  const consents = asked.map(({ consent }) => consent);
  const notice = await connectNotice(core, person, consents, first.reason, conversation?.channelId);
  const providers = [...new Set([...needs, ...consents].map((need) => need.provider))];
  try {
    await run.waitFor(providers);
    if (run.isSuperseded) return;
    // A confirmation that came before the request was stored has not found it.
    const isConnected = run.isWaiting && (await recheckAccess(core, caller, first.need)).status === "ready";
    await (isConnected ? resumeRequests(core, person, provider) : showPrompt(core, caller, notice));
  } catch (error) {
    await run.stopWaiting(providers);
    throw error;
  }
}

/**
 * Which of the caller's connections a failed listener had found dead. That is known from its calls, and not from its
 * `error`, which an SDK may have wrapped. `needs` are those that it declared, with their scopes.
 */
export async function foundUnusable(
  core: Core,
  caller: Caller,
  needs: Need[],
  error: unknown,
): Promise<NeedsConsent[]> {
  const accesses: Access[] = [];
  for (const { key, error: found } of caller.delivery?.unusable.values() ?? []) {
    const team = key.userId === TEAM;
    const isOwn = key.tenantId === caller.tenantId && (team || key.userId === caller.userId);
    if (!isOwn || !core.clients.has(key.provider)) continue;
    const declared = needs.find((one) => one.provider === key.provider && one.team === team);
    accesses.push(await recheckAccess(core, caller, widened(declared ?? needOf(key.provider, { team }), found)));
  }
  const unconnected = needingConsent(accesses);
  // A late reply, or a new consent, can bring a connection back between the failure and this look.
  const provider = accesses.find(({ status }) => status === "ready")?.need.provider;
  if (unconnected.length > 0 || !provider || !hasCode(error, "needs_connection")) return unconnected;
  const next = caller.run?.mayRunAgain ? "Try again." : "Check how far it got, then try again.";
  const message = `The ${providerName(core, provider)} connection changed while this was running. ${next}`;
  throw new VaultError("provider_unavailable", message, { provider });
}
