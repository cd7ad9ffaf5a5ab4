import { readOptions } from "./options.ts";
import { clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export type GoogleOptions<Id extends string> = PresetOptions<Id>;

/** Google. `fetch` paths start at `https://www.googleapis.com`; absolute URLs may name any `*.googleapis.com` host. */
export function google<const Id extends string = "google">(given: GoogleOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("google", given);
  const oauth = host(options, "https://oauth2.googleapis.com");
  return preset(options, {
    name: "Google",
    client: clientOf("Google", options),
    neededScopes: ["openid", "email"],
    api: {
      url: host(options, "https://www.googleapis.com"),
      otherHosts: ["*.googleapis.com"],
      secretPaths: /^\/(token|tokeninfo|revoke)\/?$|:(generate(access|id)token|sign(jwt|blob))\/?$/,
    },
    oauth: {
      // `email` and `profile` come back under their long names.
      impliesScope: (granted, scope) => granted.includes(`https://www.googleapis.com/auth/userinfo.${scope}`),
      authorizeUrl: `${host(options, "https://accounts.google.com")}/o/oauth2/v2/auth`,
      // Without the prompt, only a person's first consent gives a refresh token.
      authorizeParams: { access_type: "offline", prompt: "consent" },
      tokenUrl: `${oauth}/token`,
      idleLimitDays: 180,
      userinfoUrl: `${host(options, "https://openidconnect.googleapis.com")}/v1/userinfo`,
      revokeRequest: (tokens) => ({
        url: `${oauth}/revoke`,
        form: { token: tokens.refreshToken ?? tokens.accessToken },
      }),
      // It ends the person's whole grant to the Google Cloud project, newer tokens included.
      revokeEndsAccount: true,
    },
  });
}
