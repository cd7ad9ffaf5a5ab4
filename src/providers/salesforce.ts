import { VaultError } from "../errors.ts";
import { baseAddress, onHosts } from "../net/address.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, type ClientOptions, clientOf, preset, type SecretOrKey } from "./preset.ts";
import { actsAsApp, type Provider } from "./provider.ts";

export interface SalesforceOptions<Id extends string> extends Omit<ClientOptions<Id>, "clientSecret">, SecretOrKey {
  /** Production by default. A sandbox uses `https://test.salesforce.com`; a My Domain address works too. */
  loginUrl?: string;
}

const SHARED_LOGIN_HOSTS = ["login.salesforce.com", "test.salesforce.com"];
const LOGIN_HOSTS = [...SHARED_LOGIN_HOSTS, "*.my.salesforce.com"];

const CALLBACK_ADVICE = {
  OAUTH_APP_ACCESS_DENIED:
    "Your Salesforce user is not approved for this app. A Salesforce admin must add your profile or one of your " +
    "permission sets to the app's policies, in External Client App Manager.",
  OAUTH_AUTHORIZATION_BLOCKED:
    "This app belongs to another Salesforce org than the one that you signed in to. Sign in to the right org. To use " +
    "this one, a Salesforce admin must create an External Client App in it, or install a packaged one.",
  OAUTH_EC_APP_NOT_FOUND:
    "The app is not installed in the Salesforce org that you signed in to. A Salesforce admin must install its " +
    "package, or create an External Client App there. A sandbox needs its own.",
  OAUTH_APP_BLOCKED:
    "Your Salesforce org has blocked this app. A Salesforce admin must unblock it in Setup, under the app's OAuth Usage.",
};

/** Salesforce, through an External Client App. `fetch` paths start at the org's instance: `/services/data/…`. */
export function salesforce<const Id extends string = "salesforce">(
  given: SalesforceOptions<Id>,
): Provider<NoInfer<Id>> {
  const options = readOptions("salesforce", given);
  const login = baseAddress("The Salesforce login URL", options.loginUrl ?? "https://login.salesforce.com");
  const loginUrl = new URL(login);
  if (loginUrl.hostname.endsWith(".lightning.force.com")) {
    throw new VaultError("invalid_config", "A Lightning address is not a login URL. Use NAME.my.salesforce.com.");
  }
  return preset(options, {
    name: "Salesforce",
    client: clientOf("Salesforce", options),
    defaultScopes: actsAsApp(options) ? [] : ["api", "refresh_token"],
    api: {
      urlFromReply: (reply) => textAt(reply, "instance_url"),
      // A session policy answers 401 too, and no refresh cures that.
      readRejection: (status, body) => {
        if (status === 401) return body.includes("not valid for use with the REST API") ? undefined : "expired";
        return status === 403 && body.startsWith("Bad_OAuth_Token") ? "expired" : undefined;
      },
      // Login pages, SOAP and anonymous Apex can all hand out a session ID, so only the REST APIs are open.
      writePaths: /\/(executeanonymous|runtests(a?synchronous))\b/,
      secretPaths: /^(?!\/services\/(data|apexrest)(\/|$))|\/executeanonymous/,
    },
    oauth: {
      impliesScope: (granted, scope) =>
        ["refresh_token", "offline_access"].includes(scope)
          ? granted.includes("refresh_token") || granted.includes("offline_access")
          : granted.includes("full"),
      authorizeUrl: `${login}/services/oauth2/authorize`,
      callbackAdvice: CALLBACK_ADVICE,
      tokenUrl: `${login}/services/oauth2/token`,
      vendorRun: onHosts(loginUrl, LOGIN_HOSTS),
      // An org answers at its own My Domain, which its grants name as their instance, and at the shared login host.
      isSameServer: (origin, grant) =>
        grant.apiUrl === login || (onHosts(loginUrl, SHARED_LOGIN_HOSTS) && onHosts(origin, LOGIN_HOSTS)),
      // Nearly every refusal is invalid_grant; the description tells them apart.
      classify: ({ error, description }) => {
        if (error === "app_not_found" || error === "invalid_app_access") return "operator";
        if (/not supported on this domain/i.test(description)) return "operator";
        if (/already being processed|expired authorization code/i.test(description)) return "clash";
        return /ip restricted/i.test(description) ? "operator" : undefined;
      },
      idleLimitDays: 30,
      hosts: ["*.salesforce.com", "*.force.com", "*.cloudforce.com", "*.crmforce.mil", "*.sfcrmproducts.cn"],
      identify: async ({ tokens, reply, get }) => {
        const id = /\/id\/(\w+\/\w+)$/.exec(textAt(reply, "id") ?? "")?.[1];
        // The reply already identifies the account, so an org that refuses userinfo costs only the display name.
        const user = await get(`${tokens.apiUrl}/services/oauth2/userinfo`).catch(() => undefined);
        return account(id, textAt(user, "preferred_username"), textAt(user, "email"));
      },
      revokedReply: /unsupported_token_type/,
      revokeRequest: (tokens) => ({
        url: `${login}/services/oauth2/revoke`,
        form: { token: tokens.refreshToken ?? tokens.accessToken },
      }),
    },
  });
}
