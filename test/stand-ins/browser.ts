/** A browser without scripts or layout: cookies, redirects and forms, on loopback only. */

export interface Page {
  url: string;
  status: number;
  headers: Headers;
  html: string;
  /** What a reader sees, with white space collapsed. */
  text: string;
  /** The text of the element with this id, or undefined if there is none. */
  byId(id: string): string | undefined;
  /** Every address fetched on the way here, this page's last. */
  trail: string[];
  /** Where the page redirects to, when the visit was halted before going there. */
  location: string | undefined;
}

export interface VisitOptions {
  /** False halts at the first redirect. */
  follow?: boolean;
  /** Halts before following a redirect to an address for which this is true. */
  stopAt?: (url: string) => boolean;
}

interface Cookie {
  host: string;
  path: string;
  name: string;
  value: string;
  expiresAtMs: number;
}

const LOOPBACK = /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/;
const MAX_REDIRECTS = 20;
const NAMED_ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: " " };

export class Browser {
  readonly #cookies = new Map<string, Cookie>();
  readonly #now: () => number;

  /** `now` is the clock, in epoch milliseconds, by which cookies expire. */
  constructor(options: { now?: () => number } = {}) {
    this.#now = options.now ?? Date.now;
  }

  open(url: string, options: VisitOptions = {}): Promise<Page> {
    return this.#visit(new URL(url), undefined, options);
  }

  /** Presses the button with this label. `fields` are typed over the values that its form already holds. */
  async submit(page: Page, label: string, fields: Record<string, string> = {}, options: VisitOptions = {}) {
    const form = findForm(page, label);
    for (const [name, value] of Object.entries(fields)) form.values.set(name, value);
    const target = new URL(form.action, page.url);
    if (form.method !== "post") {
      target.search = form.values.toString();
      return this.#visit(target, undefined, options);
    }
    const { origin } = new URL(page.url);
    const headers = {
      // A page that sends no referrer sends no origin either (Fetch, "append a request Origin header").
      origin: page.headers.get("referrer-policy") === "no-referrer" ? "null" : origin,
      "sec-fetch-site": origin === target.origin ? "same-origin" : "cross-site",
      "content-type": "application/x-www-form-urlencoded",
    };
    return this.#visit(target, { headers, body: form.values.toString() }, options);
  }

