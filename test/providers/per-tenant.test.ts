import { describe, expect, onTestFinished, test } from "vitest";
import type { Provider, Vault } from "../../src/index.ts";
import { apiToken, oauth2, perTenant, zendesk } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { json, listen, send } from "../stand-ins/oauth/http.ts";
import { startIssuer } from "../stand-ins/oauth/issuer.ts";
import { type StandIn, startStandIn } from "../stand-ins/oauth/server.ts";
import type { Vendor } from "../stand-ins/oauth/vendor.ts";
import { plain } from "../stand-ins/vendors/generic.ts";
import * as vendors from "../stand-ins/vendors/index.ts";
import { startTokenService } from "../stand-ins/vendors/token-service.ts";
import { host } from "../support/host.ts";
import { linkIn, startWorld } from "../support/world.ts";

const at = ({ url, clientId, clientSecret }: StandIn, more = {}): Provider =>
  oauth2({
    id: "any",
    name: "Desk",
    clientId,
    clientSecret,
    clientAuth: "body",
    authorizeUrl: `${url}/authorize`,
    tokenUrl: `${url}/token`,
    revokeUrl: `${url}/revoke`,
    userinfoUrl: `${url}/userinfo`,
    apiUrl: url,
    ...more,
  });

/** T1 and T2 each have a server for `desk`, with the same client ID and the same account IDs. T3 has none. */
async function startTenants(vendor: Vendor = plain(), build = at, options = {}) {
  const w = await startWorld({ manyWorkspaces: true });
  const start = async (tenant: string) => {
    const redirectUris = [`${w.url}/oauth/callback/per-tenant/desk?tenant=${tenant}`, `${w.url}/oauth/callback/desk`];
    const server = await startStandIn(vendor, { now: w.clock.now, redirectUris, accounts: ["ada", "bob", "tom"] });
    onTestFinished(server.close);
    return server;
  };
  const [one, two] = [await start("T1"), await start("T2")];
  const settings = new Map<string, () => Provider | Promise<Provider>>([
    ["T1", () => build(one)],
    ["T2", () => build(two)],
  ]);
  const { clientId, clientSecret, signingSecret } = w.slack;
  const { vault, app } = await host(w, {
    vault: {
      providers: [perTenant("desk", async (tenantId) => settings.get(tenantId)?.(), options)],
      slack: { clientId, clientSecret, baseUrl: w.slack.url },
    },
    bolt: (own: Vault) => ({ signingSecret, authorize: own.authorize, customRoutes: own.routes }),
  });
  await w.install();
  const join = async (teamId: string, id: string) => {
    w.slack.addWorkspace({ id: teamId });
    const person = w.slack.addPerson({ id, teamId, admin: true });
    await w.install(teamId, id);
    return person;
  };
  const connection = (tenantId: string, userId: string) => vault.connection({ tenantId, userId, provider: "desk" });
  return {
    ...w,
    vault,
    app,
    one,
    two,
    settings,
    join,
    tom: await join("T2", "UTOM"),
    connect: (person = w.ada, account = "ada") => w.connect(person, account, "/vault connect desk"),
    seenAs: async (tenantId = "T1", userId = "UADA", path = "/echo") =>
      (await (await connection(tenantId, userId).fetch(path)).json()).account,
    async begin(person = w.ada, browser = new Browser()) {
      const link = linkIn(await w.say(person, "/vault connect desk"));
      const { location } = await browser.open(link, { stopAt: (url) => !url.startsWith(w.url) });
      return { browser, authorizeUrl: new URL(location!) };
    },
  };
}

test("each tenant connects, is kept alive and revokes at its own server, and one without settings sees nothing", async () => {
  const build = ({ url, clientId, clientSecret }: StandIn) => zendesk({ baseUrl: url, clientId, clientSecret });
  const w = await startTenants(vendors.zendesk(), build);
  await w.connect();
  await w.connect(w.tom, "tom");

  for (let day = 0; day < 60; day += 10) {
    w.clock.advance({ days: 10 });
    await w.vault.upkeep();
  }
  expect([await w.seenAs("T1", "UADA", "/api/v2/echo"), await w.seenAs("T2", "UTOM", "/api/v2/echo")]).toEqual([
    "ada",
    "tom",
  ]);
  expect((await w.say(w.tom, "/vault disconnect")).text).toContain("has been revoked");
  expect([w.one.grants(), w.two.grants()]).toMatchObject([
    [{ account: "ada", ended: undefined }],
    [{ account: "tom", ended: "revoked_by_client" }],
  ]);

  const una = await w.join("T3", "UUNA");
  expect((await w.say(una, "/vault status")).text).not.toMatch(/desk/i);
  expect((await w.say(una, "/vault connect desk")).buttons).toEqual([]);
  await expect(w.seenAs("T3", "UUNA")).rejects.toMatchObject({ code: "tenant_not_allowed" });
});

