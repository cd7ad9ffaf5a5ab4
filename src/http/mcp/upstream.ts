// The vault as an MCP server's client. It lists and calls tools, and declares no capability that a server could ask of it.

import { randomUUID } from "node:crypto";
import { createParser } from "eventsource-parser";
import type { OpenedConnection } from "../../core/records/connections.ts";
import { hasCode, VaultError } from "../../errors.ts";
import { type Fields, parseJson, surveyJson, textAt } from "../../net/json.ts";
import type { Relay, RelayedRequest } from "../proxy/relay.ts";
import { redact } from "../proxy/rules.ts";
import { Recent } from "./recent.ts";

const STATELESS_REVISION = "2026-07-28";
const HANDSHAKE_REVISION = "2025-11-25";
const MAX_REPLY_BYTES = 10 * 1024 * 1024;
export const IMPLEMENTATION = { name: "bolt-vault", version: "1" };
const STATELESS_META = {
  "io.modelcontextprotocol/protocolVersion": STATELESS_REVISION,
  "io.modelcontextprotocol/clientCapabilities": {},
  "io.modelcontextprotocol/clientInfo": IMPLEMENTATION,
};

export interface Session {
  revision: string;
  id?: string;
}

/** By the connection's ID, so that no session passes to another person, or to another account of the same one. */
export class Sessions extends Recent<Session | Promise<Session | undefined>> {}

interface Message {
  method: string;
  id?: string;
  params?: Fields;
}

export function requestOf(message: Message, headers: Record<string, string> = {}): RelayedRequest {
  return {
    method: "POST",
    target: "/",
    headers: { "content-type": "application/json", accept: "application/json, text/event-stream", ...headers },
    body: JSON.stringify({ jsonrpc: "2.0", ...message }),
  };
}

/** One connection's server, for the length of one request. */
export class Upstream {
  readonly relay: Relay;
  readonly connectionId: string;
  readonly #sessions: Sessions;
  readonly #signal: AbortSignal;
  #justOpened: OpenedConnection | undefined;

  /** Use it at once: `opened` spares its first message a read. */
  constructor(relay: Relay, opened: OpenedConnection, sessions: Sessions, signal: AbortSignal) {
    this.relay = relay;
    this.connectionId = opened.row.id;
    this.#justOpened = opened;
    this.#sessions = sessions;
    this.#signal = signal;
  }

