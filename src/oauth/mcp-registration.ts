// Becoming a client of an MCP server's authorization server, by a metadata document or by RFC 7591.

import { z } from "zod";
import { codeOf } from "../errors.ts";
import { isLoopback } from "../net/address.ts";
import { parseJson, textAt } from "../net/json.ts";
import { sendForText } from "../net/send.ts";
import type { Client } from "../providers/provider.ts";
import { SECOND } from "../time.ts";
import { unreachable, unusable } from "./discovery.ts";
import type { McpProvider, McpServer } from "./mcp-discovery.ts";

/** Who the vault is at one issuer. */
export interface Identity {
  /** Of a client that the developer gave, no secret is kept. Its ID ties their credentials to the issuer. */
  by: "developer" | "document" | "registration";
  id: string;
  secret?: string;
  auth?: Client["auth"];
}

/** Part of the stored format. Release 1.1 wrote none of the last three fields. */
export interface Registration extends Identity {
  issuer: string;
  redirectUri: string;
  secretExpiresAt?: number;
  /** A hash of the tenant, and of whether it is for its people or its team. */
  holder?: string;
  scopeHash?: string;
  madeAt?: number;
}

/**
 * A public client comes first: a secret would be sealed beside the tokens, and many expire within a month. Basic comes
 * last: the Python SDK wants `client_id` in the form beside it, which others refuse.
 */
const AUTH_METHODS = ["none", "client_secret_post", "client_secret_basic"];
const printable = z.string().regex(/^[\x20-\x7e]{1,2000}$/);
const registered = z.object({
  client_id: printable,
  client_secret: printable.or(z.literal("")).nullish(),
  client_secret_expires_at: z.number().nullish(),
  token_endpoint_auth_method: z.enum(AUTH_METHODS).nullish(),
});

/** What a consent page is told of this app. */
export function clientMetadata(redirectUri: string): Record<string, unknown> {
  const url = new URL(redirectUri);
  return {
    client_name: `bolt-vault at ${url.host}`,
    redirect_uris: [redirectUri],
    application_type: isLoopback(url) ? "native" : "web",
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
    token_endpoint_auth_method: "none",
  };
}

/** How a secret is sent, where nothing else says. */
export function authFor({ authMethods }: McpServer): Client["auth"] {
  return authMethods.includes("client_secret_basic") ? "basic" : "body";
}

/** Throws `provider_unavailable` or `provider_misconfigured`. */
export async function register(
  provider: McpProvider,
  server: McpServer,
  redirectUri: string,
  scopes: readonly string[],
  timeoutMs: number,
): Promise<Registration> {
  const byHand = `Register an app there with the callback URL ${redirectUri}, and set its client ID and secret.`;
  if (!server.registerUrl) throw unusable(provider, `does not let this app register itself. ${byHand}`);
  const method = AUTH_METHODS.find((one) => server.authMethods.includes(one)) ?? "none";
  const scope = scopes.join(" ") || undefined;
  const { status, text } = await sendForText(new URL(server.registerUrl), {
    method: "POST",
    headers: { "content-type": "application/json", accept: "application/json" },
    body: JSON.stringify({ ...clientMetadata(redirectUri), token_endpoint_auth_method: method, scope }),
    signal: AbortSignal.timeout(timeoutMs),
    reach: server.reach,
  }).catch((error: unknown) => {
    throw unreachable(provider, codeOf(error));
  });
  if (status >= 500 || status === 429) throw unreachable(provider, `http_${status}`);
  // Some servers grant scopes at consent that they let nobody register with.
  if (status === 400 && scope) return register(provider, server, redirectUri, [], timeoutMs);
  const reply = parseJson(text);
  const client = status < 300 ? registered.safeParse(reply).data : undefined;
  if (!client) {
    const code = /^[a-z_]{1,48}$/.exec(textAt(reply, "error") ?? "")?.[0];
    const why = code ?? (status < 300 ? "unreadable_reply" : `http_${status}`);
    throw unusable(provider, `refused to register this app (${why}). ${byHand}`);
  }
  const known = { by: "registration", issuer: server.issuer, redirectUri, id: client.client_id } as const;
  if (!client.client_secret || client.token_endpoint_auth_method === "none") return known;
  const agreed = client.token_endpoint_auth_method ?? method;
  return {
    ...known,
    secret: client.client_secret,
    auth: agreed === "none" ? authFor(server) : agreed === "client_secret_basic" ? "basic" : "body",
    secretExpiresAt: client.client_secret_expires_at ? client.client_secret_expires_at * SECOND : undefined,
  };
}
