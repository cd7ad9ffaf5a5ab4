// The routes by which a browser brings back a provider's code, or its owner's personal token.

import { type Callback, finishConsent, resultFor } from "../../core/consent/callback.ts";
import { findPasting, tryPasted, viewPasting } from "../../core/consent/paste.ts";
import { callbackQuery, keepPosted } from "../../core/consent/posted.ts";
import { visitOf } from "../../core/consent/visit.ts";
import type { Core } from "../../core/core.ts";
import { Tickets } from "../../core/records/tickets.ts";
import { providerName } from "../../core/registry/providers.ts";
import { tenantCallbackPath } from "../../core/registry/tenant-clients.ts";
import { afterConnecting } from "../../core/requests/resume.ts";
import { MINUTE } from "../../time.ts";
import { type Exchange, type Route, readRequest, redirect, sendStatus } from "../exchange.ts";
import { clientMetadataRoutes } from "./client-metadata.ts";
import { callbackPage, wrongBrowserAgain, wrongBrowserPage } from "./connect-pages.ts";
import { browserOf } from "./cookies.ts";
import { sendPage } from "./page.ts";
import { NO_TOKEN_AWAITED, tokenPage } from "./token-page.ts";

interface NextPages {
  codeUrl(pendingId: string): string;
  doneUrl(provider: string): string;
}

/** A posted callback can hold an ID token, and a personal token can be a long JWT. */
const MAX_FORM_BYTES = 64 * 1024;

/** Why a form's last token was refused, by its state. The token is not kept. */
const refusedTokens = new Tickets<{ problem: string; username: string }>("token-refused", { lifeMs: 15 * MINUTE });

export function callbackRoutes(core: Core, next: NextPages): Route[] {
  const { publicUrl } = core.settings;
  const tokenUrl = `${publicUrl}/connect/token`;
  const readForm = async (exchange: Exchange): Promise<URLSearchParams> =>
    new URLSearchParams(String((await readRequest(exchange, MAX_FORM_BYTES)) ?? ""));

  async function finish(exchange: Exchange, brought: Omit<Callback, "browser">): Promise<void> {
    const { res } = exchange;
    const polls = exchange.query.has("poll");
    const callback = { ...brought, browser: browserOf(core, exchange) };
    const result = await finishConsent(
      core,
      (connected) => afterConnecting(core, connected),
      callback,
      polls ? 0 : undefined,
    );
    if (polls) sendStatus(res, result.status === "exchanging" ? 204 : 200);
    else if (result.status === "pending") redirect(res, next.codeUrl(result.id));
    else if (result.status === "connected") redirect(res, next.doneUrl(brought.provider));
    else if (result.status === "wrong_browser")
      sendPage(res, await wrongBrowserPage(core, result.invitation, exchange));
    else {
      const visit = await visitOf(core, callback.browser.binding);
      const again = result.status === "unknown_state" ? await wrongBrowserAgain(core, exchange) : undefined;
      sendPage(res, again ?? callbackPage(result, providerName(core, brought.provider), visit));
    }
  }

  function routesAt(path: string, provider: string, namesTenant = false): Route[] {
    const get = async (exchange: Exchange): Promise<void> => {
      // Repeated, it names no tenant: the one that a server added must not hide the one that the URL was registered with.
      const named = exchange.query.getAll("tenant");
      const tenantId = namesTenant ? (named.length === 1 ? named[0] : "") : undefined;
      await finish(exchange, { provider, tenantId, query: await callbackQuery(core, exchange.query) });
    };
    const post = async (exchange: Exchange): Promise<void> => {
      const query = new URLSearchParams(await keepPosted(core, await readForm(exchange)));
      for (const tenant of exchange.query.getAll("tenant")) query.append("tenant", tenant);
      redirect(exchange.res, `${publicUrl}${path}?${query}`);
    };
    return [
      { method: "GET", path, handle: get },
      { method: "POST", path, handle: post },
    ];
  }

  async function showForm(exchange: Exchange): Promise<void> {
    const state = exchange.query.get("state") ?? "";
    const pasting = await findPasting(core, state, browserOf(core, exchange));
    if (!pasting) return sendPage(exchange.res, NO_TOKEN_AWAITED);
    const view = { ...(await viewPasting(core, pasting)), ...(await refusedTokens.read(core, state))?.content };
    sendPage(exchange.res, tokenPage(view, tokenUrl, state));
  }

  /** The state is this form's defence against forgery: it is unguessable, and counts only with the browser's cookie. */
  async function takeToken(exchange: Exchange): Promise<void> {
    const form = await readForm(exchange);
    const [state = "", token = "", username = ""] = ["state", "token", "username"].map((name) => form.get(name) ?? "");
    const browser = browserOf(core, exchange);
    const query = new URLSearchParams({ state });
    const pasting = await findPasting(core, state, browser);
    if (!pasting) {
      // A second press reaches the result of the first.
      const earlier = await resultFor(core, state, browser);
      if (earlier.status === "pending") return redirect(exchange.res, next.codeUrl(earlier.id));
      const provider = exchange.query.get("provider") ?? "";
      if (earlier.status === "connected") return redirect(exchange.res, next.doneUrl(encodeURIComponent(provider)));
      return sendPage(exchange.res, NO_TOKEN_AWAITED);
    }
    const tried = await tryPasted(core, pasting, { token, username });
    if ("grant" in tried) return finish(exchange, { provider: pasting.provider.id, query, pasted: tried.grant });
    // A page that answered the form itself would have Back and Reload offer to send the token again.
    await refusedTokens.put(
      core,
      pasting.flow.invitation.person,
      { ...tried, username: username.slice(0, 255) },
      state,
    );
    redirect(exchange.res, `${tokenUrl}?${query}`);
  }

  const providers = [...core.clients.values()].map((client) => client.provider);
  const tokenRoutes: Route[] = [
    { method: "GET", path: "/connect/token", handle: showForm },
    { method: "POST", path: "/connect/token", handle: takeToken },
  ];
  return [
    ...(providers.some(({ oauth, perTenant }) => oauth.paste ?? perTenant) ? tokenRoutes : []),
    ...clientMetadataRoutes(core),
    // One path for each provider, so that one cannot pass its answer off as another's (RFC 9700 §4.4.2).
    ...providers.flatMap(({ id, perTenant }) => [
      ...routesAt(`/oauth/callback/${id}`, id),
      ...(perTenant ? routesAt(tenantCallbackPath(id), id, true) : []),
    ]),
  ];
}
