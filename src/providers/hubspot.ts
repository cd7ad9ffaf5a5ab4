import { z } from "zod";
import { VaultError } from "../errors.ts";
import { textAt } from "../net/json.ts";
import { readOptions } from "./options.ts";
import { account, clientOf, host, type PresetOptions, preset } from "./preset.ts";
import type { Provider } from "./provider.ts";

export interface HubSpotOptions<Id extends string> extends PresetOptions<Id> {
  /**
   * Accepts an app that is not user-level. Its tokens read every record that the scopes cover, whatever the person
   * who connected may see in HubSpot.
   */
  ignoreUserPermissions?: boolean;
}

const userLevelToken = z.object({ signed_access_token: z.object({ isUserLevel: z.literal(true) }) });

/** HubSpot, through a user-level app. `fetch` paths start at the API's root: `/crm/objects/…`. */
export function hubspot<const Id extends string = "hubspot">(given: HubSpotOptions<Id>): Provider<NoInfer<Id>> {
  const options = readOptions("hubspot", given);
  const apiUrl = host(options, "https://api.hubapi.com");
  const tokenUrl = `${apiUrl}/oauth/2026-03/token`;
  const client = clientOf("HubSpot", options);
  return preset(options, {
    name: "HubSpot",
    client,
    defaultScopes: ["oauth", "crm.objects.contacts.read"],
    api: {
      url: apiUrl,
    },
    oauth: {
      authorizeUrl: `${host(options, "https://app.hubspot.com")}/oauth/authorize`,
      tokenUrl,
      normalizeReply: (reply) => ({ ...reply, scope: reply.scopes }),
      classify: ({ body }) => (body.status === "BAD_REFRESH_TOKEN" ? "dead" : undefined),
      async identify({ tokens, send }) {
        const credentials = { client_id: client.id, client_secret: client.secret?.reveal() ?? "" };
        const form = { ...credentials, token: tokens.accessToken, token_type_hint: "access_token" };
        const token = await send({ url: `${tokenUrl}/introspect`, form });
        const [portal, user] = [textAt(token, "hub_id"), textAt(token, "user_id")];
        const found = account(portal && user && `${portal}:${user}`, textAt(token, "user"));
        if (userLevelToken.safeParse(token).success) return found;
        // Such a grant is the portal's rather than the person's, and several people can be given the same one.
        if (options.ignoreUserPermissions) return account(portal, found.name);
        throw new VaultError(
          "provider_misconfigured",
          "This HubSpot app is not user-level, so its tokens would ignore each person's permissions. Whoever runs the " +
            "bot must create an app with isUserLevel, or accept that with HUBSPOT_IGNORE_USER_PERMISSIONS=true " +
            "(in code, ignoreUserPermissions).",
        );
      },
      mustIdentify: options.ignoreUserPermissions ? undefined : "for_check",
      revokeUrl: `${tokenUrl}/revoke`,
      revokeEndsAccount: true,
    },
  });
}
