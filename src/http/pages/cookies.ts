import { parseCookie, stringifySetCookie } from "cookie";
import type { Browser } from "../../core/consent/consent.ts";
import { rememberedBrowsers } from "../../core/consent/pending.ts";
import type { Core } from "../../core/core.ts";
import { randomToken } from "../../crypto/tokens.ts";
import { DAY, SECOND } from "../../time.ts";
import type { Exchange } from "../exchange.ts";

type Cookie = "guest" | "browser";

/** A browser without a guest cookie gets a value that matches no flow. */
export function browserOf(core: Core, { req }: Exchange): Browser {
  const jar = parseCookie(req.headers.cookie ?? "", { decode: (raw) => raw });
  const read = (cookie: Cookie): string | undefined => /^[\w-]{43}$/.exec(jar[nameOf(core, cookie)] ?? "")?.[0];
  return { binding: read("guest") ?? randomToken(), remembered: read("browser") };
}

/** Keeps the browser's guest token if it has one, so that flows in two tabs do not undo each other. */
export function bindBrowser(core: Core, exchange: Exchange): string {
  const { binding } = browserOf(core, exchange);
  setCookie(core, exchange, "guest", binding, DAY);
  return binding;
}

export function setRemembered(core: Core, exchange: Exchange, token: string): void {
  setCookie(core, exchange, "browser", token, rememberedBrowsers.lifeMs);
}

function setCookie(core: Core, { res }: Exchange, cookie: Cookie, value: string, lifeMs: number): void {
  // Lax, because the provider's redirect back to us is a navigation from another site.
  const attributes = { path: "/", httpOnly: true, sameSite: "lax", secure: isSecure(core) } as const;
  res.cookies.push(stringifySetCookie({ name: nameOf(core, cookie), value, maxAge: lifeMs / SECOND, ...attributes }));
}

/** The prefix keeps a sibling subdomain from planting a cookie whose value it knows. */
function nameOf(core: Core, cookie: Cookie): string {
  return `${isSecure(core) ? "__Host-" : ""}vault_${cookie}`;
}

function isSecure(core: Core): boolean {
  return core.settings.publicUrl.startsWith("https:");
}
