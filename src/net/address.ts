import { VaultError } from "../errors.ts";

export function isLoopback(url: URL): boolean {
  return url.hostname === "localhost" || url.hostname === "[::1]" || /^127(\.\d+){3}$/.test(url.hostname);
}

/** The URL, if it is HTTPS (or HTTP on loopback) and carries no credentials. */
export function secureUrl(address: string): URL | undefined {
  const url = URL.parse(address);
  if (!url || url.username || url.password) return undefined;
  return url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url)) ? url : undefined;
}

/** A configured address, without its trailing slash. Throws `invalid_config`, and never prints the value. */
export function baseAddress(what: string, address: string | undefined): string {
  const url = secureUrl(address?.trim() ?? "");
  if (url && !url.search && !url.hash) return `${url.origin}${url.pathname}`.replace(/\/+$/, "");
  throw new VaultError(
    "invalid_config",
    `${what} must be an https:// address (http:// only on loopback), with no password, query or fragment.`,
  );
}

/** Whether `url` is on one of `hosts`, over HTTPS on the default port. `*.x.com` covers subdomains. */
export function onHosts(url: URL, hosts: readonly string[] = []): boolean {
  if (url.protocol !== "https:" || url.port) return false;
  return hosts.some((host) => (host.startsWith("*.") ? url.hostname.endsWith(host.slice(1)) : url.hostname === host));
}
