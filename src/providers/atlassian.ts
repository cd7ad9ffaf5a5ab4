import { z } from "zod";
import { VaultError } from "../errors.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface AtlassianOptions<Id extends string> extends PresetOptions<Id> {
  /** Whose API `fetch` paths lead to. Default: `jira`. */
  product?: "jira" | "confluence";
  /** The site to work on, such as `acme.atlassian.net`. Without it, a grant that covers several sites is refused. */
  site?: string;
}

const DEFAULT_SCOPES = { jira: ["read:jira-work"], confluence: ["read:confluence-content.all"] };

const sites = z.array(z.object({ id: z.string().regex(/^[\w-]+$/), url: z.string() }));

/** `acme`, `acme.atlassian.net` and `https://acme.atlassian.net/jira` are one site. */
const siteName = (site: string) =>
  site
    .trim()
    .toLowerCase()
    .replace(/^https:\/\/|(\.atlassian\.net)?(\/.*)?$/g, "");

/**
 * Jira or Confluence Cloud. `fetch` paths start at the site's API: `/rest/api/3/…` for Jira, `/wiki/api/v2/…` for
 * Confluence. Atlassian documents no revocation, so a disconnect only forgets the grant.
 */
export function atlassian<const Id extends string = "atlassian">(given: AtlassianOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("atlassian", given);
  const { site } = options;
  const product = options.product ?? "jira";
  const auth = host(options, "https://auth.atlassian.com");
  const api = host(options, "https://api.atlassian.com");
  return preset(options, {
    name: "Atlassian",
    client: clientOf("Atlassian", options),
    defaultScopes: DEFAULT_SCOPES[product],
    neededScopes: ["read:me", "offline_access"],
    api: {
      url: api,
      // An expired token can look like a missing permission or record, and a missing scope like an expired token.
      readRejection: (status, body) => {
        if (status === 401) return /scope does not match/i.test(body) ? undefined : "expired";
        return status === 403 || status === 404 ? "maybe" : undefined;
      },
    },
    oauth: {
      // Confluence's v2 API takes only granular scopes.
      newerScopes: product === "confluence" && !options.scopes ? ["read:page:confluence"] : [],
      impliesScope: (_granted, scope) => scope === "offline_access",
      authorizeUrl: `${auth}/authorize`,
      authorizeParams: { audience: "api.atlassian.com", prompt: "consent" },
      pkce: false,
      tokenUrl: `${auth}/oauth/token`,
      tokenBody: "json",
      // A dead grant can come as unauthorized_client, which elsewhere means that the app is at fault.
      classify: ({ description }) => (description.includes("refresh_token is invalid") ? "dead" : undefined),
      idleLimitDays: 90,
      reuseWindowSeconds: 10 * 60,
      mustIdentify: "for_address",
      async identify({ get }) {
        const [me, granted] = await Promise.all([get(`${api}/me`), get(`${api}/oauth/token/accessible-resources`)]);
        const fitting = sites.parse(granted).filter(({ url }) => !site || siteName(url) === siteName(site));
        // A site is listed once for each of its products.
        const [id, another] = new Set(fitting.map((entry) => entry.id));
        if (!id || another) {
          const advice = another
            ? "This account has given the app several Atlassian sites. Whoever runs the bot must name one as its site."
            : `That consent does not cover ${site ?? "any Atlassian site"}. Connect again, and choose the site.`;
          throw new VaultError("provider_misconfigured", advice);
        }
        const found = account(textAt(me, "account_id"), textAt(me, "email"), textAt(me, "name"));
        return { ...found, apiUrl: `${api}/ex/${product}/${id}` };
      },
    },
  });
}
