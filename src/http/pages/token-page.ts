// The page on which the owner of a personal token pastes it.

import type { PasteView } from "../../core/consent/paste.ts";
import { userLabel } from "./connect-pages.ts";
import { html, notice, type Page } from "./page.ts";

export const NO_TOKEN_AWAITED = notice(
  400,
  "This page has been used or has expired",
  "It works once, for fifteen minutes, in the browser that opened the link, with cookies on.",
  "If you are not connected yet, go back to the conversation and press Connect again.",
);

/** The token is never written back into the page, not even after a refusal. */
export function tokenPage(view: PasteView, action: string, state: string): Page {
  const { provider, service, names, forTeam, asksUsername, helpUrl, host, problem, username } = view;
  const body = html`${problem && html`<p id="note" class="problem" role="alert">${problem}</p>`}
<p>Paste a personal API token from ${service}. It is checked with ${host}, stored encrypted, and sent nowhere else.
${helpUrl && html`<a href="${helpUrl}" target="_blank" rel="noopener noreferrer">Create a token</a>`}</p>
<dl>
<dt>${userLabel(view.chat)}</dt><dd>${names.person}</dd>
<dt>Workspace</dt><dd>${names.workspace}</dd>
${forTeam && html`<dt>Used by</dt><dd>Everyone, as the team account</dd>`}
</dl>
<p class="warning">With your token, the user named above can act as you in ${service}. If that is not you, or someone
sent you this link, close this tab.</p>
<form method="post" action="${action}?provider=${provider}">
<input type="hidden" name="state" value="${state}">
${
  asksUsername &&
  html`<label for="username">Your ${service} user name or e-mail address</label>
<input id="username" name="username" value="${username}" required autocomplete="off" autocapitalize="none" spellcheck="false">`
}
<label for="token">API token</label>
<input id="token" name="token" type="password" required autocomplete="off" aria-describedby="note">
<p ${!problem && html`id="note"`} class="soft">Never paste a token into a chat.</p>
<button class="primary">Connect</button>
</form>`;
  return { status: problem ? 400 : 200, tone: "wait", title: `Connect ${service}`, body };
}
