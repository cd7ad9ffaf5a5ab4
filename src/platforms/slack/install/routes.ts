// Installing the app in a workspace or an org. Bolt's installer is not used: its state can be replayed, a second tab
// breaks it, and cancelling ends in a 500.

import type { Installation } from "@slack/bolt";
import { guestHash } from "../../../core/consent/consent.ts";
import { Tickets } from "../../../core/records/tickets.ts";
import { type Exchange, type Route, redirect } from "../../../http/exchange.ts";
import { bindBrowser, browserOf } from "../../../http/pages/cookies.ts";
import { html, notice, type Page, sendPage } from "../../../http/pages/page.ts";
import { MINUTE, SECOND } from "../../../time.ts";
import { slackRefusal, webClient } from "../api.ts";
import { grantWorkspacesUrl, reinstallUrl, type SlackContext, slackBaseUrl } from "../context.ts";
import { followMissedMove } from "../lifecycle/grid.ts";
import { INSTALL_REDIRECT_PATH } from "../manifest.ts";
import type { OauthV2AccessResponse } from "../web-api.ts";
import { saveInstallation } from "./installations.ts";

const NOBODY = { tenantId: "", userId: "" };
const installStates = new Tickets<{ guestHash: string }>("install", { lifeMs: 10 * MINUTE, limit: 1000 });

export function installRoutes(slack: SlackContext, client: NonNullable<SlackContext["client"]>): Route[] {
  const { core } = slack;
  const redirectUri = core.settings.publicUrl + INSTALL_REDIRECT_PATH;
  const failed = (status: number, title: string, happened: string): Page =>
    notice(
      status,
      title,
      `${happened} Nothing was changed.`,
      html`<a class="button" href="${reinstallUrl(slack)}">Start again</a>`,
    );

  async function start(exchange: Exchange): Promise<void> {
    const state = await installStates.issue(core, NOBODY, { guestHash: guestHash(bindBrowser(core, exchange)) });
    const query = new URLSearchParams({
      client_id: client.id,
      scope: slack.scopes.join(","),
      redirect_uri: redirectUri,
      state,
    });
    redirect(exchange.res, `${slackBaseUrl(slack)}/oauth/v2/authorize?${query}`);
  }

  async function finish(exchange: Exchange): Promise<void> {
    const { res, query } = exchange;
    const code = query.get("code");
    // An org-wide install begun in Slack's admin pages has no state. Its code is dropped, and the flow starts over.
    if (code && !query.get("state")) return redirect(res, reinstallUrl(slack));
    const state = await installStates.take(core, query.get("state") ?? undefined);
    if (query.get("error") === "access_denied") {
      return sendPage(res, failed(403, "Installation cancelled", "You chose not to install the app."));
    }
    if (state?.content.guestHash !== guestHash(browserOf(core, exchange).binding)) {
      const happened = "This page has been used, is over ten minutes old, or was begun in another browser.";
      return sendPage(res, failed(400, "The installation did not finish", happened));
    }
    if (!code) return sendPage(res, failed(502, "The installation did not finish", "Slack did not allow it."));
    let reply: OauthV2AccessResponse;
    try {
      const credentials = { client_id: client.id, client_secret: client.secret.reveal() };
      reply = await webClient(slack).oauth.v2.access({ ...credentials, code, redirect_uri: redirectUri });
    } catch (error) {
      const why = slackRefusal(error) ?? "no answer";
      core.log.error({ slackError: why }, "installation failed");
      return sendPage(res, failed(502, "The installation did not finish", `Slack did not complete it (${why}).`));
    }
    await saveInstallation(slack, await installationOf(slack, reply));
    const place = { tenantId: reply.enterprise?.id ?? "", teamId: reply.team?.id ?? "" };
    if (place.tenantId) await core.work.attempt("following a move", () => followMissedMove(slack, place));
    const name = reply.team?.name ?? reply.enterprise?.name ?? "your workspace";
    // An org-wide install starts with no workspaces, so the command exists nowhere yet.
    const next = reply.is_enterprise_install
      ? html`<a class="button" href="${grantWorkspacesUrl(slack, place.tenantId, reply.app_id ?? "")}">Add it to workspaces</a>`
      : html`Go back to Slack and type <code>${slack.command}</code>.`;
    const unreached = reply.is_enterprise_install
      ? " People can use it once it has been added to their workspace."
      : "";
    sendPage(
      res,
      notice(
        200,
        "Installed",
        `The app is installed in ${name}. Any connections that people had are kept.${unreached}`,
        next,
      ),
    );
  }

  return [
    { method: "GET", path: "/slack/install", handle: start },
    { method: "GET", path: INSTALL_REDIRECT_PATH, handle: finish },
  ];
}

async function installationOf(slack: SlackContext, reply: OauthV2AccessResponse): Promise<Installation> {
  const { team, enterprise, access_token: token, expires_in: lifeSeconds } = reply;
  // Only the bot's ID comes from this, which is not worth losing the token for.
  const self = await webClient(slack, token)
    .auth.test()
    .catch(() => undefined);
  return {
    team: team?.id ? { id: team.id, name: team.name } : undefined,
    enterprise: enterprise?.id ? { id: enterprise.id, name: enterprise.name } : undefined,
    isEnterpriseInstall: reply.is_enterprise_install,
    appId: reply.app_id,
    authVersion: "v2",
    user: { id: reply.authed_user?.id ?? "", token: undefined, scopes: undefined },
    bot: token
      ? {
          token,
          id: self?.bot_id ?? "",
          userId: reply.bot_user_id ?? "",
          scopes: reply.scope?.split(",") ?? [],
          refreshToken: reply.refresh_token,
          expiresAt: lifeSeconds && Math.floor(slack.core.now() / SECOND) + lifeSeconds,
        }
      : undefined,
  };
}
