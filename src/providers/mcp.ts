import { secureUrl } from "../net/address.ts";
import { describeMcpCall } from "./mcp-calls.ts";
import { demand, readOptions } from "./options.ts";
import { type CommonOptions, clientOf, commonPart, credential, type SecretOrKey } from "./preset.ts";
import { actsAsApp, type Client, type Provider } from "./provider.ts";

export interface McpOptions<Id extends string> extends CommonOptions<Id>, SecretOrKey {
  id: Id;
  /** The server's Streamable HTTP endpoint, such as `https://mcp.linear.app/mcp`. */
  url: string;
  /** For a server at which you have registered by hand. Without it, the vault registers itself. */
  clientId?: string | undefined;
  /** Leave it out for a public client. */
  clientSecret?: string | undefined;
  /** With `client_credentials` nobody consents: the server is used by the team account only, through your client. */
  grant?: "authorization_code" | "client_credentials";
  /** Default: what the server asks for. */
  scopes?: readonly string[];
  /**
   * The only authorization server that will do, among those that the server lists. Its metadata is fetched from this
   * address, and may there declare another name. Default: the first that is listed, whose name must match.
   */
  issuer?: string;
  /** Vouches that the authorization server checks PKCE's S256 although it does not say so, as Entra and Cognito do. */
  assumePkce?: boolean;
  /** At /v1/mcp, one member's list of tools may be shown to the tenant's others before they have connected. */
  shareTools?: boolean;
  /** Tools that change nothing. Any other tool call is a write, whatever the server says of it. */
  readOnlyTools?: readonly string[];
  /**
   * Where the authorization server cannot reach `publicUrl`: the address of a copy of the client ID metadata document
   * that it can reach, or false to register dynamically.
   */
  clientMetadataUrl?: string | false;
  /** Added to the authorize URL, such as `{ prompt: "consent" }`. */
  authorizeParams?: Record<string, string>;
}

/** A remote MCP server. Nothing is sent to it until somebody connects. Throws `invalid_config`. */
export function mcp<const Id extends string>(given: McpOptions<Id>): Provider<Id> {
  const options = readOptions("mcp", given);
  const { id, issuer, assumePkce, shareTools, clientMetadataUrl } = options;
  demand(id, 'mcp() needs an id, such as "linear".');
  const common = commonPart<Id>(options, id, givenClient(options.name ?? id, options));
  const { name, client } = common;
  const url = secureUrl(String(options.url).trim());
  const rule = "an https:// address (http:// only on loopback), with no password or fragment";
  demand(url && !url.hash, `${name}'s url must be ${rule}.`);
  demand(issuer === undefined || secureUrl(issuer), `${name}'s issuer must be ${rule}.`);
  demand(
    !clientMetadataUrl || (secureUrl(clientMetadataUrl) && /^https:\/\/[^/]+\/./.test(clientMetadataUrl)),
    `${name}'s clientMetadataUrl must be an https:// address with a path, or false.`,
  );
  const readOnlyTools = options.readOnlyTools ?? [];
  return {
    ...common,
    mcp: { url: url.href, issuer, assumePkce, shareTools, clientMetadataUrl, clientId: client.id || undefined },
    api: {
      url: `${url.origin}${url.pathname}`.replace(/\/+$/, ""),
      describeCall: (request) => describeMcpCall(request, readOnlyTools),
    },
    oauth: {
      grant: options.grant ?? "authorization_code",
      scopes: options.scopes ?? [],
      impliesScope: (_granted, scope) => scope === "offline_access",
      authorizeParams: options.authorizeParams,
      // RFC 7009 §2.1 lets a server end the underlying grant, and some reuse one grant for each consent of an account.
      revokeEndsAccount: true,
    },
  };
}

/** With an empty ID where the vault is to register. */
function givenClient(name: string, options: McpOptions<string>): Client {
  const { clientId, clientSecret, clientKey } = options;
  if (clientSecret !== undefined || clientKey || actsAsApp(options)) return clientOf(name, options);
  return { id: clientId === undefined ? "" : credential(name, "clientId", clientId) };
}
