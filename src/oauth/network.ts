import type { Agent } from "node:http";
import { HttpsProxyAgent } from "https-proxy-agent";
import { getProxyForUrl } from "proxy-from-env";
import { ProxyAgent } from "undici";
import { isLoopback } from "../providers/address.ts";
import { SECOND } from "../time.ts";

/** The most that is read of a token, identity or revocation reply. */
export const MAX_REPLY_BYTES = 256 * 1024;

const proxies = new Map<string, ProxyAgent>();
/** By origin, since reading the environment for each request is slow. */
const dispatchers = new Map<string, ProxyAgent | undefined>();
const MAX_ORIGINS = 1000;

function proxyFor(url: string): string {
  const proxy = getProxyForUrl(url);
  // Plain HTTP is allowed only on loopback, and a proxy elsewhere would take its tokens off the machine in the clear.
  return proxy && (url.startsWith("https:") || isLoopback(new URL(proxy))) ? proxy : "";
}

/** The dispatcher for `url` if `HTTPS_PROXY` applies to it and `NO_PROXY` does not. */
export function proxyDispatcher({ origin }: URL): ProxyAgent | undefined {
  if (!dispatchers.has(origin)) {
    const proxy = proxyFor(origin);
    if (proxy && !proxies.has(proxy)) proxies.set(proxy, new ProxyAgent(proxy));
    if (dispatchers.size === MAX_ORIGINS) dispatchers.clear();
    dispatchers.set(origin, proxies.get(proxy));
  }
  return dispatchers.get(origin);
}

/** The same for simple-oauth2, whose HTTP client takes a Node agent. */
export function proxyAgent(url: string): Agent | undefined {
  const proxy = proxyFor(url);
  return proxy ? new HttpsProxyAgent(proxy) : undefined;
}

/** `fetch` through the proxy, if any. It never follows a redirect, which would send a form body on to another host. */
export function send(url: string | URL, init: RequestInit = {}): Promise<Response> {
  // Node's own fetch accepts the package's dispatcher, though their types are declared apart.
  const dispatcher = proxyDispatcher(new URL(url)) as RequestInit["dispatcher"];
  return fetch(url, { ...init, redirect: "manual", dispatcher });
}

/** A reply's body, or undefined if it is longer than `maxBytes`. */
export async function readBody(response: Response, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads `Retry-After`, in seconds or as a date. */
export function retryAfterMs(header: string | null | undefined, now: number): number | undefined {
  if (!header) return undefined;
  const waitMs = /^\d+(\.\d+)?$/.test(header) ? Number(header) * SECOND : Date.parse(header) - now;
  return Number.isFinite(waitMs) ? Math.max(0, waitMs) : undefined;
}

/** Whether a network error with this code means that the request never left. */
export function neverSent(code: string): boolean {
  return /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|ENETUNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|VERIFY_LEAF/.test(code);
}
