// What the presets share.

import { VaultError } from "../errors.ts";
import { baseAddress } from "../net/address.ts";
import { Secret } from "../secret.ts";
import { type ClientKeyOptions, keyWarnings, readClientKey } from "./client-key.ts";
import { type Checked, demand } from "./options.ts";
import { type Account, actsAsApp, type Client, type OAuthFlow, type Provider } from "./provider.ts";

/** What any provider takes, however its credentials are obtained. */
export interface CommonOptions<Id extends string = string> {
  /** Lower-case letters, digits and `_`. It names the callback path and the stored connections, so keep it. */
  id?: Id;
  /** Shown to people. */
  name?: string;
  /**
   * The only tenants that may use it. With `client_credentials`, an app that has more than one bot token must list
   * them, since anyone may be able to install it.
   */
  tenants?: readonly string[];
}

/** What every OAuth provider takes. */
export interface ClientOptions<Id extends string = string> extends CommonOptions<Id> {
  clientId: string | undefined;
  clientSecret: string | undefined;
  /** Replaces the provider's default scopes. */
  scopes?: readonly string[];
  /** With `client_credentials` nobody consents: the provider serves only the team account. */
  grant?: "authorization_code" | "client_credentials";
  /** Added to the authorize URL, such as `{ prompt: "consent" }`. An empty value leaves out one of a preset's own. */
  authorizeParams?: Record<string, string>;
  /** How long the service still takes a refresh token after rotating it. Too high a figure can end a grant early. */
  reuseWindowSeconds?: number;
}

export interface PresetOptions<Id extends string = string> extends ClientOptions<Id> {
  /** One address that takes the place of all the vendor's hosts, such as a gateway or a stand-in. */
  baseUrl?: string;
}

/** For a provider that takes a key as well as a secret. Give one of the two. */
export interface SecretOrKey {
  clientSecret?: string | undefined;
  /** Signs a short-lived assertion for each request (`private_key_jwt`), so that no secret is shared. */
  clientKey?: ClientKeyOptions | undefined;
}

interface Definition extends Pick<Provider, "name" | "api" | "client"> {
  defaultScopes?: readonly string[];
  /** A person is always asked for these too: refreshing or who-am-I depends on them. */
  neededScopes?: readonly string[];
  oauth: Partial<OAuthFlow>;
}

/** A service's definition, with the developer's options applied. Throws `invalid_config`. */
export function preset<Id extends string>(
  options: Checked<Partial<PresetOptions<Id>>>,
  { name, api, client, oauth, defaultScopes = [], neededScopes = [] }: Definition,
): Provider<Id> {
  const grant = options.grant ?? "authorization_code";
  const reuseWindowSeconds = options.reuseWindowSeconds ?? oauth.reuseWindowSeconds;
  const asked = options.scopes ?? defaultScopes;
  const scopes = [...new Set([...asked, ...(actsAsApp(options) ? [] : neededScopes)])];
  const authorizeParams = Object.fromEntries(
    Object.entries({ ...oauth.authorizeParams, ...options.authorizeParams }).filter(
      ([name, value]) => value !== "" || !oauth.authorizeParams?.[name],
    ),
  );
  const vendorRun = options.baseUrl === undefined;
  return {
    ...commonPart(options, name, client),
    api,
    oauth: { grant, scopes, vendorRun, ...oauth, authorizeParams, reuseWindowSeconds },
  };
}

/** A provider's names, tenants and client. Under another ID than its usual one, its name shows the ID, to tell the two apart. */
export function commonPart<Id extends string>(
  options: Checked<CommonOptions<Id>>,
  usualName: string,
  client: Client,
): Omit<Provider<Id>, "api" | "oauth"> {
  const { kind, tenants } = options;
  const id = options.id ?? (kind as Id);
  const name = options.name?.trim() || (id === kind || id === usualName ? usualName : `${usualName} (${id})`);
  return { id, kind, name, tenants, client, warnings: [...options.warnings, ...keyWarnings(name, client.key)] };
}

/** A confidential client, with a secret or a key. Throws `invalid_config`. */
export function clientOf(
  name: string,
  { clientId, clientSecret, clientKey }: SecretOrKey & { clientId?: string | undefined },
  auth?: Client["auth"],
): Client {
  const id = credential(name, "clientId", clientId);
  if (!clientKey) return { id, secret: new Secret(credential(name, "clientSecret", clientSecret)), auth };
  demand(!clientSecret, `${name} has both a clientSecret and a clientKey. Keep one.`);
  return { id, key: readClientKey(name, clientKey) };
}

/** Throws `invalid_config`. */
export function credential(name: string, field: "clientId" | "clientSecret", given: string | undefined): string {
  const value = (given || "").trim();
  demand(value, `${name}'s ${field} is missing or empty. Copy it from the OAuth app.`);
  // Checked here because simple-oauth2's own complaint quotes the secret.
  demand(/^[\x20-\x7e]+$/.test(value), `${name} needs a ${field} of printable ASCII. Copy it from the OAuth app.`);
  return value;
}

/** One of the vendor's hosts, or the `baseUrl` that replaces it. Throws `invalid_config`. */
export function host(options: Pick<PresetOptions, "baseUrl">, vendorUrl: string): string {
  return baseAddress("A provider's base URL", options.baseUrl ?? vendorUrl);
}

/** An `Authorization` value with the client's credentials as they are, for hooks that build their own request. */
export function basicAuth({ id, secret }: Pick<Client, "id" | "secret">): string {
  return `Basic ${Buffer.from(`${id}:${secret?.reveal()}`).toString("base64")}`;
}

/** An account from what a who-am-I call gave. Throws if there is no ID. */
export function account(id: string | undefined, ...names: (string | undefined)[]): Account {
  if (!id) throw new VaultError("provider_unavailable", "The provider did not say whose account this is. Try again.");
  return { id, name: names.find(Boolean) ?? id };
}
