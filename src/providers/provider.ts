import type { Fields } from "../net/json.ts";
import type { Zone } from "../net/zones.ts";
import type { Secret } from "../secret.ts";
import type { ClientKey } from "./client-key.ts";

/** The outside account behind a grant. */
export interface Account {
  /** Stable, and unique at this provider. */
  id: string;
  /** What the owner would recognise it by. */
  name: string;
  /** The API base, where only a call after the exchange reveals it. */
  apiUrl?: string;
  /** Small facts that a later call needs, such as a portal ID. Sealed with the tokens. */
  details?: Record<string, string>;
}

/** A request to one of the provider's own hosts. At most one of `form` and `json` is set. */
export interface ProviderRequest {
  url: string;
  method?: "GET" | "POST" | "DELETE";
  headers?: Record<string, string>;
  form?: Record<string, string>;
  json?: unknown;
}

/** A grant as the provider's hooks see it. */
export interface Tokens {
  accessToken: string;
  refreshToken?: string;
  apiUrl: string;
  /** Set where the callback chose the token endpoint. */
  tokenUrl?: string;
  /** Goes with a pasted token, where the service wants both. */
  username?: string;
}

export interface IdentifyTools {
  tokens: Tokens;
  /** The token endpoint's reply. */
  reply: Fields;
  /** GETs JSON with the new access token. Throws on any status but 2xx. */
  get(url: string): Promise<unknown>;
  /** Sends a request as given, adding the access token only if `authorized`. Throws on any status but 2xx. */
  send(request: ProviderRequest & { authorized?: boolean }): Promise<unknown>;
}

/** A refusal by the token endpoint. Never a 5xx or a 429: those are always transient. */
export interface Refusal {
  status: number;
  error: string;
  description: string;
  body: Fields;
}

/**
 * - `dead`: the owner must connect again.
 * - `operator`: the app's credentials or address are at fault; the grant is kept.
 * - `transient`: try again later.
 * - `unclassified`: a refusal that could be any of those; the grant is kept.
 * - `clash`: another refresh of this token is running, so its outcome is unknown.
 */
export type FailureKind = "dead" | "operator" | "transient" | "unclassified" | "clash";

/**
 * One service and its quirks, as data. Get one from `bolt-vault/providers`.
 * Only `id` and `name` are public API: the other fields may change in any release.
 */
export interface Provider<Id extends string = string> {
  readonly id: Id;
  readonly name: string;
  /** The function that made it, such as `github`, whatever its ID. */
  readonly kind: string;
  /** About its options. They are logged once there is a logger. */
  readonly warnings?: readonly string[];
  /** The only tenants that may use it. */
  readonly tenants?: readonly string[];
  /** Set where everything below differs by tenant, and is blank here. */
  readonly perTenant?: {
    readonly forTenant: (tenantId: string) => Provider | undefined | Promise<Provider | undefined>;
    readonly trustsServers: boolean;
  };
  /** Set on what `forTenant` gave: these settings are that tenant's own. */
  readonly tenantId?: string;
  readonly api: Api;
  readonly oauth: OAuthFlow;
  readonly client: Client;
  /** Set on an MCP server. Its flow and its client are filled in from what the vault has stored about it. */
  readonly mcp?: McpSettings;
}

export interface McpSettings {
  /** The one address that is sent a token, exactly as the developer wrote it. */
  readonly url: string;
  /** The only authorization server that will do. */
  readonly issuer?: string;
  /** The developer vouches that S256 is checked, although the metadata does not list it. */
  readonly assumePkce?: boolean;
  /** One member's list of tools may be shown to the others of their tenant. */
  readonly shareTools?: boolean;
  /** Where the client ID metadata document is, if not at our own address. False: never use one. */
  readonly clientMetadataUrl?: string | false;
  /** The client that the developer gave, if any. */
  readonly clientId?: string;
  /** How the vault became this client, unless the developer gave it. */
  readonly registeredBy?: "document" | "registration";
  /** A grant that does not say which url it was made for came from another. */
  readonly followsAnotherUrl?: boolean;
  /** The clients that the vault was at this issuer before. Their grants still work. */
  readonly formerClientIds?: readonly string[];
}

/** An API request as it is about to be sent. The method is in upper case, and the headers' names in lower. */
export interface ApiRequest {
  method: string;
  headers: Readonly<Record<string, string>>;
  body?: string | ArrayBuffer | Uint8Array;
}

export interface CallKind {
  writes: boolean;
  /** The MCP tool that it calls, where that is beyond doubt. */
  tool?: string;
}

/** Where a token may go, and how it is sent. */
export interface Api {
  /** The base that `fetch("/path")` is appended to. */
  readonly url?: string;
  /** Reads the base from each token reply. The result must be on the flow's `hosts`. */
  readonly urlFromReply?: (reply: Fields) => string | undefined;
  /** Hosts that `fetch` may reach by absolute URL, besides the base's own. */
  readonly otherHosts?: readonly string[];
  /** Default: `Bearer`. */
  readonly authScheme?: string;
  /** In lower case. Default: `authorization`. */
  readonly authHeader?: string;
  /** The header's whole value, in place of a scheme and the token. */
  readonly authValue?: (tokens: Tokens) => string;
  /** Defaults for every call. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Reads a 4xx: `expired` if a refresh should cure it, `maybe` if it also has innocent causes. Default: 401 is `expired`. */
  readonly readRejection?: (status: number, body: string) => "expired" | "maybe" | undefined;
  /** Tells a read from a write, where the method does not. */
  readonly describeCall?: (request: ApiRequest) => CallKind;
  /** The paths, in lower case, at which even a GET changes something. */
  readonly writePaths?: RegExp;
  /** A GET that any working token may make, where who-am-I makes none. It confirms a rejection. */
  readonly checkUrl?: string;
  /** Whole paths, lower-cased and decoded, that can return a credential. The HTTP API refuses them. */
  readonly secretPaths?: RegExp;
}

