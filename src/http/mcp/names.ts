// A tool's name at the endpoint. It depends on nothing but its provider's ID and its own name, so it never changes.

import { fingerprint } from "../../crypto/tokens.ts";

/** Model APIs take no more, and no other characters. */
const MAX_CHARS = 64;
const HASHED = /-[\da-f]{10}$/;

/** Never holds `__` or ends in `_`, so the first `__` of a name ends it. No ID has a hyphen. */
export function prefixOf(providerId: string): string {
  return /__|_$/.test(providerId) ? providerId.replaceAll("_", "-") : providerId;
}

export function exposedName(providerId: string, tool: string): string {
  const name = `${prefixOf(providerId)}__${tool}`;
  if (name.length <= MAX_CHARS && /^[\w-]+$/.test(name) && !isHashed(name)) return name;
  const hash = Buffer.from(fingerprint("tool-name", tool), "base64url").toString("hex", 0, 5);
  return `${name.replace(/[^\w-]/g, "_").slice(0, MAX_CHARS - hash.length - 1)}-${hash}`;
}

/** Only the server's list then says which tool is meant. */
export function isHashed(name: string): boolean {
  return HASHED.test(name);
}
