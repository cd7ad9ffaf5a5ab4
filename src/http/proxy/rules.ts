// What the HTTP API lets through, in each direction.
import { unescape as percentDecode } from "node:querystring";
import { namesAnotherMethod } from "../../core/calls/overrides.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Incoming } from "../exchange.ts";

const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|content-length|vault-.*)$/;
/** Credentials, and the headers by which some servers let a request name another host, path or method. */
const NOT_FORWARDED =
  /^(authorization|cookie|host|expect|accept-encoding|forwarded|via|sec-.*|x-real-ip|x-host|x-forwarded-.*|x-original-.*|x-rewrite-url|x-method)$/;
/** `fetch` has already decoded the body, and the rest would speak for our origin. */
const NOT_RETURNED =
  /^(set-cookie|content-encoding|alt-svc|strict-transport-security|clear-site-data|access-control-.*)$/;

/**
 * Whether a path may be requested below the API base. It is judged as the most forgiving server might read it:
 * decoded until nothing changes, in any letter case, without `;parameters` or doubled slashes.
 */
export function isAllowedPath(provider: Provider, apiUrl: string, path: string): boolean {
  const base = new URL(apiUrl);
  let plain = base.pathname + path;
  for (let before = "", rounds = 0; plain !== before; plain = percentDecode(plain).normalize("NFKC")) {
    if (++rounds > 5) return false;
    before = plain;
  }
  if (path.includes("#") || /[\\\p{Cc}]/u.test(plain)) return false;
  const segments = plain.split("/").map((segment) =>
    segment
      .replace(/[;?#].*/, "")
      .trim()
      .toLowerCase(),
  );
  if (segments.some((segment) => /^(\.+|oauth2?(\..*)?)$/.test(segment))) return false;

  const whole = `/${segments.filter(Boolean).join("/")}`;
  const isOAuthEndpoint = [provider.oauth.authorizeUrl, provider.oauth.tokenUrl, provider.oauth.revokeUrl].some(
    (address) => {
      const endpoint = address ? new URL(address) : undefined;
      const prefix = endpoint?.pathname.toLowerCase().replace(/\/$/, "");
      return (
        endpoint?.origin === base.origin && [`${prefix}/`, `${prefix}.`].some((start) => `${whole}/`.startsWith(start))
      );
    },
  );
  return !isOAuthEndpoint && !provider.api.secretPaths?.test(whole);
}

export function forwardedHeaders(req: Incoming, apiKey: string): Headers {
  const named = namedByConnection(req.headers.connection);
  const headers = new Headers();
  for (const [name, value = ""] of Object.entries(req.headers)) {
    // As a server behind CGI or WSGI reads it.
    const plain = name.replaceAll("_", "-");
    const dropped =
      HOP_BY_HOP.test(name) || NOT_FORWARDED.test(plain) || namesAnotherMethod(name) || named.includes(name);
    if (!dropped && !String(value).includes(apiKey)) headers.set(name, String(value));
  }
  return headers;
}

export function returnedHeaders(response: Response, secrets: string[]): Record<string, string> {
  const named = namedByConnection(response.headers.get("connection"));
  const isSecret = (name: string): boolean => secrets.some((secret) => name.includes(secret.toLowerCase()));
  const kept = [...response.headers].filter(
    ([name]) => !HOP_BY_HOP.test(name) && !NOT_RETURNED.test(name) && !named.includes(name) && !isSecret(name),
  );
  return Object.fromEntries(kept.map(([name, value]) => [name, redact(value, secrets)]));
}

function namedByConnection(header: string | null | undefined): string[] {
  return (header ?? "").toLowerCase().split(/\s*,\s*/);
}

/** Passes a body on as it arrives, minus any secret that the provider echoes, even one split between chunks. */
export async function* withoutSecrets(body: AsyncIterable<Uint8Array>, secrets: string[]): AsyncGenerator<Buffer> {
  let held = "";
  for await (const chunk of body) {
    const text = redact(held + Buffer.from(chunk).toString("latin1"), secrets);
    const safeLength = Math.min(text.length, ...secrets.map((secret) => startOfPartial(text, secret)));
    held = text.slice(safeLength);
    if (safeLength > 0) yield Buffer.from(text.slice(0, safeLength), "latin1");
  }
  if (held) yield Buffer.from(held, "latin1");
}

export function redact(text: string, secrets: string[]): string {
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, "[secret]"), text);
}

/** Where the end of `text` begins to look like `secret`. */
function startOfPartial(text: string, secret: string): number {
  let at = Math.max(0, text.length - secret.length + 1);
  while (at < text.length && !secret.startsWith(text.slice(at))) at++;
  return at;
}
