// Bolt 5 sends through a `fetch` that it is given, and Bolt 4 through axios. This makes each serve as the other.
import type { App } from "@slack/bolt";

export type Fetch = (url: string | URL, init?: RequestInit) => Promise<Response>;

/** As much of axios as is used here. It is Bolt 4's own dependency. */
interface AxiosRequest {
  url: string;
  method?: string;
  headers: Record<string, unknown>;
  data?: RequestInit["body"];
  timeout?: number;
}
interface Axios {
  defaults: { adapter: unknown };
  request(config: object): Promise<{ status: number; headers: object; data: Uint8Array }>;
}

/** The private member that Bolt 4 sends `respond` through. */
const axiosOf = (app: App): Axios | undefined => (app as unknown as { axios?: Axios }).axios;

function plainHeaders(headers: object): [string, string][] {
  return Object.entries(headers).filter((entry): entry is [string, string] => typeof entry[1] === "string");
}

/** For the `adapter` option of a Bolt 4 WebClient, which Bolt 5's ignores. */
export function axiosAdapter(fetch: Fetch): (config: AxiosRequest) => Promise<object> {
  return async (config) => {
    const response = await fetch(config.url, {
      method: config.method?.toUpperCase(),
      headers: plainHeaders(config.headers),
      body: config.data,
      signal: config.timeout ? AbortSignal.timeout(config.timeout) : undefined,
    });
    const { status, statusText, headers } = response;
    const request = { path: new URL(config.url).pathname };
    return { status, statusText, headers: Object.fromEntries(headers), data: await response.text(), config, request };
  };
}

/** Makes `respond` use `fetch` on Bolt 4, as it does by itself on Bolt 5. */
export function respondThrough(app: App, fetch: Fetch): void {
  const axios = axiosOf(app);
  if (axios) axios.defaults.adapter = axiosAdapter(fetch);
}

/** The way out of a Bolt 4 app that was given an `agent` or TLS settings. */
export function bolt4Fetch(app: App): Fetch | undefined {
  const axios = axiosOf(app);
  const { agent, tls } = app.webClientOptions as { agent?: object; tls?: object };
  if (!axios || !(agent || tls)) return undefined;
  return async (url, { method = "GET", headers, body, signal } = {}) => {
    const reply = await axios.request({
      url: String(url),
      method,
      headers: Object.fromEntries(new Headers(headers)),
      data: body,
      signal,
      httpAgent: agent,
      httpsAgent: agent,
      maxRedirects: 0,
      responseType: "arraybuffer",
      validateStatus: null,
    });
    const content = reply.data.length > 0 ? reply.data : null;
    return new Response(content, { status: reply.status, headers: plainHeaders(reply.headers) });
  };
}
