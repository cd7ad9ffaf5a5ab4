import { isLoopback, onHosts, secureUrl } from "../net/address.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, type ClientOptions, clientOf, host, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface ZohoOptions<Id extends string> extends ClientOptions<Id> {
  /** The accounts server where sign-in starts. Default: `https://accounts.zoho.com`. */
  baseUrl?: string;
}

const REGIONS = ["com", "eu", "in", "com.au", "jp", "com.cn", "sa", "uk", "ae"];
const ACCOUNTS_HOSTS = [...REGIONS.map((region) => `accounts.zoho.${region}`), "accounts.zohocloud.ca"];
const API_HOSTS = [...REGIONS, "ca"].flatMap((region) =>
  ["www", "sandbox", "developer"].map((kind) => `${kind}.zohoapis.${region}`),
);
const SEARCH_SCOPES = ["ZohoCRM.modules.contacts.READ", "ZohoCRM.modules.leads.READ", "ZohoSearch.securesearch.READ"];

/** Zoho CRM, in whichever data centre holds the person's account. `fetch` paths start at its root: `/crm/v8/…`. */
export function zoho<const Id extends string = "zoho">(given: ZohoOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("zoho", given);
  const accounts = host(options, "https://accounts.zoho.com");
  const tokenUrl = `${accounts}/oauth/v2/token`;
  return preset(options, {
    name: "Zoho CRM",
    client: clientOf("Zoho CRM", options),
    defaultScopes: SEARCH_SCOPES,
    neededScopes: ["ZohoCRM.users.READ"],
    api: {
      urlFromReply: (reply) => textAt(reply, "api_domain"),
      authScheme: "Zoho-oauthtoken",
      // The code decides: a missing scope can have the same status as a bad token.
      readRejection: (status, body) => {
        if (/"(INVALID_TOKEN|AUTHENTICATION_FAILURE)"/.test(body)) return "expired";
        return status === 401 && !body.includes("OAUTH_SCOPE_MISMATCH") ? "expired" : undefined;
      },
    },
    oauth: {
      scopeSeparator: ",",
      authorizeUrl: `${accounts}/oauth/v2/auth`,
      // Without the prompt, only a person's first consent gives a refresh token.
      authorizeParams: { access_type: "offline", prompt: "consent" },
      pkce: false,
      tokenUrl,
      // Each grant has its own data centre, wherever sign-in starts.
      isSameServer: (origin) => [origin, new URL(accounts)].every((url) => onHosts(url, ACCOUNTS_HOSTS)),
      // The browser names the server that will get the client secret. Being one of Zoho's hosts is not enough, since
      // the API hosts run customers' code: anything but an accounts server becomes an address that is refused.
      tokenUrlFromCallback: (query) => {
        const named = query.get("accounts-server");
        if (named === null) return undefined;
        const url = secureUrl(named);
        return url && (onHosts(url, ACCOUNTS_HOSTS) || isLoopback(url))
          ? `${url.origin}/oauth/v2/token`
          : "about:invalid";
      },
      // In the older form of reply, expires_in is in milliseconds.
      normalizeReply: (reply) => ({ ...reply, expires_in: reply.expires_in_sec ?? reply.expires_in }),
      // Refusals come with status 200. "Access Denied" is the limit of ten refreshes in ten minutes.
      classify: ({ error }) => {
        if (error === "invalid_code") return "dead";
        if (error.startsWith("invalid_client")) return "operator";
        return error === "Access Denied" ? "transient" : undefined;
      },
      hosts: [...ACCOUNTS_HOSTS, ...API_HOSTS],
      async identify({ tokens, get }) {
        const reply = await get(`${tokens.apiUrl}/crm/v8/users?type=CurrentUser`);
        const field = (name: string) => textAt(reply, "users", 0, name);
        return account(field("id"), field("email"), field("full_name"));
      },
      revokedReply: /"status" *: *"failure"/,
      revokeRequest: (tokens) => ({
        url: `${tokens.tokenUrl ?? tokenUrl}/revoke`,
        form: { token: tokens.refreshToken ?? tokens.accessToken },
      }),
    },
  });
}
