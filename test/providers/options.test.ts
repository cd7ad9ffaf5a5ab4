// The options of `oauth2()` and of every preset, through the app's settings where it has them.
import { describe, expect, expectTypeOf, onTestFinished, test } from "vitest";
import type { Provider, VaultOptions } from "../../src/index.ts";
import * as presets from "../../src/providers/index.ts";
import { OPTIONS } from "../../src/providers/options.ts";
import { startStandIn } from "../stand-ins/oauth/server.ts";
import type { Vendor } from "../stand-ins/oauth/vendor.ts";
import { ADDRESSES, startSalesforce } from "../stand-ins/salesforce/index.ts";
import { auth0, plain, quickBooks, slackAsProvider } from "../stand-ins/vendors/generic.ts";
import type { Env } from "../support/cli.ts";
import { startWorld } from "../support/world.ts";
import { settingsOf } from "./vendor-world.ts";

const { github, hubspot, linear, mcp, oauth2, perTenant, salesforce } = presets;
const app = { clientId: "id", clientSecret: "secret" };
const acme = { id: "acme", clientId: "id", issuer: "https://acme.example", apiUrl: "https://acme.example" };

async function startCustomWorld(vendor: Vendor, settings: (url: string) => Env) {
  const w = await startWorld();
  const server = await startStandIn(vendor, { now: w.clock.now });
  onTestFinished(server.close);
  const own = settingsOf("acme", {
    CLIENT_ID: server.clientId,
    CLIENT_SECRET: server.clientSecret,
    CLIENT_AUTH: "body",
    AUTHORIZE_URL: `${server.url}/authorize`,
    TOKEN_URL: `${server.url}/token`,
    API_URL: server.url,
    ...settings(server.url),
  });
  const { vault } = await w.start({ CUSTOM_PROVIDERS: "acme", ...own });
  const ada = vault.connection({ tenantId: "T1", userId: "UADA", provider: "acme" });
  return {
    ...w,
    server,
    connection: ada,
    team: vault.connection({ tenantId: "T1", team: true, provider: "acme" }),
    seenAs: async (connection = ada) => (await (await connection.fetch("/echo")).json()).account,
    connect: () => w.connect(w.ada, "ada", "/vault connect acme"),
  };
}

describe("oauth2()", () => {
  test("PKCE can be turned off for a service that refuses it", async () => {
    const w = await startCustomWorld(plain({ pkce: "unknown" }), () => ({ PKCE: "false" }));
    await w.connect();

    expect(await w.seenAs()).toBe("ada");
  });

  test("Slack as the provider: the first reply is unwrapped, and a refresh or a refusal is not lost by that", async () => {
    const settings = () => ({ REPLY_FIELD: "authed_user", AUTHORIZE_PARAMS: "user_scope=search:read" });
    const w = await startCustomWorld(slackAsProvider(), settings);
    await w.connect();

    for (const hours of [0, 2, 2]) {
      w.clock.advance({ hours });
      expect(await w.seenAs()).toBe("ada");
    }
    expect(w.server.counts).toMatchObject({ refreshes: 2, refusedRefreshes: 0 });
    w.server.revokeGrant("ada");
    await expect(w.seenAs()).rejects.toThrow("invalid_refresh_token");
  });

  test.each([
    ["with", (url: string) => `${url}/userinfo`, "ada@acme.example"],
    ["without", () => undefined, "9130350000000001"],
  ])("QuickBooks' realmId is in the account's details, %s a userinfo URL, after a refresh too", async (_, at, name) => {
    const w = await startCustomWorld(quickBooks(), (url) => ({
      CALLBACK_PARAMS: "realmId absent",
      USERINFO_URL: at(url),
    }));
    await w.connect();
    w.clock.advance({ hours: 2 });
    await w.seenAs();

    const account = await w.connection.account();
    expect([account?.name, account?.details]).toEqual([name, { realmId: "9130350000000001" }]);
  });

  test("Auth0's audience goes with every kind of token request", async () => {
    const audience = "https://api.acme.example/";
    const TOKEN_PARAMS = `audience=${audience}`;
    const w = await startCustomWorld(auth0(audience), () => ({ TOKEN_PARAMS }));
    await w.connect();
    w.clock.advance({ hours: 2 });
    const machine = await startCustomWorld(auth0(audience), () => ({ TOKEN_PARAMS, GRANT: "client_credentials" }));

    expect([await w.seenAs(), await machine.seenAs(machine.team)]).toEqual(["ada", "machine"]);
  });

  test("a public client is one whose secret is left out, and not one whose secret is forgotten", () => {
    expect(oauth2(acme).client).toEqual({ id: "id" });
    for (const clientSecret of [undefined, " "]) {
      expect(() => oauth2({ ...acme, clientSecret })).toThrow("clientSecret is missing");
    }
    // @ts-expect-error A preset always needs one.
    expect(() => github({ clientId: "id" })).toThrow("clientSecret is missing");
  });

  test.each([
    [{ pkce: false }, "pkce cannot be turned off"],
    [{ grant: "client_credentials" }, "needs a clientSecret"],
    [{ clientAuth: "none", clientSecret: "secret" }, "Keep one"],
    [{ pkce: "false" }, "true or false"],
    [{ tokenParams: { refresh_token: "x" } }, "cannot hold refresh_token"],
    [{ tokenParams: "audience=x" }, "an object"],
    [{ callbackParams: ["code"] }, "cannot hold code"],
    [{ tenants: "T12" }, "an array"],
    [{ reuseWindowSeconds: -1 }, "a number of seconds"],
  ])("%j is refused at once", (options, problem) => {
    expect(() => oauth2({ ...acme, ...(options as object) })).toThrow(problem);
  });
});