  async isStateless(): Promise<boolean> {
    return (await this.#session()).revision === STATELESS_REVISION;
  }

  /** Gives the result. Throws `VaultError` for whatever else the server answers. */
  async request(
    method: string,
    params: Fields,
    { headers, onProgress }: { headers?: Record<string, string>; onProgress?(progress: Fields): void } = {},
  ): Promise<Fields> {
    const session = await this.#session();
    const id = randomUUID();
    const isStateless = session.revision === STATELESS_REVISION;
    const _meta = { ...(isStateless && STATELESS_META), ...(onProgress && { progressToken: id }) };
    const name = textAt(params, "name");
    const routing = isStateless && { "mcp-method": method, ...(name && { "mcp-name": headerValue(name) }), ...headers };
    const message = { method, id, params: isStateless || onProgress ? { ...params, _meta } : params };
    this.relay.caller.reopenSession = async () => {
      if (this.#sessions.get(this.connectionId) === session) this.#sessions.delete(this.connectionId);
      return (await this.#session()).id;
    };
    const response = await this.#post(message, { ...headersOf(session), ...routing });
    // The server may have been upgraded, and now speak another revision.
    if (response.status === 400) this.#sessions.delete(this.connectionId);
    const answer = await this.#answer(response, id, onProgress).catch((error: unknown) => {
      // Under the older revisions, hanging up cancels nothing.
      const cancel = { method: "notifications/cancelled", params: { requestId: id } };
      if (this.#signal.aborted && session.id)
        void this.#notify(cancel, session, AbortSignal.timeout(2000)).catch(Boolean);
      throw error;
    });
    if (typeof answer?.result === "object" && answer.result) return answer.result as Fields;
    throw this.#failure(response, answer);
  }

  async #session(): Promise<Session> {
    const { connectionId } = this;
    const known = this.#sessions.get(connectionId);
    if (known && !(known instanceof Promise)) return known;
    if (known) this.#justOpened = undefined;
    const shared = known && (await Promise.race([known, aborted(this.#signal)]));
    if (shared) return shared;
    const { caller } = this.relay;
    const { beforeAsking } = caller;
    const asking = new Promise<undefined>((resolve) => {
      caller.beforeAsking = async () => {
        resolve(undefined);
        await beforeAsking?.();
      };
    });
    const opening = this.#handshake();
    // If it fails or waits for the person, others make their own: each has its wait, and may supersede this call.
    this.#sessions.set(connectionId, Promise.race([opening.catch(() => undefined), asking]));
    try {
      return this.#sessions.set(connectionId, await opening);
    } catch (error) {
      this.#sessions.delete(connectionId);
      throw error;
    }
  }

  /** Nearly every server takes the handshake. One that refuses it speaks only the revision that has none. */
  async #handshake(): Promise<Session> {
    const id = randomUUID();
    const params = { protocolVersion: HANDSHAKE_REVISION, capabilities: {}, clientInfo: IMPLEMENTATION };
    const response = await this.#post({ method: "initialize", id, params });
    const answer = await this.#answer(response, id);
    const revision = textAt(answer, "result", "protocolVersion");
    if (!revision && answer?.error && [200, 400, 404].includes(response.status))
      return { revision: STATELESS_REVISION };
    if (!revision || !/^[\d-]{10}$/.test(revision)) throw this.#failure(response, answer);
    const session = { revision, id: response.headers.get("mcp-session-id") ?? undefined };
    // A session that is lost this soon is not opened again.
    this.relay.caller.reopenSession = undefined;
    await this.#notify({ method: "notifications/initialized" }, session);
    return session;
  }

  async #notify(message: Message, session: Session, signal = this.#signal): Promise<void> {
    await (await this.relay.send(requestOf(message, headersOf(session)), signal)).body?.cancel();
  }

  #post(message: Message, headers?: Record<string, string>): Promise<Response> {
    const opened = this.#justOpened;
    this.#justOpened = undefined;
    return this.relay.send(requestOf(message, headers), this.#signal, opened);
  }

  /** Reads a reply, as JSON or as events, up to the answer to `id`. */
  async #answer(response: Response, id: string, onProgress?: (progress: Fields) => void): Promise<Fields | undefined> {
    const { secrets, provider } = this.relay;
    const isStream = response.headers.get("content-type")?.startsWith("text/event-stream");
    let answer: Fields | undefined;
    const parser = createParser({
      onEvent({ data }) {
        const message = parseMessage(data, secrets);
        if (message?.method === "notifications/progress") onProgress?.(Object(message.params));
        else if (message?.id === id && message.method === undefined) answer = message;
      },
    });
    const decoder = new TextDecoder();
    let [text, bytes] = ["", 0];
    const reader = response.body?.getReader();
    try {
      for (let read = await reader?.read(); read && !read.done; read = answer ? undefined : await reader?.read()) {
        bytes += read.value.length;
        if (bytes > MAX_REPLY_BYTES) break;
        const chunk = decoder.decode(read.value, { stream: true });
        if (isStream) parser.feed(chunk);
        else text += chunk;
      }
    } catch (error) {
      this.#signal.throwIfAborted();
      if (hasCode(error, "call_denied")) throw error;
      return undefined;
    } finally {
      // Cancelling before the stream's end has arrived would cost the connection.
      if (isStream || bytes > MAX_REPLY_BYTES) setTimeout(() => reader?.cancel().catch(Boolean), 100).unref();
    }
    if (bytes <= MAX_REPLY_BYTES) return isStream ? answer : parseMessage(text, secrets);
    const message = `${provider.name} took the call, but its reply is over 10 MiB. If it only reads, ask for less.`;
    throw new VaultError("provider_misconfigured", message, { provider: provider.id });
  }

  #failure({ status, ok }: Response, answer: Fields | undefined): VaultError {
    const { id, name } = this.relay.provider;
    const said = textAt(answer, "error", "message")?.slice(0, 2000);
    const silence = ok
      ? `${name}'s reply was cut off or is not MCP. It may have acted on the call, so check before you repeat it.`
      : `${name} answered with HTTP ${status}.`;
    return new VaultError("provider_unavailable", said ? `${name} answered with an error: ${said}` : silence, {
      provider: id,
    });
  }
}

function headersOf({ revision, id }: Session): Record<string, string> {
  return { "mcp-protocol-version": revision, ...(id && { "mcp-session-id": id }) };
}

/** A value that is not plain ASCII travels as `=?base64?…?=`. */
export function headerValue(value: string): string {
  const isPlain = /^(?!=\?base64\?)[!-~]([ -~]*[!-~])?$/.test(value);
  return isPlain ? value : `=?base64?${Buffer.from(value).toString("base64")}?=`;
}

function parseMessage(text: string, secrets: string[]): Fields | undefined {
  if (surveyJson(text).isTooDeep) return undefined;
  // An escape such as \/ would carry a secret past the search, and be undone by parsing.
  const plain = /\\[u/]/.test(text) ? JSON.stringify(parseJson(text) ?? null) : text;
  const quoted = secrets.map((secret) => JSON.stringify(secret).slice(1, -1));
  const message = parseJson(redact(plain, quoted));
  return typeof message === "object" && message ? (message as Fields) : undefined;
}

function aborted(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
}
