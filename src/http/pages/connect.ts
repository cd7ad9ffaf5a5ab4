import { beginConsent, type ConnectRequest, guestHash, links } from "../../core/consent/consent.ts";
import { disown, rememberBrowser, viewPending } from "../../core/consent/pending.ts";
import { noteVisit, outcomeOfVisit, visitOf } from "../../core/consent/visit.ts";
import type { Core } from "../../core/core.ts";
import { providerName } from "../../core/registry/providers.ts";
import { fingerprint, sameSecret } from "../../crypto/tokens.ts";
import { type Exchange, type Route, readRequest, redirect, sendStatus } from "../exchange.ts";
import { callbackRoutes } from "./callbacks.ts";
import { CANCELLED, CODE_GONE, codePage, connectedPage, FORGED_FORM, OLD_LINK } from "./connect-pages.ts";
import { bindBrowser, browserOf, setRemembered } from "./cookies.ts";
import { sendPage } from "./page.ts";

export interface ConnectSite {
  /** The slash command that takes a code, in Slack. */
  command?: string;
  /** Where a browser must prove whose it is before it sees the provider. */
  signInUrl?: (invitation: ConnectRequest, binding: string) => Promise<string>;
}

const MAX_FORM_BYTES = 4096;

/** The browser's part in connecting: the link, the provider's callback, and the page with the code. */
export function connectRoutes(core: Core, site: ConnectSite): Route[] {
  const codeUrl = (id: string): string => `${core.settings.publicUrl}/connect/code?id=${id}`;
  const doneUrl = (provider: string): string => `${core.settings.publicUrl}/connect/done?provider=${provider}`;
  const pendingId = ({ query }: Exchange): string => /^[\w-]{36}$/.exec(query.get("id") ?? "")?.[0] ?? "";
  const csrfToken = (binding: string, id: string): string => fingerprint("csrf", binding, id);

  async function start(exchange: Exchange): Promise<void> {
    const { req, res, query } = exchange;
    const invitation = (await links.read(core, query.get("link") ?? undefined))?.content;
    if (!invitation) return sendPage(res, OLD_LINK);
    if (req.method === "HEAD") return sendStatus(res, 200);
    const binding = bindBrowser(core, exchange);
    const signInUrl = core.platform(invitation.person).signsIn ? site.signInUrl : undefined;
    const next = await (signInUrl?.(invitation, binding) ?? beginConsent(core, invitation, binding));
    await noteVisit(core, invitation, binding);
    redirect(res, next);
  }

  async function showCode(exchange: Exchange): Promise<void> {
    const { res, query } = exchange;
    const id = pendingId(exchange);
    const { binding } = browserOf(core, exchange);
    const view = await viewPending(core, id, guestHash(binding));
    if (query.has("poll")) return sendStatus(res, view.status === "pending" ? 204 : 200);
    if (view.status === "pending") {
      const service = providerName(core, view.provider);
      const byDm = core.platform(view.owner).takesCodeByDm;
      return sendPage(
        res,
        codePage(view, { service, command: site.command, byDm, selfUrl: codeUrl(id), csrf: csrfToken(binding, id) }),
      );
    }
    const remembered = await rememberBrowser(core, id, guestHash(binding));
    if (!remembered) return sendPage(res, CODE_GONE);
    if (remembered.token) setRemembered(core, exchange, remembered.token);
    redirect(res, doneUrl(remembered.provider));
  }

  async function notMe(exchange: Exchange): Promise<void> {
    const id = pendingId(exchange);
    const { binding } = browserOf(core, exchange);
    const form = new URLSearchParams(String((await readRequest(exchange, MAX_FORM_BYTES)) ?? ""));
    if (!sameSecret(form.get("csrf") ?? "", csrfToken(binding, id))) return sendPage(exchange.res, FORGED_FORM);
    sendPage(exchange.res, (await disown(core, id, guestHash(binding))) ? CANCELLED : CODE_GONE);
  }

  async function done(exchange: Exchange): Promise<void> {
    const { res, query } = exchange;
    const { binding } = browserOf(core, exchange);
    const client = core.clients.get(query.get("provider") ?? "");
    if (!client) return sendPage(res, OLD_LINK);
    const { id, name } = client.provider;
    sendPage(res, connectedPage(name, await visitOf(core, binding), await outcomeOfVisit(core, binding, id)));
  }

  return [
    { method: "GET", path: "/connect/start", handle: start },
    { method: "GET", path: "/connect/code", handle: showCode },
    { method: "POST", path: "/connect/code", handle: notMe },
    { method: "GET", path: "/connect/done", handle: done },
    ...callbackRoutes(core, { codeUrl, doneUrl }),
  ];
}
