import { type ConnectRequest, createLink } from "../../core/consent/consent.ts";
import type { PendingView } from "../../core/consent/pending.ts";
import type { CallbackResult } from "../../core/consent/results.ts";
import type { Visit, VisitOutcome } from "../../core/consent/visit.ts";
import type { Core } from "../../core/core.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { blameProxy } from "../../net/proxy.ts";
import { chatName, isSlackPerson } from "../../owner.ts";
import { HOUR } from "../../time.ts";
import type { Exchange } from "../exchange.ts";
import { bindBrowser, browserOf } from "./cookies.ts";
import { html, notice, type Page } from "./page.ts";

const FROM_SLACK: Visit = { chat: "Slack" };

export const OLD_LINK = notice(
  410,
  "This link has expired",
  "Links to connect an account last seven days, and this one is too old or incomplete.",
  "Go back to the conversation: a new button is waiting there, or running your command again brings one.",
);

export const CODE_GONE = notice(
  410,
  "This code is no longer valid",
  "It has been used or cancelled, ten minutes have passed, or it belongs to another browser.",
  "If the app has said that you are connected, close this tab. If not, go back to the conversation and press Connect again.",
);

export const CANCELLED = notice(
  200,
  "Nothing was connected",
  "The access that you approved has been dropped, and nobody can use it through this app.",
  "If someone sent you that link, tell your security team: they may have been trying to act as you.",
);

export const FORGED_FORM = notice(
  403,
  "That form was not ours",
  "The request did not come from the page that shows your code, so nothing was changed.",
  "Go back to that page and try again.",
);

/** Adds the button back to the conversation, where that is known. */
function withWayBack(page: Page, { chat, returnUrl }: Visit): Page {
  const button =
    returnUrl && html`<p><a class="button primary" href="${returnUrl}" rel="noreferrer">Back to ${chat}</a></p>`;
  return { ...page, body: html`${page.body}\n${button}` };
}

/** It may be reloaded long afterwards, so it says how things stand now. */
export function connectedPage(service: string, visit: Visit, outcome: VisitOutcome | undefined): Page {
  const next = `You can close this tab and go back to ${visit.chat}.`;
  const account = `${outcome?.forTeam ? "The team's" : "Your"} ${service} account`;
  if (outcome?.isConnected) return withWayBack(notice(200, "Connected", `${account} is connected.`, next), visit);
  const page = outcome
    ? notice(410, "Not connected", `${account} is not connected now.`, `To connect it, go back to ${visit.chat}.`)
    : notice(200, "Nothing more to do here", `This page cannot tell how ${service} stands now. The app can.`, next);
  return withWayBack(page, visit);
}

export function codePage(
  { code, names, account, forTeam, owner }: Extract<PendingView, { status: "pending" }>,
  page: { service: string; command?: string; byDm?: boolean; selfUrl: string; csrf: string },
): Page {
  const chat = chatName(owner.tenantId);
  const elsewhere = page.byDm
    ? html`In ${chat}, send the app a <strong>direct message</strong> that says <code>confirm ${code}</code>. If you type the code where others can read it, it stops working.`
    : html`Go back to ${chat}, and give this code to the app that sent you here, in the way that it asked for.`;
  const how =
    page.command && isSlackPerson(owner)
      ? html`In Slack, press <strong>Enter code</strong>, or type <code>${page.command} confirm</code> and the code.`
      : elsewhere;
  const body = html`<p>${how}</p>
<p id="code">${code}</p>
<button id="copy" type="button" class="primary" aria-live="polite" hidden>Copy code</button>
<dl>
<dt>${userLabel(chat)}</dt><dd>${names.person}</dd>
<dt>Workspace</dt><dd>${names.workspace}</dd>
<dt>${page.service}</dt><dd>${account ?? "The account that you just approved"}</dd>
${forTeam && html`<dt>Used by</dt><dd>Everyone, as the team account</dd>`}
</dl>
<p class="warning"><strong>Never give this code to anyone.</strong> With it, the ${chat} user named above can act as you in
${page.service}. If that is not you, or someone sent you the link, stop here.</p>
<form method="post" action="${page.selfUrl}">
<input type="hidden" name="csrf" value="${page.csrf}">
<button>This is not me</button>
</form>
<p class="soft">The code lasts ten minutes. This page moves on once it is entered.
<noscript><a href="${page.selfUrl}">I have entered it</a></noscript></p>`;
  return { status: 200, tone: "wait", title: `Enter this code in ${chat}`, body, polls: true };
}

export function userLabel(chat: string): string {
  return `${chat.charAt(0).toUpperCase()}${chat.slice(1)} user`;
}

/** By the state and the browser that brought it, since a reload finds the state used up. */
const restarts = new Tickets<{ chat: string; link?: string }>("restart", { lifeMs: HOUR });

/**
 * A chat app's own browser often hands a sign-in over to the phone's, and pressing Connect again would do the same. So
 * the way on is a new link, opened here. Like any link it confers nothing: the owner must still be proved.
 */
