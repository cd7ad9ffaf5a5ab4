// With response_mode=form_post a callback is a POST from another site, which brings no Lax cookie. Its fields are kept
// sealed while the browser is sent back with a GET, which brings the cookie and keeps the code out of every URL.

import type { Core } from "../core.ts";
import { Tickets } from "../records/tickets.ts";
import { states } from "./consent.ts";

const posted = new Tickets<string>("posted", { lifeMs: states.lifeMs, limit: 60 });
/** The vault has no use for these. */
const DROPPED = ["id_token", "access_token"];

/** Keeps a posted callback, and gives the query of the GET that stands for it. Nothing is kept for an unknown state. */
export async function keepPosted(core: Core, fields: URLSearchParams): Promise<Record<string, string>> {
  const state = fields.get("state") ?? "";
  const owner = (await states.read(core, state))?.owner;
  const kept = new URLSearchParams([...fields].filter(([name]) => !DROPPED.includes(name)));
  return owner ? { state, posted: await posted.issue(core, owner, String(kept)) } : { state };
}

/** A callback's parameters, whichever way they came. */
export async function callbackQuery(core: Core, query: URLSearchParams): Promise<URLSearchParams> {
  const kept = await posted.read(core, query.get("posted") ?? undefined);
  return kept ? new URLSearchParams(kept.content) : query;
}
