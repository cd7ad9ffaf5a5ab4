import { generateKeyPairSync, randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Adapter, AdapterPayload, Configuration, Provider } from "oidc-provider";
import { personOf } from "./people.ts";

/** What oidc-provider has stored, by `<model>:<id>`. */
export type OidcStore = Map<string, AdapterPayload>;

const DAY_S = 86_400;

/** A strict oidc-provider: PKCE required, refresh tokens rotated, and a grant that outlives its session. */
export function strictConfiguration(store: OidcStore) {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  return {
    adapter: (model) => adapterFor(model, store),
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    clientDefaults: { id_token_signed_response_alg: "ES256", grant_types: ["authorization_code", "refresh_token"] },
    cookies: { keys: [randomBytes(32).toString("base64url")] },
    claims: { openid: ["sub"], profile: ["name"], email: ["email"] },
    findAccount(_, sub) {
      const { name, email } = personOf(sub);
      return { accountId: sub, claims: () => ({ sub, name, email }) };
    },
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      revocation: { enabled: true, allowedPolicy: (_, client, token) => token.clientId === client.clientId },
    },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    clientBasedCORS: () => false,
    ttl: {
      AccessToken: 7200,
      IdToken: 3600,
      Interaction: 3600,
      Session: DAY_S,
      RefreshToken: 30 * DAY_S,
      Grant: 365 * DAY_S,
    },
  } satisfies Configuration;
}

/** Ends the interaction: signed in and consenting to all that was asked, or refusing when there is no account. */
export async function finishInteraction(
  provider: Provider,
  request: IncomingMessage,
  response: ServerResponse,
  accountId: string | undefined,
): Promise<void> {
  if (!accountId) {
    const refusal = { error: "access_denied", error_description: "end-user denied authorization" };
    return provider.interactionFinished(request, response, refusal);
  }
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
  grant.addOIDCScope(String(params.scope));
  if (params.resource) grant.addResourceScope(String(params.resource), String(params.scope));
  await provider.interactionFinished(request, response, {
    login: { accountId },
    consent: { grantId: await grant.save() },
  });
}

/** Forgets the account's records of the given models. Without an account, everyone's. */
export function forget(store: OidcStore, models: readonly string[], account?: string): void {
  for (const [key, { kind = "", accountId }] of store) {
    if (models.includes(kind) && (account === undefined || accountId === account)) store.delete(key);
  }
}

function adapterFor(model: string, store: OidcStore): Adapter {
  const keyOf = (id: string) => `${model}:${id}`;
  return {
    upsert: async (id, payload) => void store.set(keyOf(id), payload),
    find: async (id) => store.get(keyOf(id)),
    findByUid: async (uid) => [...store.values()].find((payload) => payload.kind === model && payload.uid === uid),
    findByUserCode: async () => undefined,
    consume: async (id) => void Object.assign(store.get(keyOf(id)) ?? {}, { consumed: Math.floor(Date.now() / 1000) }),
    destroy: async (id) => void store.delete(keyOf(id)),
    async revokeByGrantId(grantId) {
      for (const [key, payload] of store) if (payload.kind === model && payload.grantId === grantId) store.delete(key);
    },
  };
}

/** Hides the sign-in session from the server, so that one browser can be a different person in each flow. */
export function dropSessionCookie(request: IncomingMessage): void {
  const cookies = request.headers.cookie?.split(/;\s*/) ?? [];
  request.headers.cookie = cookies.filter((cookie) => !/^_session[.=]/.test(cookie)).join("; ");
}
