import type { Client, Provider } from "../providers/provider.ts";
import { Secret } from "../secret.ts";
import { type Authorization, type ClientSettings, type GrantOutcome, OAuthClient } from "./client.ts";
import { blankGrant, type Grant } from "./grant.ts";
import type { McpProvider, McpServer } from "./mcp-discovery.ts";
import { authFor, type Registration } from "./mcp-registration.ts";
import type { GrantOrigin } from "./origin.ts";

/** The OAuth client for an MCP server that has been discovered. Each grant stays with the registration that got it. */
export class McpClient extends OAuthClient {
  readonly #byClientId: (origin: GrantOrigin | undefined) => OAuthClient;
  readonly #onTrouble: () => void;

  /** `registrations` are those at the server's issuer, the one for new grants first. */
  constructor(
    declared: McpProvider,
    server: McpServer,
    registrations: Registration[],
    settings: ClientSettings,
    onTrouble: () => void = () => {},
  ) {
    const [current, ...former] = registrations;
    const provider = completed(declared, server, current);
    super({ ...provider, mcp: { ...declared.mcp, formerClientIds: former.map(({ id }) => id) } }, settings);
    this.#onTrouble = onTrouble;
    this.#byClientId = (origin) => {
      const registration = registrations.find(({ id }) => id === origin?.clientId);
      return new OAuthClient(registration ? completed(declared, server, registration) : provider, settings);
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

  /** Sends a refresh token that cannot be valid. A server that has dropped the client would never call back to say so. */
  async isForgotten(): Promise<boolean> {
    const { failure } = await super.renew({ ...blankGrant(this.provider, []), refreshToken: "bolt-vault-check" });
    return failure?.code === "invalid_client";
  }
}

function completed(declared: McpProvider, server: McpServer, registration: Registration | undefined): Provider {
  const { issuer, issuerAlias, authorizeUrl, tokenUrl, revokeUrl, requiresIss, reach, resource } = server;
  const { scopes, authorizeParams } = declared.oauth;
  const wanted = scopes.length > 0 ? scopes : server.scopes;
  return {
    ...declared,
    client: clientOf(declared, server, registration),
    oauth: {
      ...declared.oauth,
      ...{ issuer, issuerAlias, authorizeUrl, tokenUrl, revokeUrl, requiresIss, reach },
      // By itself, offline_access would take the place of the server's default scopes.
      newerScopes: server.offersOfflineAccess && wanted.length > 0 ? [...wanted, "offline_access"] : wanted,
      authorizeParams: { ...authorizeParams, resource },
      tokenParams: { resource },
      // No operator can mend a registration. Reconnect is offered after a few of these, and registers afresh.
      classify: ({ error }) =>
        error === "invalid_client" && registration?.by === "registration" ? "unclassified" : undefined,
    },
  };
}

function clientOf(declared: McpProvider, server: McpServer, registration: Registration | undefined): Client {
  if (!registration) return { id: "" };
  const { by, id, secret, auth } = registration;
  if (by === "developer") return { ...declared.client, auth: authFor(server) };
  return { id, auth, secret: secret === undefined ? undefined : new Secret(secret) };
}
