// A provider's callback. Its code is redeemed once, and the result is kept for the browser that began the flow, which
// may drop the request, repeat it or come back to it.

import type { OAuthClient } from "../../oauth/client.ts";
import type { Grant } from "../../oauth/grant.ts";
import { readCallbackError } from "../../oauth/refusal.ts";
import { REPLY_LIMIT_MS } from "../../oauth/token-endpoint.ts";
import { sameOwner } from "../../owner.ts";
import { within } from "../../time.ts";
import { recordFailure } from "../audit/failures.ts";
import type { Core } from "../core.ts";
import { clientFor, declared } from "../registry/providers.ts";
import { hasOwnCallback } from "../registry/tenant-clients.ts";
import type { OnConnected } from "./activate.ts";
import { type AuthorizationRequest, type Browser, guestHash, states } from "./consent.ts";
import { rememberedBrowsers } from "./pending.ts";
import { type Proof, redeem } from "./redeem.ts";
import { type CallbackResult, earlierResult, results } from "./results.ts";

/** What a browser brings back. */
export interface Callback {
  /** The provider whose callback URL it came to, and the tenant, if that URL names one. */
  provider: string;
  tenantId?: string;
  query: URLSearchParams;
  browser: Browser;
  /** In place of a code, a pasted token that its service has accepted. */
  pasted?: Grant;
}

/** Handles a callback, waiting up to `waitMs` for the exchange. Whatever the result, the state is used up. */
export async function finishConsent(
  core: Core,
  onConnected: OnConnected,
  callback: Callback,
  waitMs = core.settings.waitMs,
): Promise<CallbackResult> {
  const { query, browser } = callback;
  const state = query.get("state") ?? undefined;
  const secret = `${state}/${guestHash(browser.binding)}`;
  const ticket = await states.read(core, state);
  if (!ticket) return earlierResult(core, secret, waitMs);
  const { id, owner, content: flow } = ticket;

  // All that can fail comes before the state is used up, so that a reload can try again.
  const client = await clientFor(core, { ...owner, provider: flow.invitation.provider });
  const refusal = await screen(core, client, flow, callback);
  const proof = refusal ? undefined : await proofOf(core, flow, browser);
  const first: CallbackResult = refusal ?? {
    status: "exchanging",
    until: core.now() + REPLY_LIMIT_MS + 3 * core.settings.timeoutMs,
  };
  const kept = results.row(core, owner, first, secret);
  const key = { ...owner, provider: flow.invitation.provider };
  const conclude = async (): Promise<CallbackResult> => {
    if (proof) return core.work.protect(redeem(core, onConnected, client, flow, callback, proof, { kept, secret }));
    if (first.status === "failed") recordFailure(core, key, first.failure, "connect_failed");
    else core.audit.record("refused", key, { detail: first.status });
    return first;
  };
  const isFirst = await core.store
    .atomically(async ({ tickets }) => {
      if (!(await tickets.consume(id))) return false;
      if (first.status !== "wrong_browser") await tickets.add(kept);
      return true;
    })
    .catch((error: unknown) => {
      // It may have been committed all the same, and then nobody else will redeem the code.
      void core.work.attempt("finishing a callback", async () => {
        const stored = await core.work.persist(core.log, () => core.store.tickets.byId(kept.id));
        if (stored && Buffer.compare(stored.sealed, kept.sealed) === 0) await conclude();
      });
      throw error;
    });
  if (!isFirst) return earlierResult(core, secret, waitMs);
  return (await within(waitMs, conclude())) ?? first;
}

/** What came of a flow that this browser has finished. */
export function resultFor(core: Core, state: string, browser: Browser): Promise<CallbackResult> {
  return earlierResult(core, `${state}/${guestHash(browser.binding)}`, core.settings.waitMs);
}

/** Why a callback's code must not be redeemed, if there is a reason. */
async function screen(
  core: Core,
  client: OAuthClient,
  flow: AuthorizationRequest,
  { provider, tenantId, query, browser, pasted }: Callback,
): Promise<CallbackResult | undefined> {
  const { person, forTeam } = flow.invitation;
  const lacksSignIn = core.platform(person).signsIn && !flow.signedIn;
  if (flow.guestHash !== guestHash(browser.binding) || lacksSignIn)
    return { status: "wrong_browser", invitation: flow.invitation };
  const doubled = ["state", "code", "iss", "error"].some((name) => query.getAll(name).length > 1);
  const isExpected =
    provider === flow.invitation.provider &&
    (client.provider.oauth.paste
      ? pasted !== undefined
      : tenantId === (hasOwnCallback(declared(core, provider), client.provider) ? person.tenantId : undefined));
  if (!isExpected || doubled || !(await client.issued(query))) return { status: "mixed_up" };
  const error = query.get("error");
  if (error || !(pasted ?? query.get("code"))) {
    const failure = readCallbackError(client.provider, error);
    return failure.kind !== "operator" && /^(access|user)[-_]denied/.test(error ?? "")
      ? { status: "denied" }
      : { status: "failed", failure };
  }
  return forTeam && !(await core.platform(person).isAdmin(person)) ? { status: "not_admin" } : undefined;
}

async function proofOf(core: Core, { signedIn, invitation }: AuthorizationRequest, browser: Browser): Promise<Proof> {
  if (signedIn) return { by: "signin" };
  const remembered = await rememberedBrowsers.read(core, browser.remembered);
  if (remembered && sameOwner(remembered.owner, invitation.person)) return { by: "remembered_browser" };
  return {
    by: "code",
    names: { ...(await core.platform(invitation.person).describe(invitation.person)), ...invitation.names },
  };
}
