// An issuer that has only RFC 8414's document, whatever it answers at OpenID's address.
import { expect, onTestFinished, test } from "vitest";
import { oauth2 } from "../../src/providers/index.ts";
import { json, listen, send } from "../stand-ins/oauth/http.ts";
import { startWorld } from "../support/world.ts";

test.for([
  ["an error", 500, {}],
  ["a redirect to a sign-in that is not HTTPS", 302, { location: "app://sign-in" }],
  ["a redirect to other JSON", 302, { location: "/" }],
] as const)("an issuer is discovered behind %s", async ([, status, headers]) => {
  const w = await startWorld();
  const { url, close } = await listen((request, response) => {
    if (request.url?.endsWith("openid-configuration")) return void response.writeHead(status, headers).end();
    if (request.url === "/token") return send(response, json(200, { access_token: "issued", token_type: "Bearer" }));
    send(response, json(200, request.url === "/" ? {} : { issuer: url, token_endpoint: `${url}/token` }));
  });
  onTestFinished(close);
  const client = { clientId: "id", clientSecret: "secret", grant: "client_credentials" } as const;
  const vault = await w.vault({ providers: [oauth2({ id: "acme", issuer: url, apiUrl: url, ...client })] });

  const { token } = await vault.connection({ tenantId: "T1", team: true, provider: "acme" }).accessToken();

  expect(token.reveal()).toBe("issued");
});
