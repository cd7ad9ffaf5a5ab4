import { VaultError } from "../errors.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface ZendeskOptions<Id extends string> extends PresetOptions<Id> {
  /** The `acme` of `acme.zendesk.com`. Required, unless there is a `baseUrl`. */
  subdomain?: string;
}

/** One Zendesk account. `fetch` paths start at its host: `/api/v2/…`. */
export function zendesk<const Id extends string = "zendesk">(given: ZendeskOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("zendesk", given);
  const [, subdomain] =
    /^(?:https:\/\/)?([a-z\d-]+)(?:\.zendesk\.com\/?)?$/i.exec(options.subdomain?.trim() ?? "") ?? [];
  if (!subdomain && options.baseUrl === undefined) {
    throw new VaultError("invalid_config", "Zendesk needs its subdomain: the acme of acme.zendesk.com.");
  }
  const apiUrl = host(options, `https://${subdomain}.zendesk.com`);
  return preset(options, {
    name: "Zendesk",
    client: clientOf("Zendesk", options),
    defaultScopes: ["read"],
    api: {
      url: apiUrl,
      // The same host serves the web app, and its API can list and make tokens.
      secretPaths: /^(?!\/api\/)|\/(api_tokens|session)([/.]|$)/,
    },
    oauth: {
      authorizeUrl: `${apiUrl}/oauth/authorizations/new`,
      tokenUrl: `${apiUrl}/oauth/tokens`,
      // Unless the request names a life, the reply may leave it out, though the token still expires.
      tokenParams: { expires_in: "1800" },
      idleLimitDays: 30,
      async identify({ get }) {
        const reply = await get(`${apiUrl}/api/v2/users/me`);
        const field = (name: string) => textAt(reply, "user", name);
        return account(field("id"), field("email"), field("name"));
      },
      revokeRequest: ({ accessToken }) => ({
        method: "DELETE",
        url: `${apiUrl}/api/v2/oauth/tokens/current`,
        headers: { authorization: `Bearer ${accessToken}` },
      }),
      revokeNeedsAccessToken: true,
    },
  });
}