describe("a preset", () => {
  test("has the type of its ID, wherever it is written", () => {
    expectTypeOf(github(app)).toEqualTypeOf<Provider<"github">>();
    expectTypeOf(github({ ...app, id: "work" })).toEqualTypeOf<Provider<"work">>();
    const idsOf = <const Id extends string>({ providers }: Pick<VaultOptions<Id>, "providers">) =>
      providers.map(({ id }) => id);

    const ids = idsOf({ providers: [github(app), github({ ...app, id: "work" })] });

    expectTypeOf(ids).toEqualTypeOf<("github" | "work")[]>();
    expect(ids).toEqual(["github", "work"]);
  });

  test("has its vendor's reuse window unless given another", () => {
    const windows = [linear(app), linear({ ...app, reuseWindowSeconds: 0 }), salesforce(app)];

    expect(windows.map(({ oauth }) => oauth.reuseWindowSeconds)).toEqual([1800, 0, undefined]);
  });

  test("can be used twice in the app, and /user asks both", async () => {
    const w = await startWorld();
    const sandbox = await startSalesforce({ now: w.clock.now, redirectUris: [`${w.url}/oauth/callback/uat`] });
    onTestFinished(sandbox.close);
    const { clientId: CLIENT_ID, clientSecret: CLIENT_SECRET, url: LOGIN_URL } = sandbox;
    const uat = settingsOf("uat", { TYPE: "salesforce", CLIENT_ID, CLIENT_SECRET, LOGIN_URL, TENANTS: "T1 T2" });
    await w.start({ CUSTOM_PROVIDERS: "uat", ...uat, SALESFORCE_NAME: "Production" });
    await w.connect(w.ada, "ada");
    await w.connect(w.ada, "bob", "/vault connect uat");

    const { text } = await w.say(w.ada, `/user ${ADDRESSES.shared}`);

    expect(text).toMatch(/in Production.*Harborlight Freight.*in Salesforce \(uat\).*Juniper Robotics/s);
    expect(w.logs.filter(({ level }) => level === "warn")).toEqual([]);
  });
});

