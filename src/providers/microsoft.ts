import { textAt } from "../net/json.ts";
import { demand, readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset, type SecretOrKey } from "./preset.ts";
import { actsAsApp, type Provider } from "./provider.ts";

export interface MicrosoftOptions<Id extends string> extends Omit<PresetOptions<Id>, "clientSecret">, SecretOrKey {
  /** A tenant's ID or domain, which a single-tenant app needs; or `common` or `consumers`. Default: `organizations`. */
  tenant?: string;
}

const GRAPH = "https://graph.microsoft.com";

/** Entra ignores the case of a scope, and takes Graph's with or without their prefix. */
const plain = (scope: string) => scope.toLowerCase().replace(`${GRAPH}/`, "");
const UNLISTED_SCOPES = ["offline_access", "openid", "profile", "email", ".default"];

/**
 * Microsoft Graph, through Entra. `fetch` paths start at Graph's root: `/v1.0/…`. Entra cannot revoke one token, so
 * a disconnect only forgets the grant.
 */
export function microsoft<const Id extends string = "microsoft">(given: MicrosoftOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("microsoft", given);
  const tenant = options.tenant?.trim() ?? "organizations";
  demand(/^[a-z\d][a-z\d.-]*$/i.test(tenant), "Microsoft's tenant must be a tenant ID or a domain, not an address.");
  const oauth = `${host(options, "https://login.microsoftonline.com")}/${tenant}/oauth2/v2.0`;
  const apiUrl = host(options, GRAPH);
  const defaultScopes = actsAsApp(options) ? [`${GRAPH}/.default`] : [];
  // `.default` stands for all of the app's permissions, and may not be mixed with named ones.
  const asksForAll = options.scopes?.some((scope) => plain(scope) === ".default");
  const client = clientOf("Microsoft", options);
  const { key } = client;
  demand(
    !key || (key.certificate && /^[RP]S/.test(key.alg)),
    "Microsoft's clientKey needs an RSA key and its certificate: Entra finds the key by the certificate's thumbprint.",
  );
  return preset(options, {
    name: "Microsoft",
    client: key ? { ...client, key: { ...key, alg: "PS256" } } : client,
    defaultScopes,
    neededScopes: ["offline_access", ...(asksForAll ? [] : ["User.Read"])],
    api: {
      url: apiUrl,
      // A batch can carry any other path.
      secretPaths: /addpassword|\/\$batch/,
    },
    oauth: {
      impliesScope: (granted, scope) => [...UNLISTED_SCOPES, ...granted.map(plain)].includes(plain(scope)),
      authorizeUrl: `${oauth}/authorize`,
      // Otherwise the browser's current account is signed in unasked, even straight after a disconnect.
      authorizeParams: options.authorizeParams?.login_hint ? {} : { prompt: "select_account" },
      tokenUrl: `${oauth}/token`,
      classify: ({ error }) => (error === "interaction_required" || error === "consent_required" ? "dead" : undefined),
      idleLimitDays: 90,
      async identify({ get }) {
        const me = await get(`${apiUrl}/v1.0/me`);
        return account(textAt(me, "id"), textAt(me, "mail"), textAt(me, "userPrincipalName"));
      },
    },
  });
}
