// The forward proxy that `HTTPS_PROXY` names. Its own failures get a code that starts with proxy_, so that they are
// never taken for an answer from the other side.
import { unescape as percentDecoded } from "node:querystring";
import type { Duplex } from "node:stream";
import { getProxyForUrl } from "proxy-from-env";
import { type Dispatcher, Pool, ProxyAgent } from "undici";
import { codeOf } from "../errors.ts";
import { isLoopback } from "./address.ts";

const proxies = new Map<string, ProxyAgent>();
/** By origin, since reading the environment for each request is slow. */
const dispatchers = new Map<string, ProxyAgent | undefined>();
const MAX_ORIGINS = 1000;
/** By itself, undici waits five minutes for a silent proxy. */
const TUNNEL_LIMIT_MS = 20_000;

/** No tunnel was opened, so nothing was sent. */
class ProxyError extends Error {
  readonly code: string;

  constructor(why: string | number) {
    super(`The proxy opened no tunnel (${why}).`);
    this.code = `proxy_${why}`;
  }
}

/** What to say of a failure with this code on the way to `service`. Undefined unless it was the proxy's. */
export function blameProxy(code: string, service: string): string | undefined {
  const why = /^proxy_(\w+)$/.exec(code)?.[1];
  if (!why) return undefined;
  const say = (what: string, remedy: string): string =>
    `The app's outbound proxy ${what} (${code}), so nothing reached ${service}. Whoever runs the app must ${remedy}.`;
  // tinyproxy answers a wrong password with 401.
  if (why === "407" || why === "401") return say("refused its password", "check the user and password in HTTPS_PROXY");
  if (why === "INVALID_URL") {
    return say(
      "has no usable address",
      "write HTTPS_PROXY as http://user:password@host:port, with the password percent-encoded",
    );
  }
  if (/^4\d\d$/.test(why)) return say("does not allow this host or port", "allow it there, or add it to NO_PROXY");
  if (/^\d+$/.test(why)) return say("could not connect onward", "check the proxy's log, and the service's address");
  return say("did not answer", "check HTTPS_PROXY, and that the proxy is up");
}

/** The address of the proxy for `url`, or nothing. Throws if it is unusable. */
export function proxyFor(url: string): string {
  const found = getProxyForUrl(url);
  if (!found) return "";
  // A bare host:port means plain HTTP to curl and most others, but this library gives it the target's scheme.
  // biome-ignore lint/style/noProcessEnv: proxy-from-env reads these, and does not say what it added.
  const isBare = !Object.entries(process.env).some(([name, value]) => /_proxy$/i.test(name) && value === found);
  const proxy = isBare ? found.replace(/^https:/, "http:") : found;
  if (!URL.canParse(proxy)) throw new ProxyError("INVALID_URL");
  // Plain HTTP is allowed only on loopback, and a proxy elsewhere would take its tokens off the machine in the clear.
  return url.startsWith("https:") || isLoopback(new URL(proxy)) ? proxy : "";
}

/** undici's line to the proxy. By itself it tells of a refusal only in the wording of an error. */
class Tunnels extends Pool {
  constructor(proxy: URL, options?: object) {
    super(proxy.origin, { ...options, headersTimeout: TUNNEL_LIMIT_MS });
  }

  override async connect(options: Dispatcher.ConnectOptions): Promise<Dispatcher.ConnectData> {
    const tunnel = await super.connect(options).catch((error: unknown) => {
      throw new ProxyError(codeOf(error));
    });
    if (tunnel.statusCode === 200) return tunnel;
    tunnel.socket.on("error", () => {}).destroy();
    throw new ProxyError(tunnel.statusCode);
  }
}

/** The dispatcher for `url` if `HTTPS_PROXY` applies to it and `NO_PROXY` does not. */
export function proxyDispatcher({ origin }: URL): ProxyAgent | undefined {
  if (!dispatchers.has(origin)) {
    const uri = proxyFor(origin);
    if (uri && !proxies.has(uri)) {
      const clientFactory = (proxy: URL, options: object): Pool => new Tunnels(proxy, options);
      proxies.set(uri, new ProxyAgent({ uri, clientFactory, headers: credentialsOf(new URL(uri)) }));
    }
    if (dispatchers.size === MAX_ORIGINS) dispatchers.clear();
    dispatchers.set(origin, proxies.get(uri));
  }
  return dispatchers.get(origin);
}

/** A tunnel to `url` for one request of simple-oauth2's, whose HTTP client cannot take a dispatcher. */
export async function openTunnel(proxy: URL, { protocol, hostname, port }: URL): Promise<Duplex> {
  if (!proxy.protocol.startsWith("http")) throw new ProxyError("INVALID_URL");
  const path = `${hostname}:${port || (protocol === "https:" ? 443 : 80)}`;
  const tunnels = new Tunnels(proxy);
  const headers = { host: path, ...credentialsOf(proxy) };
  return (await tunnels.connect({ origin: proxy.origin, path, headers }).finally(() => void tunnels.close())).socket;
}

function credentialsOf({ username, password }: URL): Record<string, string> {
  const pair = Buffer.from(percentDecoded(`${username}:${password}`));
  return username || password ? { "proxy-authorization": `Basic ${pair.toString("base64")}` } : {};
}
