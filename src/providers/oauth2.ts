import { baseAddress, secureUrl } from "../net/address.ts";
import { type Fields, textAt } from "../net/json.ts";
import { demand, readOptions } from "./options.ts";
import { type ClientOptions, clientOf, credential, preset, type SecretOrKey } from "./preset.ts";
import { actsAsApp, type Client, type Provider } from "./provider.ts";

export interface OAuth2Options<Id extends string> extends Omit<ClientOptions<Id>, "clientSecret">, SecretOrKey {
  id: Id;
  /** Leave it out for a public client. One that is given but undefined or empty counts as forgotten. */
  clientSecret?: string | undefined;
  /** The base that `fetch("/path")` is appended to. */
  apiUrl: string;
  /** Without `tokenUrl`, the addresses are discovered from here on first use. A callback's `iss` must equal it. */
  issuer?: string;
  authorizeUrl?: string;
  tokenUrl?: string;
  revokeUrl?: string;
  /** An OpenID Connect userinfo endpoint. Without one, pages cannot name the outside account. */
  userinfoUrl?: string;
  /** How the secret is sent; `none` is a public client. Default: what discovery lists, or else `basic`. */
  clientAuth?: "basic" | "body" | "none";
  /** Turn it off only for a service that refuses `code_verifier`. Default: true. */
  pkce?: boolean;
  /** Sent with every token request, such as `{ audience: "https://api.acme.example" }`. */
  tokenParams?: Record<string, string>;
  /** Parameters of the callback to keep in `account().details`, such as `["realmId"]`. */
  callbackParams?: readonly string[];
  /** Gives the part of a token reply that has the standard fields. It sees refreshes and refusals too. */
  normalizeReply?: (reply: Fields) => unknown;
  /** How long a refresh token survives unused, if the service has such a limit. */
  idleLimitDays?: number;
}

/** The vault sets these itself. */
const OWN_TOKEN_PARAMS = /^(grant_type|code|code_verifier|refresh_token|redirect_uri|client_id|client_secret)$/;
const SECRET_CALLBACK_PARAMS = /^(code|state|\w*token)$/;

/** Any OAuth 2 service, by its addresses or by an issuer to discover. Throws `invalid_config`. */
export function oauth2<const Id extends string>(given: OAuth2Options<Id>): Provider<Id> {
  const options = readOptions("oauth2", given);
  const { id, name = id, issuer, authorizeUrl, tokenUrl, revokeUrl, userinfoUrl } = options;
  const { pkce, tokenParams, callbackParams, normalizeReply } = options;
  demand(id, 'oauth2() needs an id, such as "acme".');
  for (const [field, address] of Object.entries({ issuer, authorizeUrl, tokenUrl, revokeUrl, userinfoUrl })) {
    const isFit = address === undefined || secureUrl(address);
    demand(isFit, `${name}'s ${field} must be an https:// address (http:// only on loopback).`);
  }
  demand(
    tokenUrl ? authorizeUrl || actsAsApp(options) : issuer,
    `${name} needs an issuer, or both an authorizeUrl and a tokenUrl.`,
  );
  const taken = Object.keys(tokenParams ?? {}).find((param) => OWN_TOKEN_PARAMS.test(param));
  demand(!taken, `${name}'s tokenParams cannot hold ${taken}, which the vault sets itself.`);
  const secret = callbackParams?.find((param) => SECRET_CALLBACK_PARAMS.test(param));
  demand(!secret, `${name}'s callbackParams cannot hold ${secret}, which is a secret.`);

  return preset(options, {
    name: id,
    client: anyClient(name, options),
    api: {
      url: baseAddress(`${name}'s apiUrl`, options.apiUrl),
    },
    oauth: {
      // Servers often leave this one out of the granted list even when they issue a refresh token.
      impliesScope: (_granted, scope) => scope === "offline_access",
      issuer,
      authorizeUrl,
      pkce,
      callbackParams,
      tokenUrl,
      vendorRun: false,
      tokenParams,
      normalizeReply: normalizeReply && ((reply) => standardReply(reply, normalizeReply({ ...reply }))),
      idleLimitDays: options.idleLimitDays,
      userinfoUrl,
      revokeUrl,
      // RFC 7009 §2.1 lets a server end the underlying grant, and some reuse one grant for each consent of an account.
      revokeEndsAccount: true,
    },
  });
}

function anyClient(name: string, options: OAuth2Options<string>): Client {
  const { clientAuth, tokenUrl, pkce } = options;
  demand(!(clientAuth && options.clientKey), `${name} has both a clientKey and a clientAuth. Keep one.`);
  if (clientAuth !== "none" && (clientAuth || "clientSecret" in options || "clientKey" in options)) {
    return clientOf(name, options, clientAuth ?? (tokenUrl ? "basic" : undefined));
  }
  demand(!options.clientSecret, `${name} has both a clientSecret and the clientAuth none. Keep one.`);
  demand(!actsAsApp(options), `${name} needs a clientSecret or a clientKey for the client_credentials grant.`);
  // RFC 9700 §2.1.1: with neither, whoever sees a code can redeem it.
  demand(pkce !== false, `${name} has no clientSecret, so its pkce cannot be turned off.`);
  return { id: credential(name, "clientId", options.clientId) };
}

/** A hook that was written for the first reply may find nothing in a refresh or a refusal, which must not be lost. */
function standardReply(raw: Fields, normalized: unknown): Fields {
  const hasToken = textAt(normalized, "access_token") ?? textAt(normalized, "refresh_token");
  const reply = hasToken
    ? (normalized as Fields)
    : textAt(normalized, "error")
      ? { ...raw, ...(normalized as Fields) }
      : raw;
  // Slack's token type says whose the token is. It is sent as a bearer token all the same.
  return reply.token_type === "user" ? { ...reply, token_type: "bearer" } : reply;
}
