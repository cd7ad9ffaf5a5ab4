// Sign in with Slack, as the proof that a browser is the link's owner's. Unlike a code, it cannot be talked out of anyone.

import type { JWTVerifyGetKey } from "jose";
import { beginConsent, type ConnectRequest, guestHash } from "../../core/consent/consent.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { randomToken } from "../../crypto/tokens.ts";
import { codeOf } from "../../errors.ts";
import { type Exchange, type Route, redirect } from "../../http/exchange.ts";
import { callbackPage, wrongBrowserAgain, wrongBrowserPage } from "../../http/pages/connect-pages.ts";
import { browserOf } from "../../http/pages/cookies.ts";
import { notice, type Page, sendPage } from "../../http/pages/page.ts";
import { textAt } from "../../net/json.ts";
import type { Person } from "../../owner.ts";
import { MINUTE } from "../../time.ts";
import { slackFetch, slackRefusal, webClient } from "./api.ts";
import { type SlackContext, slackBaseUrl } from "./context.ts";
import { SIGN_IN_REDIRECT_PATH, SIGN_IN_SCOPE } from "./manifest.ts";

const signIns = new Tickets<{ invitation: ConnectRequest; nonce: string; guestHash: string }>("signin", {
  lifeMs: 15 * MINUTE,
  limit: 60,
});

const SOMEONE_ELSE = notice(
  403,
  "This link belongs to someone else",
  "This browser signed in to Slack as another person, or to another workspace, than the link was made for. Nothing was connected.",
  "Use a link from your own command in Slack. If someone sent you this one, tell your security team.",
);
const NOT_SIGNED_IN = notice(
  403,
  "Signing in with Slack did not work",
  "It was cancelled, or Slack's answer could not be verified. Nothing was connected.",
  "Go back to Slack and press Connect again.",
);

export function signInWithSlack(
  slack: SlackContext,
  client: NonNullable<SlackContext["client"]>,
): { url(invitation: ConnectRequest, binding: string): Promise<string>; route: Route } {
  const { core } = slack;
  const redirectUri = core.settings.publicUrl + SIGN_IN_REDIRECT_PATH;
  let keys: JWTVerifyGetKey | undefined;

  async function url(invitation: ConnectRequest, binding: string): Promise<string> {
    const nonce = randomToken();
    const state = await signIns.issue(core, invitation.person, { invitation, nonce, guestHash: guestHash(binding) });
    const query = {
      response_type: "code",
      scope: SIGN_IN_SCOPE,
      client_id: client.id,
      redirect_uri: redirectUri,
      state,
      nonce,
    };
    // `team` is only a hint: Slack may sign the browser in elsewhere, so the claims are what count.
    return `${slackBaseUrl(slack)}/openid/connect/authorize?${new URLSearchParams({ ...query, team: invitation.person.teamId })}`;
  }

  /** Whether a code yields a valid ID token for this person. Rejects if it yields no valid one at all. */
  async function isPerson(code: string, nonce: string, person: Person): Promise<boolean> {
    const credentials = { client_id: client.id, client_secret: client.secret.reveal() };
    const reply = await webClient(slack).openid.connect.token({ ...credentials, code, redirect_uri: redirectUri });
    const jose = await import("jose");
    keys ??= jose.createRemoteJWKSet(new URL(`${slackBaseUrl(slack)}/openid/connect/keys`), {
      [jose.customFetch]: (address, { signal }) => slackFetch(slack)(address, { signal }) as Promise<Response>,
    });
    const { payload } = await jose.jwtVerify(reply.id_token ?? "", keys, {
      algorithms: ["RS256"],
      issuer: slackBaseUrl(slack),
      audience: client.id,
      requiredClaims: ["exp"],
      currentDate: new Date(core.now()),
    });
    if (payload.nonce !== nonce) throw Object.assign(new Error("The nonce differs."), { code: "wrong_nonce" });
    if (payload.sub !== person.userId || payload["https://slack.com/user_id"] !== person.userId) return false;
    const teamId = textAt(payload, "https://slack.com/team_id");
    if (teamId && [person.tenantId, person.teamId].includes(teamId)) return true;
    // In an org it may be another of its workspaces, and only userInfo is known to name the org.
    const info = await webClient(slack, reply.access_token).openid.connect.userInfo();
    return textAt(info, "https://slack.com/enterprise_id") === person.tenantId;
  }

  async function finish(exchange: Exchange): Promise<void> {
    const { res, query } = exchange;
    const { binding } = browserOf(core, exchange);
    const signIn = (await signIns.take(core, query.get("state") ?? undefined))?.content;
    if (!signIn)
      return sendPage(
        res,
        (await wrongBrowserAgain(core, exchange)) ?? callbackPage({ status: "unknown_state" }, "Slack"),
      );
    const { invitation } = signIn;
    const refuse = (page: Page, detail: string): void => {
      core.audit.record("refused", { ...invitation.person, provider: invitation.provider }, { detail });
      sendPage(res, page);
    };
    if (signIn.guestHash !== guestHash(binding)) {
      return refuse(await wrongBrowserPage(core, invitation, exchange), "wrong_browser");
    }
    const code = query.get("code");
    if (!code) return refuse(NOT_SIGNED_IN, "signin_cancelled");
    try {
      if (!(await isPerson(code, signIn.nonce, invitation.person))) return refuse(SOMEONE_ELSE, "signed_in_as_another");
    } catch (error) {
      return refuse(NOT_SIGNED_IN, slackRefusal(error) ?? codeOf(error));
    }
    redirect(res, await beginConsent(core, invitation, binding, true));
  }

  return { url, route: { method: "GET", path: SIGN_IN_REDIRECT_PATH, handle: finish } };
}
