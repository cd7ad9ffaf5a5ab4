// oidc-provider, with the features that an MCP server needs turned on. Usage: oidc-provider.js PORT
// Everybody is signed in as ada, and consents. The tool `note` needs mcp:write.
import { createServer } from "node:http";
import { Provider } from "oidc-provider";
import { answer } from "./answer.js";

const [port] = process.argv.slice(2);
const origin = `http://127.0.0.1:${port}`;
const resource = `${origin}/mcp`;
const provider = new Provider(origin, {
  scopes: ["openid", "offline_access", "mcp:read", "mcp:write"],
  features: {
    devInteractions: { enabled: false },
    registration: { enabled: true },
    revocation: { enabled: true },
    resourceIndicators: { enabled: true, getResourceServerInfo: () => ({ scope: "mcp:read mcp:write" }) },
  },
});
const serveOidc = provider.callback();

const issued = { AccessToken: [], RefreshToken: [], Client: [] };
provider.on("access_token.saved", ({ jti }) => issued.AccessToken.push(jti));
provider.on("refresh_token.saved", ({ jti }) => issued.RefreshToken.push(jti));
provider.on("registration_create.success", (_context, { clientId }) => issued.Client.push(clientId));

async function control(what) {
  for (const model of Object.keys(issued).slice(0, ["state", "expire", "revoke", "forget"].indexOf(what))) {
    for (const id of issued[model].splice(0)) await provider[model].adapter.destroy(id);
  }
  const tokens = await Promise.all(issued.RefreshToken.map((id) => provider.RefreshToken.find(id)));
  return Response.json({ grants: tokens.filter((token) => token?.isValid).length, clients: issued.Client.length });
}

async function consent(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "ada", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(resource, params.scope);
  const result = { login: { accountId: "ada" }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

async function serveMcp(request) {
  if (request.method !== "POST") return new Response(null, { status: 405 });
  const message = JSON.parse(Buffer.concat(await request.toArray()));
  const scope = message.params?.name === "note" ? "mcp:write" : "mcp:read";
  const token = await provider.AccessToken.find(request.headers.authorization?.slice("Bearer ".length) ?? "none");
  const refuse = (status, error) =>
    new Response(null, { status, headers: { "www-authenticate": `Bearer error="${error}", scope="${scope}"` } });
  if (token?.aud !== resource) return refuse(401, "invalid_token");
  return token.scopes.has(scope) ? answer(message) : refuse(403, "insufficient_scope");
}

createServer(async (request, response) => {
  const [, first, what] = request.url.split("/");
  if (first === "interaction") return consent(request, response);
  let reply;
  if (first === "control") reply = await control(what);
  else if (first === "mcp") reply = await serveMcp(request);
  else if (what === "oauth-protected-resource") reply = Response.json({ resource, authorization_servers: [origin] });
  else return serveOidc(request, response);
  response.writeHead(reply.status, [...reply.headers].flat()).end(await reply.text());
}).listen(Number(port), "127.0.0.1");
