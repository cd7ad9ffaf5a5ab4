// better-auth with its MCP plugin. Usage: better-auth.js PACKAGES_FOLDER PORT
// Everybody is signed in as ada, and consents. The tool `note` needs mcp:write.
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { answer } from "./answer.js";

const [packages, port] = process.argv.slice(2);
const origin = `http://127.0.0.1:${port}`;
const resource = `${origin}/mcp`;
const load = (name) => import(pathToFileURL(createRequire(`${packages}/`).resolve(name)));
const { betterAuth } = await load("better-auth");
const { memoryAdapter } = await load("better-auth/adapters/memory");
const { getAuthTables } = await load("better-auth/db");
const { jwt } = await load("better-auth/plugins");
const { mcp, requireMcpAuth } = await load("@better-auth/mcp");

const plugin = mcp({
  loginPage: "/login",
  consentPage: "/consent",
  resource,
  scopes: ["openid", "offline_access", "mcp:read", "mcp:write"],
  allowDynamicClientRegistration: true,
  allowUnauthenticatedClientRegistration: true,
});
const options = {
  baseURL: origin,
  secret: "only-for-loopback-".repeat(3),
  telemetry: { enabled: false },
  emailAndPassword: { enabled: true },
  plugins: [jwt(), plugin],
};
const db = Object.fromEntries(Object.values(getAuthTables(options)).map(({ modelName }) => [modelName, []]));
const auth = betterAuth({ ...options, database: memoryAdapter(db) });
const ada = { name: "ada", email: "ada@example.com", password: "only-for-loopback" };
const cookie = (await auth.api.signUpEmail({ body: ada, asResponse: true })).headers
  .getSetCookie()
  .map((one) => one.split(";")[0])
  .join("; ");

/** Its access tokens are JWTs, so those that have been seen are ended here. */
const [seen, ended] = [new Set(), new Set()];

function control(what) {
  if (what !== "state") for (const token of seen) ended.add(token);
  if (what === "revoke" || what === "forget") db.oauthRefreshToken.length = 0;
  if (what === "forget") db.oauthClient.length = 0;
  const grants = db.oauthRefreshToken.filter(({ revoked }) => !revoked).length;
  return Response.json({ grants, clients: db.oauthClient.length });
}

async function consent(query) {
  const headers = { cookie, origin, "content-type": "application/json" };
  const body = JSON.stringify({ accept: true, oauth_query: query });
  const reply = await auth.handler(new Request(`${origin}/api/auth/oauth2/consent`, { method: "POST", headers, body }));
  return Response.redirect((await reply.json()).url);
}

async function serveMcp(request) {
  if (request.method !== "POST") return new Response(null, { status: 405 });
  const message = await request.clone().json();
  const token = request.headers.get("authorization");
  seen.add(token);
  const requiredScopes = [message.params?.name === "note" ? "mcp:write" : "mcp:read"];
  const serve = () => (ended.has(token) ? new Response(null, { status: 401 }) : answer(message));
  return requireMcpAuth(auth, serve, { requiredScopes, resource })(request);
}

function handle(request) {
  const { pathname, search } = new URL(request.url);
  const [, first, what] = pathname.split("/");
  if (first === "control") return control(what);
  if (first === "consent") return consent(search.slice(1));
  if (first === "mcp") return serveMcp(request);
  if (pathname.endsWith("/authorize")) {
    request.headers.set("cookie", cookie);
    // The test browser is `fetch`, which would be answered with JSON in place of a redirect.
    request.headers.delete("sec-fetch-mode");
  }
  return auth.handler(request);
}

createServer(async (incoming, outgoing) => {
  const { url, method, headers } = incoming;
  const body = Buffer.concat(await incoming.toArray());
  const reply = await handle(new Request(origin + url, { method, headers, body: body.length > 0 ? body : undefined }));
  outgoing.writeHead(reply.status, [...reply.headers].flat()).end(await reply.text());
}).listen(Number(port), "127.0.0.1");
