import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

/** Scopes are chosen in the app's settings at Pipedrive. */
export type PipedriveOptions<Id extends string> = Omit<PresetOptions<Id>, "scopes">;

/** Pipedrive. `fetch` paths start at the company's own host: `/api/v2/…`. */
export function pipedrive<const Id extends string = "pipedrive">(given: PipedriveOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("pipedrive", given);
  const oauth = `${host(options, "https://oauth.pipedrive.com")}/oauth`;
  return preset(options, {
    name: "Pipedrive",
    client: clientOf("Pipedrive", options, "basic_unencoded"),
    api: {
      urlFromReply: (reply) => textAt(reply, "api_domain"),
      // The company's host also serves the web app.
      secretPaths: /^(?!\/(api\/)?v\d+\/)/,
    },
    oauth: {
      scopes: [],
      authorizeUrl: `${oauth}/authorize`,
      pkce: false,
      tokenUrl: `${oauth}/token`,
      idleLimitDays: 60,
      hosts: ["*.pipedrive.com"],
      async identify({ tokens, get }) {
        const reply = await get(`${tokens.apiUrl}/api/v1/users/me`);
        const field = (name: string) => textAt(reply, "data", name);
        return account(field("id") && `${field("company_id")}:${field("id")}`, field("email"), field("name"));
      },
      revokeUrl: `${oauth}/revoke`,
      // Revoking a refresh token uninstalls the app for that person.
      revokeEndsAccount: true,
    },
  });
}
