// One call for a client outside the process: within its credential's limits, and with no token in what comes back.

import { checkAccess, openedOrThrow } from "../../core/access/access.ts";
import { type Need, needOf } from "../../core/access/needs.ts";
import { apiBase } from "../../core/calls/address.ts";
import { connectionFor } from "../../core/calls/connection.ts";
import { digestOf } from "../../core/calls/content.ts";
import { type FixedRequest, type PreparedCall, prepare } from "../../core/calls/prepare.ts";
import type { Core } from "../../core/core.ts";
import type { OpenedConnection } from "../../core/records/connections.ts";
import { identifyImported } from "../../core/refresh/identify.ts";
import { freshGrant } from "../../core/refresh/refresh.ts";
import { clientFor } from "../../core/registry/providers.ts";
import type { Caller } from "../../core/requests/caller.ts";
import { hasCode, VaultError } from "../../errors.ts";
import { secretsOf } from "../../oauth/requests.ts";
import { TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import { forbidden, Refused } from "./refusals.ts";
import { isAllowedPath } from "./rules.ts";

export interface Limits {
  readOnly: boolean;
  tools?: Record<string, string[]>;
}

export interface RelayedRequest extends Pick<FixedRequest, "method" | "target" | "headers"> {
  body?: string | Buffer;
}

/** One caller's way to one provider, for one request of its client. */
export class Relay {
  readonly core: Core;
  readonly caller: Caller;
  readonly provider: Provider;
  readonly #need: Need;
  readonly #limits: Limits;
  readonly #secrets = new Set<string>();
  #connectionId: string | undefined;
  #sends = 0;

  static async to(core: Core, caller: Caller, providerId: string, limits: Limits): Promise<Relay> {
    const client = await clientFor(core, { tenantId: caller.tenantId, provider: providerId });
    return new Relay(core, caller, await client.resolved(), limits);
  }

  /** It takes `caller` for its own. */
  private constructor(core: Core, caller: Caller, provider: Provider, limits: Limits) {
    this.core = core;
    this.caller = caller;
    this.provider = provider;
    this.#need = needOf(provider.id, { team: caller.userId === TEAM });
    this.#limits = limits;
    this.#noteSecret(provider.client.secret?.reveal() ?? "");
    caller.onSend = ({ row, grant }) => {
      this.#connectionId = row.id;
      this.#sends++;
      for (const secret of secretsOf(provider, grant)) this.#noteSecret(secret);
    };
  }

  /** What no reply may hold, given the tokens that have been sent so far. */
  get secrets(): string[] {
    return [...this.#secrets];
  }

  /** Why the credential may not make this call, if it may not. */
  refusalOf(request: RelayedRequest): Refused | undefined {
    const { readOnly, tools = {} } = this.#limits;
    const { id, mcp } = this.provider;
    const named = Object.hasOwn(tools, id) ? tools[id] : undefined;
    if (!readOnly && !named) return undefined;
    const { writes, tool, otherMethods } = this.#prepared(request);
    const what = this.caller.delegationId ? "delegation" : "key";
    if (readOnly && writes) {
      const may = mcp ? "list and read, and call only the tools that are named as read-only" : "send GET and HEAD";
      return forbidden(`This ${what} is read-only: it may ${may}.`);
    }
    if (!named || (tool === undefined ? mcp && !writes : named.includes(tool) && otherMethods.length === 0)) return;
    return forbidden(`This ${what} may call only these tools of ${this.provider.name}: ${named.join(", ") || "none"}.`);
  }

  /** The connection. Where the caller can have its person asked for one, it waits for that, to send `purpose`. */
  async open(signal: AbortSignal, purpose?: RelayedRequest): Promise<OpenedConnection> {
    const { core, caller } = this;
    if (purpose) caller.writeDigest ??= () => this.#writeDigest(purpose);
    const access = await checkAccess(core, caller, this.#need);
    if (access.status !== "needs_consent" || !caller.reconnect) return openedOrThrow(access);
    await caller.reconnect(this.#need, signal);
    return openedOrThrow(await checkAccess(core, caller, this.#need));
  }

  /** Throws once the connection that was last sent on has ended. */
  async requireSameConnection(): Promise<void> {
    const { row } = openedOrThrow(await checkAccess(this.core, this.caller, this.#need));
    if (row.id === this.#connectionId) return;
    throw new VaultError("call_denied", "The connection has been replaced. Call again.", { denial: "reconnected" });
  }

  /** `justOpened` is what `open` has given, with no wait since. The reply may still hold `secrets`. */
  async send(request: RelayedRequest, signal: AbortSignal, justOpened?: OpenedConnection): Promise<Response> {
    const { core, caller, provider } = this;
    const { target, ...init } = request;
    const refusal = this.refusalOf(request);
    if (refusal) throw refusal;
    let opened = justOpened ?? (await this.open(signal, request));
    // An imported grant may have yet to learn its API's address, which the path is judged against.
    if (!apiBase(provider, opened.grant))
      opened = await identifyImported(core, await freshGrant(core, opened, caller.log));
    if (target !== "/" && !isAllowedPath(provider, apiBase(provider, opened.grant), target.replace(/\?.*/s, ""))) {
      const message = "That path leaves the provider's API or could return a credential, so it is never forwarded.";
      throw new Refused({ status: 403, code: "path_not_allowed", message });
    }
    const sends = this.#sends;
    try {
      // A redirect could lead to a path that was refused above.
      return await connectionFor(core, caller, this.#need, opened).fetch(target, {
        ...init,
        redirect: "manual",
        signal,
      });
    } catch (error) {
      const isInDoubt = hasCode(error, "provider_unavailable") && this.#sends > sends && this.#prepared(request).writes;
      if (!isInDoubt || !caller.retries) throw error;
      // A model that is told to try again would write twice.
      const message = `${provider.name} did not answer. It may have acted on the call, so check before you repeat it.`;
      throw new VaultError(error.code, message, { provider: provider.id });
    }
  }

  #writeDigest(request: RelayedRequest): string | undefined {
    const { id, mcp } = this.provider;
    const call = this.#prepared(request);
    return call.writes
      ? digestOf([id, call.target], { ...call, headers: {} }, new URL("call:"), Boolean(mcp))
      : undefined;
  }

  #prepared({ body, ...request }: RelayedRequest): PreparedCall {
    return prepare(this.provider, { ...request, body: typeof body === "object" ? new Uint8Array(body).buffer : body });
  }

  #noteSecret(secret: string): void {
    // Anything shorter would match ordinary text, and is no secret.
    if (secret.length >= (this.provider.oauth.paste ? 8 : 12))
      this.#secrets.add(secret).add(encodeURIComponent(secret));
  }
}
