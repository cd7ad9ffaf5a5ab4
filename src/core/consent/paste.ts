// A personal token takes the place of a provider's consent. Before and after that, the flow is any other's.

import { blankGrant, type Grant } from "../../oauth/grant.ts";
import { cameFrom } from "../../oauth/origin.ts";
import { checkPastedToken } from "../../oauth/pasted-token.ts";
import { chatName } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import { recordFailure } from "../audit/failures.ts";
import type { Core } from "../core.ts";
import type { Names } from "../platform.ts";
import { clientFor } from "../registry/providers.ts";
import { type AuthorizationRequest, type Browser, guestHash, states } from "./consent.ts";

export interface PasteView {
  provider: string;
  service: string;
  /** Where the token will go. */
  host: string;
  chat: string;
  names: Names;
  forTeam: boolean;
  asksUsername: boolean;
  helpUrl?: string;
  /** Why the last try failed, and what it had as its user name. */
  problem?: string;
  username?: string;
}

export interface Pasting {
  flow: AuthorizationRequest;
  provider: Provider;
}

/** The flow that waits for a token from this browser, if there is one. */
export async function findPasting(core: Core, state: string, browser: Browser): Promise<Pasting | undefined> {
  const flow = (await states.read(core, state))?.content;
  if (flow?.guestHash !== guestHash(browser.binding)) return undefined;
  const { provider } = await clientFor(core, { ...flow.invitation.person, provider: flow.invitation.provider });
  return provider.oauth.paste && cameFrom(provider, flow.authorization) ? { flow, provider } : undefined;
}

export async function viewPasting(core: Core, { flow, provider }: Pasting): Promise<PasteView> {
  const { person, forTeam } = flow.invitation;
  const { asksUsername = false, helpUrl } = provider.oauth.paste ?? {};
  const host = new URL(provider.api.url ?? "").host;
  return {
    provider: provider.id,
    service: provider.name,
    host,
    chat: chatName(person.tenantId),
    names: { ...(await core.platform(person).describe(person)), ...flow.invitation.names },
    forTeam,
    asksUsername,
    helpUrl,
  };
}

/** Checks a token with its service. A problem leaves the flow open for another try. */
export async function tryPasted(
  core: Core,
  { flow, provider }: Pasting,
  typed: { token: string; username: string },
): Promise<{ grant: Grant } | { problem: string }> {
  const { name, oauth } = provider;
  const accessToken = withoutWrapping(typed.token);
  const username = oauth.paste?.asksUsername ? typed.username.trim() : undefined;
  // Anything else could not be sent in a header, or would be too short to be kept out of replies.
  if (!/^[\x20-\x7e]{8,8192}$/.test(accessToken)) {
    return { problem: `That does not look like a token. Copy the whole of it from ${name}, and nothing else.` };
  }
  if (username !== undefined && !/^[\x20-\x39\x3b-\x7e]{1,255}$/.test(username)) {
    return { problem: `Give the user name or e-mail address with which you sign in to ${name}.` };
  }
  const lasting = { expiresAt: undefined, refreshAt: Number.MAX_SAFE_INTEGER };
  const grant = { ...blankGrant(provider, flow.authorization.scopes), ...lasting, accessToken, username };
  const outcome = await checkPastedToken(provider, grant, core.settings.timeoutMs);
  if (!outcome.failure) return outcome;

  const { kind, code, advice } = outcome.failure;
  recordFailure(core, { ...flow.invitation.person, provider: provider.id }, outcome.failure, "connect_failed");
  const check = `${username === undefined ? "" : "the user name, and "}that the token is whole and still valid`;
  if (kind === "dead") return { problem: `${name} did not accept that. Check ${check}.` };
  return { problem: advice ?? `${name} did not answer (${code}), so the token was not kept. Try again in a moment.` };
}

/** What copying from a console, a shell or a document adds. */
function withoutWrapping(token: string): string {
  return token
    .replace(/\p{Cf}/gu, "")
    .trim()
    .replace(/^["'`“‘](.*)["'`”’]$/, "$1")
    .replace(/^Bearer +/i, "");
}
