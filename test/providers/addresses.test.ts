// The presets as they are without a base URL. These tests only read them: nothing here makes a request.
import { describe, expect, test } from "vitest";
import { isAllowedPath } from "../../src/http/proxy/rules.ts";
import { isOwnAddress } from "../../src/oauth/grant.ts";
import * as presets from "../../src/providers/index.ts";

const app = { clientId: "id", clientSecret: "secret" };

test("each preset has its vendor's own addresses and least scopes", () => {
  const { oauth2: _, apiToken: __, perTenant: ___, mcp: ____, ...all } = presets;
  const lines = Object.values(all).map((preset) => {
    const { id, api, oauth } = preset({ ...app, ...{ subdomain: "acme" } });
    const { authorizeUrl, tokenUrl, scopes } = oauth;
    return [id, authorizeUrl, tokenUrl, api.url ?? "(named in each token reply)", scopes.join(" ")].join("\n  ").trim();
  });
  expect(lines.sort().join("\n")).toMatchInlineSnapshot(`
    "atlassian
      https://auth.atlassian.com/authorize
      https://auth.atlassian.com/oauth/token
      https://api.atlassian.com
      read:jira-work read:me offline_access
    github
      https://github.com/login/oauth/authorize
      https://github.com/login/oauth/access_token
      https://api.github.com
    gitlab
      https://gitlab.com/oauth/authorize
      https://gitlab.com/oauth/token
      https://gitlab.com/api/v4
      read_api
    google
      https://accounts.google.com/o/oauth2/v2/auth
      https://oauth2.googleapis.com/token
      https://www.googleapis.com
      openid email
    hubspot
      https://app.hubspot.com/oauth/authorize
      https://api.hubapi.com/oauth/2026-03/token
      https://api.hubapi.com
      oauth crm.objects.contacts.read
    linear
      https://linear.app/oauth/authorize
      https://api.linear.app/oauth/token
      https://api.linear.app
      read
    microsoft
      https://login.microsoftonline.com/organizations/oauth2/v2.0/authorize
      https://login.microsoftonline.com/organizations/oauth2/v2.0/token
      https://graph.microsoft.com
      offline_access User.Read
    notion
      https://api.notion.com/v1/oauth/authorize
      https://api.notion.com/v1/oauth/token
      https://api.notion.com
    pipedrive
      https://oauth.pipedrive.com/oauth/authorize
      https://oauth.pipedrive.com/oauth/token
      (named in each token reply)
    salesforce
      https://login.salesforce.com/services/oauth2/authorize
      https://login.salesforce.com/services/oauth2/token
      (named in each token reply)
      api refresh_token
    zendesk
      https://acme.zendesk.com/oauth/authorizations/new
      https://acme.zendesk.com/oauth/tokens
      https://acme.zendesk.com
      read
    zoho
      https://accounts.zoho.com/oauth/v2/auth
      https://accounts.zoho.com/oauth/v2/token
      (named in each token reply)
      ZohoCRM.modules.contacts.READ ZohoCRM.modules.leads.READ ZohoSearch.securesearch.READ ZohoCRM.users.READ"
  `);
});

describe("Zoho's callback may name an accounts server, and nothing else", () => {
  const zoho = presets.zoho(app);
  const chosen = (server: string) =>
    zoho.oauth.tokenUrlFromCallback?.(new URLSearchParams({ "accounts-server": server })) ?? "";

  test.each([
    "https://accounts.zoho.eu",
    "https://accounts.zohocloud.ca",
    "https://accounts.zoho.uk",
    "https://accounts.zoho.ae",
  ])("%s is used", (server) => {
    expect(chosen(`${server}/some/path?and=query`)).toBe(`${server}/oauth/v2/token`);
    expect(isOwnAddress(zoho, chosen(server))).toBe(true);
  });

  test.each(["https://www.zohoapis.uk", "https://www.zohoapis.ae"])("a reply may name the API at %s", (api) => {
    expect(isOwnAddress(zoho, api)).toBe(true);
  });

  test.each([
    "",
    "https://accounts.zoho.eu.example.com",
    "https://accounts.zoho.eu@example.com",
    "https://accounts.zoho.eu:8443",
    "http://accounts.zoho.eu",
    "https://www.zohoapis.com",
    "http://127.0.0.1:8080",
  ])("%j is refused", (server) => {
    expect(chosen(server)).not.toBe("");
    expect(isOwnAddress(zoho, chosen(server))).toBe(false);
  });
});

test.each(["acme", " Acme.zendesk.com ", "https://acme.zendesk.com/"])("Zendesk's subdomain can be %j", (subdomain) => {
  expect(presets.zendesk({ ...app, subdomain }).api.url).toBe("https://acme.zendesk.com");
});

test("GitHub Enterprise Server has its API under /api/v3", () => {
  expect(presets.github({ ...app, baseUrl: "https://git.acme.example/" }).api.url).toBe(
    "https://git.acme.example/api/v3",
  );
});

test.each([
  ["Zendesk with no subdomain", () => presets.zendesk(app)],
  ["a subdomain that is another host", () => presets.zendesk({ ...app, subdomain: "example.com/" })],
  ["a tenant that is a path", () => presets.microsoft({ ...app, tenant: "../common" })],
  ["a base URL without TLS", () => presets.gitlab({ ...app, baseUrl: "http://git.acme.example" })],
  ["a generic provider with no addresses", () => presets.oauth2({ ...app, id: "x", apiUrl: "https://acme.example" })],
])("%s is refused at once", (_, build) => {
  expect(build).toThrow(expect.objectContaining({ code: "invalid_config" }));
});

test.each([
  ["/crm/objects/2026-03/contacts", "/oauth/v1/access-tokens/x", presets.hubspot(app)],
  ["/api/v2/deals", "/settings/api", presets.pipedrive(app)],
  ["/drive/v3/files", "/oauth2/v4/token", presets.google(app)],
  ["/v1.0/me/messages", "/v1.0/applications/1/addPassword", presets.microsoft(app)],
  ["/repos/acme/applications/issues", "/applications/id/token", presets.github(app)],
  ["/projects/1/issues", "/user/personal_access_tokens", presets.gitlab(app)],
  ["/v1/search", "/v1/oauth/introspect", presets.notion(app)],
  ["/api/v2/tickets.json", "/api/v2/oauth/tokens.json", presets.zendesk({ ...app, subdomain: "acme" })],
])("the HTTP API passes %s and refuses %s", (ordinary, secret, provider) => {
  const allowed = (path: string) => isAllowedPath(provider, provider.api.url ?? "https://acme.pipedrive.com", path);

  expect([allowed(ordinary), allowed(secret)]).toEqual([true, false]);
});