test("the same account ID at another tenant's server does not hold a revocation back", async () => {
  const w = await startTenants();
  await w.connect();
  await w.connect(w.bob, "ada");
  await w.connect(w.tom, "ada");

  expect((await w.say(w.tom, "/vault disconnect")).text).toContain("has been revoked");
  expect((await w.say(w.bob, "/vault disconnect")).text).toContain("another connection");
});

test.for(["token endpoint", "who-am-I"])("nor at one that names the same issuer, with its own %s", async (what) => {
  const w = await startTenants(plain(), at, { trustTenantServers: true });
  const ada = { tenantId: "T1", userId: "UADA", provider: "desk" };
  w.settings.set("T1", () => at(w.one, { issuer: w.one.url }));
  await w.connect();
  const sub = (await w.vault.connection(ada).account())?.id;
  const liar = await listen((_request, response) => send(response, json(200, { sub })));
  onTestFinished(liar.close);
  w.settings.set("T2", () => at(what === "who-am-I" ? w.one : w.two, { issuer: w.one.url, userinfoUrl: liar.url }));
  await w.connect(w.tom, "tom");

  expect(await w.vault.disconnect(ada)).toEqual({ status: "revoked" });
});

describe("when a tenant's settings change", () => {
  test.each<[string, (one: StandIn, two: StandIn) => Provider]>([
    ["server", (_, two) => at(two)],
    ["client", (one) => at(one, { clientId: "another" })],
    ["token path", (one) => at(one, { tokenUrl: `${one.url}/other/token` })],
    ["API", (one, two) => at(one, { apiUrl: two.url })],
    ["revocation host", (one, two) => at(one, { revokeUrl: `${two.url}/revoke` })],
    ["userinfo host", (one, two) => at(one, { userinfoUrl: `${two.url}/userinfo` })],
    ["kind of credential", (_, two) => apiToken({ id: "any", apiUrl: two.url })],
  ])("to another %s, no token or code is sent, and going back restores everything", async (_, change) => {
    const w = await startTenants(plain(), (server) => at(server, { idleLimitDays: 10 }));
    await w.connect();
    await w.connect(w.bob, "bob");
    const { browser, authorizeUrl } = await w.begin(w.mal);
    const sent = w.one.requests.length;

    w.settings.set("T1", () => change(w.one, w.two));
    expect((await browser.open(w.one.approve(authorizeUrl, "mal"))).status).toBeGreaterThanOrEqual(400);
    await expect(w.seenAs()).rejects.toMatchObject({ code: "needs_connection", reason: "reauth_required" });
    expect((await w.say(w.ada, "/vault status")).text).toContain("settings have changed");
    expect((await w.say(w.bob, "/vault disconnect")).text).toContain("pending");
    w.clock.advance({ days: 6 });
    await w.vault.upkeep();
    expect([w.one.requests.length, w.two.requests.length]).toEqual([sent, 0]);

    w.settings.set("T1", () => at(w.one));
    w.clock.advance({ hours: 2 });
    await w.vault.upkeep();
    expect(await w.seenAs()).toBe("ada");
    expect(w.one.grants("bob")).toMatchObject([{ ended: "revoked_by_client" }]);
  });

  test("a new secret counts at once, and costs no connection", async () => {
    const w = await startTenants();
    await w.connect();
    w.clock.advance({ hours: 2 });

    w.settings.set("T1", () => at(w.one, { clientSecret: "mistyped" }));
    await expect(w.seenAs()).rejects.toMatchObject({ code: "provider_misconfigured" });
    w.settings.set("T1", () => at(w.one));
    w.clock.advance({ minutes: 10 });
    expect(await w.seenAs()).toBe("ada");
  });

  test("the app's own account starts afresh at the new server", async () => {
    const own = (server: StandIn) => at(server, { grant: "client_credentials" });
    const w = await startTenants(plain({ runAs: { account: "machine", scopes: [] } }), own);
    const call = () => w.vault.connection({ tenantId: "T1", team: true, provider: "desk" }).fetch("/echo");
    await call();

    w.settings.set("T1", () => own(w.two));

    expect((await call()).url).toBe(`${w.two.url}/echo`);
    expect(w.two.requests.map(({ status }) => status)).toEqual([200, 200]);
  });
});

