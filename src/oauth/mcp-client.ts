import type { Client, Provider } from "../providers/provider.ts";
import { Secret } from "../secret.ts";
import { type Authorization, type ClientSettings, type GrantOutcome, OAuthClient } from "./client.ts";
import { blankGrant, type Grant } from "./grant.ts";
import type { McpProvider, McpServer } from "./mcp-discovery.ts";
import { authFor, type Identity } from "./mcp-registration.ts";
import type { GrantOrigin } from "./origin.ts";

/** The second is what the Python SDK says of a client that it does not know. */
const DISOWNED = ["invalid_client", "unauthorized_client"];

/** The OAuth client for an MCP server that has been discovered. Each grant stays with the registration that got it. */
export class McpClient extends OAuthClient {
  readonly #byClientId: (origin: GrantOrigin | undefined) => OAuthClient;
  readonly #onTrouble: () => void;

  /** `identities` are those at the server's issuer, the one for new grants first. */
  constructor(
    declared: McpProvider,
    server: McpServer,
    identities: Identity[],
    settings: ClientSettings,
    onTrouble: () => void = () => {},
  ) {
    const [current, ...former] = identities;
    const provider = completed(declared, server, current);
    super({ ...provider, mcp: { ...provider.mcp, formerClientIds: former.map(({ id }) => id) } }, settings);
    this.#onTrouble = onTrouble;
    this.#byClientId = (origin) => {
      const own = origin?.registration && { ...origin.registration, id: origin.clientId };
      const identity = identities.find(({ id }) => id === origin?.clientId) ?? own;
      return new OAuthClient(identity ? completed(declared, server, identity) : provider, settings);
    };
  }

  override exchange(query: URLSearchParams, authorization: Authorization): Promise<GrantOutcome> {
    return this.#byClientId(authorization.origin).exchange(query, authorization);
  }

  override async renew(before: Grant, mayLeave?: () => boolean): Promise<GrantOutcome> {
    const outcome = await this.#byClientId(before.origin).renew(before, mayLeave);
    if (outcome.failure && outcome.failure.kind !== "dead") this.#onTrouble();
    return outcome;
  }

  override revoke(grant: Grant): Promise<string | undefined> {
    return this.#byClientId(grant.origin).revoke(grant);
  }
}

/**
 * Sends a refresh token that cannot be valid, since a server that has dropped a client would never call back to say
 * so. Gives undefined if the answer does not tell.
 */
export async function knowsClient(
  declared: McpProvider,
  server: McpServer,
  identity: Identity,
  settings: ClientSettings,
): Promise<boolean | undefined> {
  const client = new OAuthClient(completed(declared, server, identity), settings);
  const { failure } = await client.renew({ ...blankGrant(client.provider, []), refreshToken: "bolt-vault-check" });
  if (!failure || failure.kind === "dead") return true;
  return DISOWNED.includes(failure.code) ? false : undefined;
}

/**
 * How the developer's secret is to be sent, where the server lists both ways and its answers tell. It may hold each
 * client to one of them, and the Python SDK lists Basic yet fails to read it.
 */
export async function findSecretMethod(
  declared: McpProvider,
  server: McpServer,
  settings: ClientSettings,
): Promise<Client["auth"]> {
  const { id, secret } = declared.client;
  if (!secret || authFor(server) !== "basic" || !server.authMethods.includes("client_secret_post")) return undefined;
  for (const auth of ["basic", "body"] as const) {
    const isKnown = await knowsClient(declared, server, { by: "developer", id, auth }, settings);
    if (isKnown !== false) return isKnown ? auth : undefined;
  }
  return undefined;
}

/** What every consent asks for. */
export function usualScopes({ oauth }: Provider, server: McpServer): readonly string[] {
  const wanted = oauth.scopes.length > 0 ? oauth.scopes : server.scopes;
  // By itself, offline_access would take the place of the server's default scopes.
  return server.offersOfflineAccess && wanted.length > 0 ? [...wanted, "offline_access"] : wanted;
}

function completed(declared: McpProvider, server: McpServer, identity: Identity | undefined): McpProvider {
  const { issuer, issuerAlias, authorizeUrl, tokenUrl, revokeUrl, requiresIss, reach, resource } = server;
  const registeredBy = identity?.by === "developer" ? undefined : identity?.by;
  return {
    ...declared,
    client: clientOf(declared, server, identity),
    mcp: { ...declared.mcp, registeredBy },
    oauth: {
      ...declared.oauth,
      ...{ issuer, issuerAlias, authorizeUrl, tokenUrl, revokeUrl, requiresIss, reach },
      newerScopes: usualScopes(declared, server),
      authorizeParams: { ...declared.oauth.authorizeParams, resource },
      tokenParams: { resource },
      // No operator can mend a registration. Reconnect is offered after a few of these, and registers afresh.
      classify: ({ error }) =>
        DISOWNED.includes(error) && registeredBy === "registration" ? "unclassified" : undefined,
    },
  };
}

function clientOf(declared: McpProvider, server: McpServer, identity: Identity | undefined): Client {
  if (!identity) return { id: "" };
  const { by, id, secret, auth } = identity;
  if (by === "developer") return { ...declared.client, auth: auth ?? authFor(server) };
  return { id, auth, secret: secret === undefined ? undefined : new Secret(secret) };
}
