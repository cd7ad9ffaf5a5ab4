import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export type LinearOptions<Id extends string> = PresetOptions<Id>;

/** Linear calls a refresh token that has ended a bad request. One that is merely missing is the app's fault. */
const hasEnded = (description: string): boolean =>
  /refresh.?token/i.test(description) && /expired|revoked/i.test(description);

/** Linear. Its API is one path: POST to `/graphql`. */
export function linear<const Id extends string = "linear">(given: LinearOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("linear", given);
  const apiUrl = host(options, "https://api.linear.app");
  return preset(options, {
    name: "Linear",
    client: clientOf("Linear", options),
    defaultScopes: ["read"],
    neededScopes: ["read"],
    api: {
      url: apiUrl,
    },
    oauth: {
      scopeSeparator: ",",
      authorizeUrl: `${host(options, "https://linear.app")}/oauth/authorize`,
      tokenUrl: `${apiUrl}/oauth/token`,
      classify: ({ error, description }) => (error === "invalid_request" && hasEnded(description) ? "dead" : undefined),
      reuseWindowSeconds: 30 * 60,
      async identify({ send }) {
        const json = { query: "{ viewer { id name email } }" };
        const reply = await send({ url: `${apiUrl}/graphql`, json, authorized: true });
        const field = (name: string) => textAt(reply, "data", "viewer", name);
        return account(field("id"), field("email"), field("name"));
      },
      // It documents 400 for a token that is already revoked, but not the body. Only a page of HTML is not its own.
      revokedReply: /^(?!\s*<)/,
      revokeRequest: ({ accessToken, refreshToken }) => ({
        url: `${apiUrl}/oauth/revoke`,
        form: { [refreshToken ? "refresh_token" : "access_token"]: refreshToken ?? accessToken },
      }),
      // Linear does not say how far a revocation reaches, so assume the worst.
      revokeEndsAccount: true,
    },
  });
}
