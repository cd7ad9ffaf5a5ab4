import { baseAddress } from "../net/address.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, basicAuth, type ClientOptions, clientOf, host, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface GitHubOptions<Id extends string> extends ClientOptions<Id> {
  /** The address of a GitHub Enterprise Server. Default: `https://github.com`. */
  baseUrl?: string;
  /** Default: `https://api.github.com`, or `/api/v3` under `baseUrl`. */
  apiUrl?: string;
}

/** GitHub leaves a scope out of its reply when a wider one covers it. */
function widerScopes(scope: string): string[] {
  if (/^(read:user|user:.+)$/.test(scope)) return ["user"];
  if (/^(repo[:_].+|public_repo|security_events)$/.test(scope)) return ["repo"];
  const [, subject] = /^(?:read|write):(.+)$/.exec(scope) ?? [];
  return subject ? [`write:${subject}`, `admin:${subject}`, subject] : [];
}

/** GitHub, through a GitHub App (which takes no scopes) or an OAuth app. `fetch` paths start at the REST API's root. */
export function github<const Id extends string = "github">(given: GitHubOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("github", given);
  const web = host(options, "https://github.com");
  const usualApiUrl = web === "https://github.com" ? "https://api.github.com" : `${web}/api/v3`;
  const apiUrl = baseAddress("GitHub's API URL", options.apiUrl ?? usualApiUrl);
  const client = clientOf("GitHub", options);
  return preset(options, {
    name: "GitHub",
    client,
    api: {
      url: apiUrl,
      headers: { accept: "application/vnd.github+json", "user-agent": "bolt-vault" },
      secretPaths:
        /^(\/api\/v3)?\/(login|applications|authorizations)(\/|$)|\/(access_tokens|(registration|remove)-token)\/?$/,
    },
    oauth: {
      impliesScope: (granted, scope) =>
        scope === "offline_access" || widerScopes(scope).some((wider) => granted.includes(wider)),
      vendorRun: options.baseUrl === undefined && options.apiUrl === undefined,
      authorizeUrl: `${web}/login/oauth/authorize`,
      tokenUrl: `${web}/login/oauth/access_token`,
      // Refusals come with status 200.
      classify: ({ error }) => {
        if (error === "bad_refresh_token" || error === "bad_verification_code") return "dead";
        return error === "incorrect_client_credentials" ? "operator" : undefined;
      },
      idleLimitDays: 180,
      async identify({ get }) {
        const user = await get(`${apiUrl}/user`);
        return account(textAt(user, "id"), textAt(user, "login"));
      },
      revokeRequest: ({ accessToken }) => ({
        method: "DELETE",
        url: `${apiUrl}/applications/${encodeURIComponent(client.id)}/token`,
        headers: { authorization: basicAuth(client) },
        json: { access_token: accessToken },
      }),
      revokeNeedsAccessToken: true,
    },
  });
}
