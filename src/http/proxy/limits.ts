// What keeps one busy client of the HTTP API from crowding out anyone else. Each instance counts for itself.

import { createLink } from "../../core/consent/consent.ts";
import type { Core } from "../../core/core.ts";
import type { ConnectionKey } from "../../owner.ts";
import { MINUTE, SECOND } from "../../time.ts";

export const REQUESTS_PER_MINUTE = 600;
const LINK_REUSE_MS = 5 * MINUTE;

/** Counts requests in windows of a minute, and gives the seconds left to wait: 0 if the request may go ahead. */
export function rateLimiter(core: Core): (keyId: string) => number {
  const windows = new Map<string, { endsAt: number; count: number }>();
  let sweepAt = 0;
  return (keyId) => {
    const now = core.now();
    if (now >= sweepAt) {
      for (const [id, { endsAt }] of windows) if (endsAt <= now) windows.delete(id);
      sweepAt = now + MINUTE;
    }
    let window = windows.get(keyId);
    if (!window || window.endsAt <= now) {
      window = { endsAt: now + MINUTE, count: 0 };
      windows.set(keyId, window);
    }
    return ++window.count > REQUESTS_PER_MINUTE ? Math.ceil((window.endsAt - now) / SECOND) : 0;
  };
}

/** Gives a person the same link for a while, or a client that polls would use up their allowance of links. */
export function linkIssuer(core: Core): (connectionKey: ConnectionKey, scopes?: readonly string[]) => Promise<string> {
  const recent = new Map<string, Promise<string>>();
  let clearAt = 0;
  return ({ tenantId, userId, provider }, scopes = []) => {
    if (core.now() >= clearAt) {
      recent.clear();
      clearAt = core.now() + LINK_REUSE_MS;
    }
    const key = JSON.stringify([tenantId, userId, provider, scopes]);
    const person = { tenantId, userId, teamId: tenantId };
    const link = recent.get(key) ?? createLink(core, { person, provider, forTeam: false, extraScopes: [...scopes] });
    recent.set(key, link);
    link.catch(() => recent.delete(key));
    return link;
  };
}