  /** The cookies that a request to this address would carry. As in real browsers, the port plays no part. */
  cookies(url: string | URL): Record<string, string> {
    const { hostname, pathname } = new URL(url);
    const matching = [...this.#cookies.values()]
      .filter(({ host, path }) => host === hostname && isBelow(pathname, path))
      .filter(({ expiresAtMs }) => expiresAtMs > this.#now())
      .sort((a, b) => a.path.length - b.path.length);
    return Object.fromEntries(matching.map(({ name, value }) => [name, value]));
  }

  async #visit(start: URL, form: { headers: Record<string, string>; body: string } | undefined, options: VisitOptions) {
    const trail: string[] = [];
    let url = start;
    let post = form;
    while (trail.length <= MAX_REDIRECTS) {
      if (!LOOPBACK.test(url.hostname)) throw new Error(`The test browser stays on loopback, not ${url.host}.`);
      trail.push(url.href);
      const cookie = Object.entries(this.cookies(url)).map(([name, value]) => `${name}=${value}`);
      const response = await fetch(url, {
        method: post ? "POST" : "GET",
        body: post?.body ?? null,
        headers: { accept: "text/html", ...post?.headers, ...(cookie.length > 0 && { cookie: cookie.join("; ") }) },
        redirect: "manual",
      });
      for (const line of response.headers.getSetCookie()) this.#store(url, line);
      const html = await response.text();
      const location = [301, 302, 303, 307, 308].includes(response.status) && response.headers.get("location");
      const next = location ? new URL(location, url) : undefined;
      if (!next || options.follow === false || options.stopAt?.(next.href)) {
        const { status, headers } = response;
        const byId = (id: string) => textById(html, id);
        const page: Page = {
          url: url.href,
          status,
          headers,
          html,
          text: textOf(html),
          byId,
          trail,
          location: next?.href,
        };
        return page;
      }
      if (response.status < 307) post = undefined;
      url = next;
    }
    throw new Error(`Too many redirects:\n${trail.join("\n")}`);
  }

  #store(url: URL, line: string): void {
    const [[name, value] = ["", ""], ...rest] = line.split(";").map(splitPair);
    const attributes = new Map(rest.map(([key, text]) => [key.toLowerCase(), text]));
    const path = attributes.get("path") ?? (url.pathname.replace(/\/[^/]*$/, "") || "/");
    if (/^__(Host|Secure)-/.test(name) && !attributes.has("secure")) return;
    if (name.startsWith("__Host-") && (path !== "/" || attributes.has("domain"))) return;
    const maxAge = attributes.get("max-age");
    const expires = attributes.get("expires");
    let expiresAtMs = expires === undefined ? Number.POSITIVE_INFINITY : Date.parse(expires);
    if (maxAge !== undefined) expiresAtMs = this.#now() + Number(maxAge) * 1000;
    const key = JSON.stringify([url.hostname, path, name]);
    if (expiresAtMs <= this.#now()) this.#cookies.delete(key);
    else this.#cookies.set(key, { host: url.hostname, path, name, value, expiresAtMs });
  }
}

function splitPair(pair: string): [string, string] {
  const [name = "", ...value] = pair.split("=");
  return [name.trim(), value.join("=").trim()];
}

function isBelow(pathname: string, path: string): boolean {
  return pathname === path || pathname.startsWith(path.endsWith("/") ? path : `${path}/`);
}

function findForm(page: Page, label: string) {
  for (const [, tag = "", inner = ""] of page.html.matchAll(/<form\b([^>]*)>(.*?)<\/form>/gis)) {
    const buttons = [...inner.matchAll(/<button\b([^>]*)>(.*?)<\/button>/gis)];
    const pressed = buttons.find(([, , content = ""]) => textOf(content) === label);
    if (!pressed) continue;
    const values = new URLSearchParams();
    for (const [, source = ""] of inner.matchAll(/<input\b([^>]*)>/gi)) {
      const input = attributesOf(source);
      const unchecked = (input.type === "radio" || input.type === "checkbox") && input.checked === undefined;
      if (input.name && !unchecked) values.append(input.name, input.value ?? "");
    }
    const button = attributesOf(pressed[1] ?? "");
    if (button.name) values.append(button.name, button.value ?? "");
    const form = attributesOf(tag);
    return { action: button.formaction ?? form.action ?? "", method: form.method?.toLowerCase(), values };
  }
  throw new Error(`No form at ${page.url} has a button "${label}". The page says: ${page.text}`);
}

function attributesOf(source: string): Record<string, string | undefined> {
  const pairs = [...source.matchAll(/([\w-]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'>]+)))?/g)];
  return Object.fromEntries(pairs.map(([, name = "", a, b, c]) => [name.toLowerCase(), decode(a ?? b ?? c ?? "")]));
}

function textById(html: string, id: string): string | undefined {
  const opening = [...html.matchAll(/<(\w+)\b([^>]*)>/g)].find(([, , source = ""]) => attributesOf(source).id === id);
  if (!opening) return undefined;
  const rest = html.slice(opening.index + opening[0].length);
  let depth = 1;
  for (const tag of rest.matchAll(new RegExp(`<(/?)${opening[1]}\\b[^>]*>`, "gi"))) {
    depth += tag[1] ? -1 : 1;
    if (depth === 0) return textOf(rest.slice(0, tag.index));
  }
  return "";
}

function textOf(html: string): string {
  const visible = html
    .replace(/<(head|script|style)\b.*?<\/\1>/gis, "")
    .replace(/<\/?(a|b|code|em|i|span|strong)\b[^>]*>/gi, "")
    .replace(/<[^>]*>/g, " ");
  return decode(visible).replace(/\s+/g, " ").trim();
}

function decode(text: string): string {
  return text.replace(/&(?:#(x?[\da-f]+)|(\w+));/gi, (entity, number: string | undefined, name: string) =>
    number ? String.fromCodePoint(Number(`0${number}`)) : (NAMED_ENTITIES[name] ?? entity),
  );
}