describe("a wrong value", () => {
  const addresses = { url: "https://acme.example/mcp", subdomain: "acme" };
  const makers = { ...presets, perTenant: (options: object) => perTenant("acme", () => undefined, options) };
  const refusal = { code: "invalid_config" };

  test.each(Object.entries(makers))("of any option of %s() is refused by name, and not shown", (kind, maker) => {
    const make = (options: object) =>
      (maker as (options: object) => Provider)({ ...app, ...acme, ...addresses, ...options });
    expect(make({}).kind).toBe(kind);

    for (const name of Object.keys(OPTIONS[kind as keyof typeof OPTIONS])) {
      const making = () => make({ [name]: [{ secret: "v4lue" }] });
      expect(making).toThrow(expect.objectContaining({ ...refusal, message: expect.stringContaining(name) }));
      expect(making).not.toThrow("v4lue");
    }
  });

  test.each<[string, () => unknown]>([
    ["give a client key", () => oauth2({ ...acme, ...app, clientAuth: "private_key_jwt" as never })],
    ["basic, body or none", () => oauth2({ ...acme, ...app, clientAuth: "client_secret_jwt" as never })],
    ["a number of days", () => oauth2({ ...acme, idleLimitDays: "30d" as never })],
    ["a number of days", () => oauth2({ ...acme, idleLimitDays: -1 })],
    ["an object of strings", () => github({ ...app, authorizeParams: { claims: {} as never } })],
    ["true or false", () => hubspot({ ...app, ignoreUserPermissions: "false" as never })],
    ["true or false", () => perTenant("acme", () => undefined, { trustTenantServers: "true" as never })],
    ["an object of options", () => github(undefined as never)],
  ])("is told: %s", (problem, making) => {
    expect(making).toThrow(expect.objectContaining({ ...refusal, message: expect.stringContaining(problem) }));
  });

  test.each<[string, object, object]>([
    ["null", { name: null, scopes: null, tenants: null, tokenParams: null }, { oauth: { scopes: [] } }],
    ["a Set, and an iterator", { scopes: new Set(["a"]), tenants: ["T1"].values() }, { tenants: ["T1"] }],
    ["a gap in a list", { tenants: ["T1", undefined] }, { tenants: ["T1"] }],
    ["a URL", { revokeUrl: new URL("https://acme.example/r") }, { oauth: { revokeUrl: "https://acme.example/r" } }],
    ["numbers in parameters", { authorizeParams: { max_age: 0 } }, { oauth: { authorizeParams: { max_age: "0" } } }],
    ["a number as text", { idleLimitDays: "30" }, { oauth: { idleLimitDays: 30 } }],
    ["something switched off", { normalizeReply: false, idleLimitDays: Number(undefined) }, { id: "acme" }],
    ["the standard's word", { ...app, clientAuth: "client_secret_post" }, { client: { auth: "body" } }],
  ])("is not %s, which JavaScript could always pass", (_, options, made) => {
    expect(oauth2({ ...acme, ...options })).toMatchObject(made);
  });

  test("is not an inherited option, a flag that means what it says, or false for a metadata document", () => {
    expect(github(Object.create(app)).client.id).toBe("id");
    expect(hubspot({ ...app, ignoreUserPermissions: "true" as never }).oauth.mustIdentify).toBeUndefined();
    expect(mcp({ id: "acme", url: addresses.url, clientMetadataUrl: false }).mcp?.clientMetadataUrl).toBe(false);
  });
});

test("an option that does not exist is logged with the nearest that does, and without its value", async () => {
  const w = await startWorld();
  const providers = [github({ ...app, ...{ scope: "v4lue" } }), oauth2({ ...acme, ...{ token_url: "v4lue" } })];

  await w.vault({
    providers,
    ...{ timeoutMs: "v4lue", databaseURL: "v4lue" },
    slack: { home: true, ...{ token: "v4lue" } },
  });

  const named = w.logs.map(({ msg }) => /^(\S+) .*?"(\w+)".*"(\w+)"/.exec(String(msg))?.slice(1).join(" "));
  expect(named.filter(Boolean).sort()).toEqual([
    "createVault() databaseURL databaseUrl",
    "createVault() timeoutMs providerTimeoutMs",
    "github() scope scopes",
    "oauth2() token_url tokenUrl",
    "slack token botToken",
  ]);
  expect(JSON.stringify(w.logs)).not.toContain("v4lue");
});
