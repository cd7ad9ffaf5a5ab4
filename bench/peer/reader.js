// better-auth with token encryption on. It lives here because only this folder's install can resolve it.
import { randomBytes } from "node:crypto";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { setTokenUtil } from "better-auth/oauth2";

/** Makes better-auth's own tables, with their index on `account.userId`, and gives each person one account. */
export async function openPeer(database, people) {
  const options = {
    database,
    baseURL: "http://127.0.0.1",
    secret: randomBytes(32).toString("hex"),
    account: { encryptOAuthTokens: true },
    socialProviders: { salesforce: { clientId: "bench", clientSecret: "bench" } },
    telemetry: { enabled: false },
    logger: { disabled: true },
  };
  await (await getMigrations(options)).runMigrations();
  const auth = betterAuth(options);
  const context = await auth.$context;
  const create = (model, data) => context.adapter.create({ model, data, forceAllowId: true });
  for (const { userId, accessToken, refreshToken } of people) {
    await create("user", { id: userId, name: userId, email: `${userId}@example.com` });
    const account = await create("account", {
      id: `A${userId}`,
      userId,
      accountId: userId,
      providerId: "salesforce",
      accessToken: await setTokenUtil(accessToken, context),
      refreshToken: await setTokenUtil(refreshToken, context),
      accessTokenExpiresAt: new Date(Date.now() + 86_400_000),
      scope: "api,refresh_token",
      updatedAt: new Date(),
    });
    if (account.accessToken === accessToken) throw new Error("better-auth stored a token unencrypted.");
  }
  return async ({ userId }) =>
    (await auth.api.getAccessToken({ body: { userId, accountId: `A${userId}` } })).accessToken;
}
