// Cloudflare's workers-oauth-provider. Everybody is signed in as ada, and consents. The tool `note` needs mcp:write.
import { answer } from "./answer.js";
import { insufficientScope, OAuthProvider } from "./provider.js";

const ENDED = { expire: ["token:"], revoke: ["token:", "grant:"], forget: ["token:", "grant:", "client:"] };

async function serveMcp(request, _env, { auth }) {
  if (request.method !== "POST") return new Response(null, { status: 405 });
  const message = await request.json();
  const isShort = message.params?.name === "note" && !auth.scope.includes("mcp:write");
  return isShort ? insufficientScope(auth, ["mcp:write"]) : answer(message);
}

async function serveRest(request, { OAUTH_KV, OAUTH_PROVIDER }) {
  const [, first, what] = new URL(request.url).pathname.split("/");
  const keys = async (prefix) => (await OAUTH_KV.list({ prefix })).keys.map(({ name }) => name);
  if (first === "control") {
    for (const prefix of ENDED[what] ?? []) for (const key of await keys(prefix)) await OAUTH_KV.delete(key);
    return Response.json({ grants: (await keys("grant:")).length, clients: (await keys("client:")).length });
  }
  if (first !== "authorize") return new Response(null, { status: 404 });
  const asked = await OAUTH_PROVIDER.parseAuthRequest(request);
  const consent = { request: asked, userId: "ada", scope: asked.scope, metadata: {}, props: {} };
  return Response.redirect((await OAUTH_PROVIDER.completeAuthorization(consent)).redirectTo);
}

export default {
  fetch: (request, env, context) =>
    new OAuthProvider({
      apiRoute: "/mcp",
      authorizeEndpoint: "/authorize",
      tokenEndpoint: "/token",
      clientRegistrationEndpoint: "/register",
      scopesSupported: ["mcp:read", "mcp:write", "offline_access"],
      requiredScopes: ["mcp:read"],
      resourceMetadata: { resource: `${env.ORIGIN}/mcp`, authorization_servers: [env.ORIGIN] },
      apiHandler: { fetch: serveMcp },
      defaultHandler: { fetch: serveRest },
    }).fetch(request, env, context),
};
