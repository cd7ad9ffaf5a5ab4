import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, type ClientOptions, clientOf, host, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface GitLabOptions<Id extends string> extends ClientOptions<Id> {
  /** The address of a self-managed instance, with its path if it has one. Default: `https://gitlab.com`. */
  baseUrl?: string;
}

/** GitLab. `fetch` paths start at `/api/v4`: `/projects`. */
export function gitlab<const Id extends string = "gitlab">(given: GitLabOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("gitlab", given);
  const base = host(options, "https://gitlab.com");
  const apiUrl = `${base}/api/v4`;
  // GitLab refuses a scope that is not ticked on the application, so none is added when who-am-I works without it.
  const readsUser = options.scopes?.some((scope) => scope === "api" || scope === "read_api") ?? true;
  return preset(options, {
    name: "GitLab",
    client: clientOf("GitLab", options),
    defaultScopes: ["read_api"],
    neededScopes: readsUser ? [] : ["read_user"],
    api: {
      url: apiUrl,
      secretPaths: /\/(applications|\w*tokens|reset_\w+_token)([/.]|$)/,
    },
    oauth: {
      authorizeUrl: `${base}/oauth/authorize`,
      tokenUrl: `${base}/oauth/token`,
      redirectUriOnRefresh: true,
      async identify({ get }) {
        const user = await get(`${apiUrl}/user`);
        return account(textAt(user, "id"), textAt(user, "username"));
      },
      revokeUrl: `${base}/oauth/revoke`,
    },
  });
}
