// The first step of a call: fixing its method, its address and its bytes, and telling what it would do.

import { VaultError } from "../../errors.ts";
import { kindOfCall } from "../../providers/call-kind.ts";
import type { Provider } from "../../providers/provider.ts";
import { otherMethods } from "./overrides.ts";
import { normalizedPath } from "./path.ts";

export interface FetchInit extends Pick<RequestInit, "method" | "headers" | "body"> {
  /**
   * With a signal, the vault's time limit ends at the reply's headers, and the body may take as long as you allow, short
   * of five minutes' silence. So may an upload of 16 KiB or more, from its start. A `Request` always has a signal.
   */
  signal?: AbortSignal | null;
  /** By default a GET or HEAD follows redirects within the provider's API hosts. Any other is returned, unless `error`. */
  redirect?: "follow" | "manual" | "error";
  /** Says that sending this request twice does no harm, as with a search by POST. GET and HEAD are so already. */
  idempotent?: boolean;
  /** Says that a POST only reads, or that a call does not. By default an `idempotent` POST with no key is a read. */
  readOnly?: boolean;
}

/** All that is sent, but for the token. Nothing changes it afterwards. */
export interface FixedRequest extends Pick<FetchInit, "redirect" | "idempotent" | "readOnly"> {
  method: string;
  /** A path below the API's base, or a whole address. It has no fragment, since that is never sent. */
  target: string;
  headers: Record<string, string>;
  body?: string | ArrayBuffer;
}

export interface PreparedCall extends FixedRequest {
  writes: boolean;
  /** The MCP tool that it calls, where that is beyond doubt. */
  tool?: string;
  /** The methods that it names beside its own, which some servers would go by. */
  otherMethods: string[];
  /** It may be sent again after a failure. */
  isRepeatable: boolean;
}

/** Taking a token, as a policy sees it. Whoever holds one can write with it unseen. */
export const TAKING_A_TOKEN: PreparedCall = {
  ...{ method: "TOKEN", target: "", headers: {} },
  ...{ writes: true, otherMethods: [], isRepeatable: false },
};

/** Copies what the caller gave, so that neither it nor a stream can change it later. Throws `invalid_argument`. */
export async function fixRequest(target: string, init: FetchInit = {}): Promise<FixedRequest> {
  const { body, headers: given, redirect, idempotent, readOnly } = init;
  const method = String(init.method ?? "GET").toUpperCase();
  if (!/^[A-Z][A-Z_-]{0,23}$/.test(method)) {
    throw new VaultError("invalid_argument", "`method` must be one word, such as POST. The path goes before it.");
  }
  // TRACE and TRACK would echo the token. To a policy, TOKEN is the taking of one.
  if (["CONNECT", "TRACE", "TRACK", "TOKEN"].includes(method)) {
    throw new VaultError("invalid_argument", `${method} is never sent. Use a method of the provider's API.`);
  }
  const { host: _host, ...headers }: Record<string, string> = given ? Object.fromEntries(new Headers(given)) : {};
  const request = { method, target: target.replace(/#.*/s, ""), headers, redirect, idempotent, readOnly };
  if (body === undefined || body === null) return request;
  if (isRead(method))
    throw new VaultError("invalid_argument", "A GET or HEAD request cannot have a body. Set `method`.");
  if (typeof body === "string") return { ...request, body };
  const encoded = new Response(body);
  const type = encoded.headers.get("content-type");
  if (type) headers["content-type"] ??= type;
  return { ...request, body: await encoded.arrayBuffer() };
}

export function prepare(provider: Provider, request: FixedRequest): PreparedCall {
  const { method, target, headers, idempotent, readOnly } = request;
  const { writes: kindWrites, tool } = kindOfCall(provider, request);
  const others = otherMethods(request);
  const hasKey = Object.keys(headers).some((name) => name.endsWith("idempotency-key"));
  const isMarkedRead =
    method === "POST" && !provider.api.describeCall && (readOnly ?? (idempotent && !hasKey)) === true;
  const actsOnGet = provider.api.writePaths?.test(normalizedPath(target.replace(/\?.*/s, "")).toLowerCase()) ?? false;
  const writes = (kindWrites && !isMarkedRead) || readOnly === false || others !== undefined || actsOnGet;
  const isRepeatable = !writes || idempotent === true;
  // On Node 20, adding fields after a spread takes several times as long.
  return Object.assign({}, request, { writes, tool, otherMethods: others ?? [], isRepeatable });
}

/** Whether a second run of the request would do this again to any effect. It would make up another key. */
export function forbidsRerun({ writes, isRepeatable, method, readOnly }: PreparedCall): boolean {
  return !isRepeatable || (writes && (method === "POST" || readOnly === false));
}

export function isRead(method: string): boolean {
  return method === "GET" || method === "HEAD";
}