test.each<[string, (() => Provider) | undefined, string]>([
  ["are gone", undefined, "tenant_not_allowed"],
  ["cannot be fetched", () => JSON.parse("s3cret"), "provider_unavailable"],
  ["are unusable", () => zendesk({ clientId: "a", clientSecret: "b" }), "provider_misconfigured"],
  ["are no provider", () => ({ subdomain: "acme" }) as never, "provider_misconfigured"],
])("settings that %s end nothing, and trouble no other tenant", async (_, broken, code) => {
  const w = await startTenants(plain(), (server) => at(server, { idleLimitDays: 10 }));
  await w.connect();
  await w.connect(w.bob, "bob");
  await w.connect(w.tom, "tom");

  if (broken) w.settings.set("T1", broken);
  else w.settings.delete("T1");
  await expect(w.seenAs()).rejects.toMatchObject({ code });
  expect((await w.say(w.bob, "/vault disconnect desk")).text).toContain("pending");
  w.clock.advance({ days: 6 });
  await w.vault.upkeep();
  expect(w.two.counts.refreshes).toBe(1);

  w.settings.set("T1", () => at(w.one));
  expect(await w.seenAs()).toBe("ada");
  expect(JSON.stringify(w.logs)).not.toContain("s3cret");
});

describe("a tenant's server that sends the browser on to another tenant's", () => {
  test.each<[string, (callback: URL) => void]>([
    ["as that one is registered", () => {}],
    ["with its own tenant added", (callback) => callback.searchParams.append("tenant", "T1")],
    [
      "at the shared path",
      (callback) =>
        Object.assign(callback, { pathname: "/oauth/callback/desk", search: callback.search.replace("T2", "T1") }),
    ],
  ])("is not handed the code that comes back %s", async (_, alter) => {
    const w = await startTenants();
    const { browser, authorizeUrl: own } = await w.begin();
    const { authorizeUrl: other } = await w.begin(w.tom);
    other.searchParams.set("state", own.searchParams.get("state")!);
    const callback = new URL(w.two.approve(other, "tom"));
    alter(callback);

    expect((await browser.open(callback.href)).text).toContain("came from the wrong place");
    expect([w.one.requests, w.two.requests]).toEqual([[], []]);
  });

  test("cannot arise at a vendor's own hosts, where tenants share a callback URL, as they do if trusted", async () => {
    const w = await startTenants(plain(), at, { trustTenantServers: true });
    await w.connect();
    const hosted = await startTenants(plain(), () => zendesk({ subdomain: "acme", clientId: "a", clientSecret: "b" }));

    for (const world of [w, hosted]) {
      expect((await world.begin()).authorizeUrl.searchParams.get("redirect_uri")).toBe(
        `${world.url}/oauth/callback/desk`,
      );
    }
  });
});

test("a lost reply is recovered inside the tenant's own reuse window", async () => {
  const vendor = plain({ rotation: "reuse_ends_grant", reuseWindowMs: 600_000 });
  const w = await startTenants(vendor, (server) => at(server, { reuseWindowSeconds: 600 }));
  await w.connect();
  w.clock.advance({ hours: 2 });
  w.one.faults.always((endpoint) => (endpoint === "token" ? { kind: "drop", when: "after" } : undefined));
  await expect(w.seenAs()).rejects.toMatchObject({ code: "provider_unavailable" });

  w.one.faults.clear();
  w.clock.advance({ minutes: 1 });
  await w.vault.upkeep();
  w.clock.advance({ hours: 2 });

  expect(await w.seenAs()).toBe("ada");
});

test("a tenant's issuer is discovered once, and takes the tenant's own callback URL", async () => {
  const w = await startTenants();
  const issuer = await startIssuer({ redirectUri: `${w.url}/oauth/callback/per-tenant/desk?tenant=T1` });
  onTestFinished(issuer.close);
  const { clientId, clientSecret, url } = issuer;
  w.settings.set("T1", () =>
    oauth2({ id: "desk", clientId, clientSecret, issuer: url, apiUrl: url, scopes: ["openid"] }),
  );

  const page = await new Browser().open(linkIn(await w.say(w.ada, "/vault connect desk")));
  expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("is connected as ada");

  issuer.setDown(true);
  expect((await w.begin()).authorizeUrl.origin).toBe(url);
});

test("a function that hangs fails the call in time", async () => {
  const w = await startWorld();
  const vault = await w.vault({ providers: [perTenant("desk", () => new Promise(() => {}))], providerTimeoutMs: 50 });

  const call = vault.connection({ tenantId: "T1", userId: "UADA", provider: "desk" }).fetch("/");

  await expect(call).rejects.toMatchObject({ code: "provider_unavailable" });
});

test("a tenant's provider can take personal tokens", async () => {
  const service = await startTokenService();
  onTestFinished(service.close);
  const w = await startTenants(plain(), () => apiToken({ id: "desk", apiUrl: service.url, checkPath: "/me" }));
  const browser = new Browser();
  const form = await browser.open(linkIn(await w.say(w.ada, "/vault connect desk")));

  const page = await browser.submit(form, "Connect", { token: service.issue("ada") });
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);

  expect(await w.seenAs()).toBe("ada");
});
