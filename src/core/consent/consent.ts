// From a link to a grant. A link confers nothing: the grant counts only once the browser is shown to be the owner's.

import { fingerprint, randomToken } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import type { Authorization } from "../../oauth/client.ts";
import { originOf } from "../../oauth/origin.ts";
import type { Person } from "../../owner.ts";
import { actsAsApp } from "../../providers/provider.ts";
import { DAY, MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import type { Names } from "../platform.ts";
import { Tickets } from "../records/tickets.ts";
import { clientFor, clientForNewGrant, requireOffered } from "../registry/providers.ts";
import type { Consent } from "./activate.ts";
import { scopesLatelyWanted } from "./step-up.ts";

/** What a link asks for. */
export interface ConnectRequest extends Omit<Consent, "grant"> {
  /** Beyond the provider's configured ones. */
  extraScopes: string[];
  /** In place of those that the chat system gives. */
  names?: Partial<Names>;
  /** The conversation that it came from. */
  returnUrl?: string;
  /** It was given to a browser that brought back another's state, so it is short-lived and is not renewed. */
  isRestart?: boolean;
}

/** The two cookies that a browser may bring. */
export interface Browser {
  /** Random and stored nowhere. It only ties the steps of one flow to one browser. */
  binding: string;
  remembered?: string;
}

export interface AuthorizationRequest {
  invitation: ConnectRequest;
  authorization: Authorization;
  guestHash: string;
  /** The browser has signed in as the link's owner. */
  signedIn: boolean;
}

export const links = new Tickets<ConnectRequest>("link", { lifeMs: 7 * DAY, limit: 30 });
export const states = new Tickets<AuthorizationRequest>("state", { lifeMs: 15 * MINUTE, limit: 60 });

export async function createLink(core: Core, invitation: ConnectRequest): Promise<string> {
  const { provider } = await clientFor(core, { ...invitation.person, provider: invitation.provider });
  requireOffered(provider, invitation.person.tenantId);
  if (actsAsApp(provider.oauth)) {
    const message = `${provider.name} is set up with the app's own credentials, so there is nothing to connect.`;
    throw new VaultError("invalid_argument", message, { provider: provider.id });
  }
  const { tenantId, userId, teamId } = invitation.person;
  const person: Person = { tenantId, userId, teamId };
  const wanted = invitation.forTeam ? [] : await scopesLatelyWanted(core, person, provider);
  const extraScopes = [...new Set([...invitation.extraScopes, ...wanted])];
  const { lifeMs } = invitation.isRestart ? states : links;
  const secret = await links.issue(core, person, { ...invitation, person, extraScopes }, lifeMs);
  return `${core.settings.publicUrl}/connect/start?link=${secret}`;
}

/** Gives the URL of the provider's consent or of our token page, with a state that works once and in this browser only. */
export async function beginConsent(
  core: Core,
  invitation: ConnectRequest,
  binding: string,
  signedIn = false,
): Promise<string> {
  const client = await clientForNewGrant(core, { ...invitation, ...invitation.person });
  const { provider } = client;
  const { scopes: usual, newerScopes = [], paste } = provider.oauth;
  const scopes = [...new Set([...usual, ...newerScopes, ...invitation.extraScopes])];
  const authorization = { codeVerifier: randomToken(), scopes, origin: originOf(provider) };
  const flow = { invitation, authorization, guestHash: guestHash(binding), signedIn };
  const state = await states.issue(core, invitation.person, flow);
  return paste ? `${core.settings.publicUrl}/connect/token?state=${state}` : client.authorizeUrl(state, authorization);
}

export function guestHash(binding: string): string {
  return fingerprint("guest", binding);
}
