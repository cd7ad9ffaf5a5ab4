import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, basicAuth, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

/** Notion has no scopes: the person chooses pages when they consent. */
export type NotionOptions<Id extends string> = Omit<PresetOptions<Id>, "scopes">;

/** Notion, through a public integration. `fetch` paths start at the API's root: `/v1/…`. */
export function notion<const Id extends string = "notion">(given: NotionOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("notion", given);
  const apiUrl = host(options, "https://api.notion.com");
  const client = clientOf("Notion", options, "basic_unencoded");
  const apiHeaders = { "notion-version": "2025-09-03" };
  return preset(options, {
    name: "Notion",
    client,
    api: {
      url: apiUrl,
      checkUrl: `${apiUrl}/v1/users/me`,
      headers: apiHeaders,
    },
    oauth: {
      scopes: [],
      authorizeUrl: `${apiUrl}/v1/oauth/authorize`,
      authorizeParams: { owner: "user" },
      pkce: false,
      tokenUrl: `${apiUrl}/v1/oauth/token`,
      tokenBody: "json",
      // The token reply names the person; /v1/users/me describes the integration.
      async identify({ reply }) {
        const field = (...path: string[]) => textAt(reply, "owner", "user", ...path);
        const id = field("id") && `${textAt(reply, "workspace_id")}:${field("id")}`;
        return account(id, field("person", "email"), field("name"), textAt(reply, "workspace_name"));
      },
      revokeRequest: ({ accessToken }) => ({
        url: `${apiUrl}/v1/oauth/revoke`,
        headers: { ...apiHeaders, authorization: basicAuth(client) },
        json: { token: accessToken },
      }),
      revokeNeedsAccessToken: true,
      // Notion does not say how far a revocation reaches, so assume the worst.
      revokeEndsAccount: true,
    },
  });
}