/** This app, as the provider knows it. */
export interface Client {
  readonly id: string;
  /** A public client has neither a secret nor a key. */
  readonly secret?: Secret;
  readonly key?: ClientKey;
  /** For a secret. `basic` form-encodes the ID and secret first (RFC 6749 §2.3.1); `basic_unencoded` does not. Default: `body`. */
  readonly auth?: "body" | "basic" | "basic_unencoded";
}

/** How a grant is obtained, renewed and ended. */
export interface OAuthFlow {
  readonly grant: "authorization_code" | "client_credentials" | "api_token";
  /** How the page asks for an `api_token`. */
  readonly paste?: { readonly asksUsername: boolean; readonly helpUrl?: string; readonly isCheckChosen: boolean };
  readonly scopes: readonly string[];
  /** Asked for at each consent, yet not demanded of a grant from before they were. */
  readonly newerScopes?: readonly string[];
  /** Between scopes in a request. Default: a space. Replies may use either. */
  readonly scopeSeparator?: ",";
  /** Whether `granted` includes `scope` under another name, or without listing it. */
  readonly impliesScope?: (granted: readonly string[], scope: string) => boolean;

  /** With an issuer and no `tokenUrl`, the addresses are discovered. A callback's `iss` must equal it (RFC 9207). */
  readonly issuer?: string;
  /** Another name that a callback's `iss` may give the issuer. */
  readonly issuerAlias?: string;
  /** Set where a server chose the addresses: the most private network in which they may lie. */
  readonly reach?: Zone;
  /** The addresses that the developer chose, to which `reach` does not apply. */
  readonly givenUrls?: readonly (string | undefined)[];
  /** A callback without `iss` is refused. */
  readonly requiresIss?: boolean;
  readonly authorizeUrl?: string;
  readonly authorizeParams?: Readonly<Record<string, string>>;
  /** Default: true. */
  readonly pkce?: boolean;
  /** Parameters of the callback that are kept, as the account's details. */
  readonly callbackParams?: readonly string[];
  /** For each `error` of a callback that only an admin can mend, what they must change. */
  readonly callbackAdvice?: Readonly<Record<string, string>>;

  readonly tokenUrl?: string;
  /** Every address is the vendor's own, so no tenant can see what is sent there. */
  readonly vendorRun?: boolean;
  /** Whether this token endpoint is another door of the server at `origin`, which issued the grant. */
  readonly isSameServer?: (origin: URL, grant: Partial<Tokens>) => boolean;
  /** Chooses the token endpoint from the callback's query. The result must be on `hosts`. */
  readonly tokenUrlFromCallback?: (query: URLSearchParams) => string | undefined;
  /** Default: a form. */
  readonly tokenBody?: "json";
  /** Sent with every exchange and refresh. */
  readonly tokenParams?: Readonly<Record<string, string>>;
  readonly redirectUriOnRefresh?: boolean;
  /** Rewrites a token reply into the shape of RFC 6749 §5.1 before it is checked. */
  readonly normalizeReply?: (reply: Fields) => Fields;
  /** Overrides the standard reading of a refusal; return undefined to keep it. */
  readonly classify?: (refusal: Refusal) => FailureKind | undefined;
  /** How long a refresh token survives unused. Upkeep refreshes well before that. */
  readonly idleLimitDays?: number;
  /** How long a refresh token is still taken after it has been rotated. A lost reply is asked for again within that. */
  readonly reuseWindowSeconds?: number;

  /**
   * Hosts that a reply, a callback or a hook may name, besides those of the provider's addresses. `*.x.com` covers
   * subdomains. A provider whose token endpoint is on loopback may use any loopback address, and no other.
   */
  readonly hosts?: readonly string[];
  /** An OpenID Connect userinfo endpoint, used when there is no `identify`. */
  readonly userinfoUrl?: string;
  /** Who consented. Throw a `VaultError` with code `provider_misconfigured` to refuse the grant with that message. */
  readonly identify?: (tools: IdentifyTools) => Promise<Account | undefined>;
  /** An imported grant cannot be used before `identify`, which finds its API's address or checks what kind it is. */
  readonly mustIdentify?: "for_address" | "for_check";

  /** An RFC 7009 endpoint, used when there is no `revokeRequest`. With neither, a grant can only be forgotten. */
  readonly revokeUrl?: string;
  readonly revokeRequest?: (tokens: Tokens) => ProviderRequest;
  /** A 400 from revocation whose body matches means that the token is already gone, as `invalid_token` does. */
  readonly revokedReply?: RegExp;
  /** `revokeRequest` needs a working access token, so a new one is fetched first. */
  readonly revokeNeedsAccessToken?: boolean;
  /** Revoking one grant can end the account's other grants too, so it waits while one of those is in use. */
  readonly revokeEndsAccount?: boolean;
}

/** Whether a flow, or the options for one, serve only the app's own account: nobody consents, and nothing is redeemed. */
export function actsAsApp({ grant }: { grant?: unknown }): boolean {
  return grant === "client_credentials";
}

/** `slack` is taken by installations. */
export function isProviderId(id: string): boolean {
  return /^[a-z][a-z0-9_]{0,31}$/.test(id) && id !== "slack";
}