export async function wrongBrowserPage(core: Core, invitation: ConnectRequest, exchange: Exchange): Promise<Page> {
  const chat = chatName(invitation.person.tenantId);
  const restart = { ...invitation, isRestart: true };
  const link = invitation.isRestart ? undefined : await createLink(core, restart).catch(() => undefined);
  await restarts
    .put(core, invitation.person, { chat, link }, `${exchange.query}/${bindBrowser(core, exchange)}`)
    .catch(() => {});
  return restartPage({ chat, link });
}

/** The same page, if this browser was shown it at this address. */
export async function wrongBrowserAgain(core: Core, exchange: Exchange): Promise<Page | undefined> {
  const shown = await restarts.read(core, `${exchange.query}/${browserOf(core, exchange).binding}`);
  return shown && restartPage(shown.content);
}

function restartPage({ chat, link }: { chat: string; link?: string }): Page {
  const body = html`<p>An approval counts only in the browser that opened the link, with cookies on. Nothing was connected.</p>
<p>This happens when a link opens inside ${chat} and signing in moves to another browser.
${link ? `If you have just pressed Connect yourself, start again here.` : `Set ${chat} to open links in this browser, and press Connect again.`}</p>
${link && html`<p><a class="button primary" href="${link}">Start again in this browser</a></p>`}
<p class="warning">If someone sent you this address, stop here, and tell your security team.</p>`;
  return { status: 403, tone: "bad", title: "This was started in another browser", body };
}

/** Failures of a callback for which its provider is not to blame. */
const OWN_FAULTS = new Map([
  ["interrupted", "It was stopped before it could store the answer."],
  ["not_stored", "It could not store the answer. Its log says why."],
  ["settings_changed", "Its settings changed while you were approving."],
]);

/** No answer, or a server's error. The log has the code. */
const SILENCE = /^(timeout|E[A-Z_]+$|UND_ERR|http_5)/;

type Shown = Exclude<CallbackResult, { status: "pending" | "wrong_browser" | "connected" }>;

export function callbackPage(result: Shown, service: string, visit = FROM_SLACK): Page {
  const page = outcomePage(result, service, visit.chat);
  return page.polls ? page : withWayBack(page, visit);
}

function outcomePage(result: Shown, service: string, chat: string): Page {
  const startAgain = `Go back to ${chat} and press Connect again.`;
  switch (result.status) {
    case "exchanging": {
      const body = html`<p>${service} is slow to answer. There is no need to start again.</p>
<p class="soft">This page moves on by itself, within about two minutes. <noscript>Reload it to look.</noscript></p>`;
      return { status: 202, tone: "wait", title: `Waiting for ${service}`, body, polls: true };
    }
    case "unknown_state":
      return notice(
        400,
        "This page has been used or has expired",
        "Each approval works once, within fifteen minutes, and only in the browser that opened the link.",
        `If you have a code, enter it in ${chat}. If you are already connected, close this tab. Otherwise, press Connect in ${chat} again.`,
      );
    case "mixed_up":
      return notice(
        400,
        "That answer came from the wrong place",
        "It does not match the service that you were sent to, so it was ignored.",
        startAgain,
      );
    case "denied":
      return notice(
        403,
        "Access was not approved",
        `${service} did not give access, so nothing was connected.`,
        `If you change your mind, go back to ${chat} and press Connect again.`,
      );
    case "not_admin":
      return notice(
        403,
        "Only an admin can share an account",
        "This link belongs to someone who is no longer an admin in Slack.",
        "Ask an admin to share the account.",
      );
    case "failed": {
      const { kind, code, advice } = result.failure;
      const own = OWN_FAULTS.get(code);
      if (own)
        return notice(503, "This app did not finish the connection", `${own} Nothing was connected.`, startAgain);
      const blame = blameProxy(code, service);
      if (blame)
        return notice(502, `This app cannot reach ${service}`, blame, "Send this message to whoever runs the app.");
      if (kind === "unclassified") {
        return notice(
          502,
          `${service} did not finish the connection`,
          `It refused with ${code}, so nothing was connected.`,
          `${startAgain} If this happens again, send that code to your ${service} admin, or to whoever runs the app.`,
        );
      }
      if (kind !== "operator" && SILENCE.test(code)) {
        const next = `That is not something you did. In a few minutes, go back to ${chat} and press Connect again.`;
        return notice(502, `${service} is not answering`, "It seems to be down, so nothing was connected.", next);
      }
      if (kind !== "operator") {
        return notice(
          502,
          `${service} did not finish the connection`,
          `Its answer was not usable (${code}), so nothing was connected.`,
          startAgain,
        );
      }
      const happened =
        code === "grant_refused" && advice
          ? advice
          : `${service} refused this app (${code}). ${advice ?? "That is not something you did."}`;
      return notice(
        502,
        `This app is not set up correctly for ${service}`,
        happened,
        "Send this message to whoever runs the app.",
      );
    }
  }
}
