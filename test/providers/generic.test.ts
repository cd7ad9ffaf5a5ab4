import { describe, expect, onTestFinished, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { type IssuerOptions, startIssuer } from "../stand-ins/oauth/issuer.ts";
import type { Env } from "../support/cli.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { NO_SALESFORCE, settingsOf } from "./vendor-world.ts";

const discovered = (url: string): Env => ({ ISSUER: url });
const addressed = (url: string): Env => ({
  AUTHORIZE_URL: `${url}/auth`,
  TOKEN_URL: `${url}/token`,
  REVOKE_URL: `${url}/token/revocation`,
  USERINFO_URL: `${url}/me`,
});

/** The app with one custom provider, `acme`, against oidc-provider. */
async function startIssuerWorld(settings: (url: string) => Env, clientAuth?: IssuerOptions["clientAuth"]) {
  const w = await startWorld({ env: NO_SALESFORCE });
  const issuer = await startIssuer({ redirectUri: `${w.url}/oauth/callback/acme`, clientAuth });
  onTestFinished(issuer.close);
  const own = settingsOf("acme", {
    CLIENT_ID: issuer.clientId,
    CLIENT_SECRET: issuer.clientSecret,
    API_URL: issuer.url,
    SCOPES: "openid email offline_access",
    ...settings(issuer.url),
  });
  const { vault } = await w.start({ CUSTOM_PROVIDERS: "acme", ...own });
  const browser = new Browser();
  const link = async () => linkIn(await w.say(w.ada, "/vault connect acme"));

  return {
    ...w,
    issuer,
    browser,
    link,
    me: async () => (await vault.connection({ tenantId: "T1", userId: "UADA", provider: "acme" }).fetch("/me")).json(),
    async connect() {
      const page = await new Browser().open(await link());
      return w.say(w.ada, `/vault confirm ${page.byId("code")}`);
    },
    /** Where the issuer sends the browser back to, not yet opened. */
    async callback() {
      const page = await browser.open(await link(), { stopAt: (url) => url.includes("/oauth/callback/") });
      return new URL(page.location!);
    },
  };
}

describe.each([
  ["by its addresses", addressed, "client_secret_basic"],
  [
    "by its addresses, with credentials in the body",
    (url: string) => ({ ...addressed(url), CLIENT_AUTH: "body" }),
    "client_secret_post",
  ],
  ["by discovery", discovered, "client_secret_basic"],
  ["by discovery, where only credentials in the body are offered", discovered, "client_secret_post"],
  ["as a public client", (url: string) => ({ ISSUER: url, CLIENT_AUTH: "none", CLIENT_SECRET: undefined }), "none"],
] as const)("any OAuth 2 service, %s", (_, settings, clientAuth) => {
  test("connects, refreshes with rotation, and revokes", async () => {
    const w = await startIssuerWorld(settings, clientAuth);
    expect((await w.connect()).text).toContain("is connected as ada@acme.example");

    w.clock.advance({ hours: 3 });
    await Promise.all([1, 2, 3, 4, 5].map(w.me));
    w.clock.advance({ minutes: 2 });
    w.issuer.expireAccessTokens();
    expect(await w.me()).toMatchObject({ sub: "ada" });
    expect(w.issuer.counts).toEqual({ tokenRequests: 3, refreshes: 2 });
    expect(w.issuer.liveRefreshTokens()).toBe(1);

    expect((await w.say(w.ada, "/vault disconnect")).text).toContain("has been revoked");
    expect(w.issuer.liveRefreshTokens()).toBe(0);
  });

  test("tells an outage from a dead grant", async () => {
    const w = await startIssuerWorld(settings, clientAuth);
    await w.connect();
    w.clock.advance({ hours: 3 });

    w.issuer.setDown(true);
    await expect(w.me()).rejects.toMatchObject({ code: "provider_unavailable" });
    w.issuer.setDown(false);
    w.clock.advance({ minutes: 10 });
    expect(await w.me()).toMatchObject({ sub: "ada" });

    w.issuer.revokeGrant("ada");
    await expect(w.me()).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
  });
});

describe("the callback's iss", () => {
  test.each<[string, (query: URLSearchParams) => void]>([
    ["wrong", (query) => query.set("iss", "https://other.example")],
    ["absent", (query) => query.delete("iss")],
    ["given a trailing slash", (query) => query.set("iss", `${query.get("iss")}/`)],
    ["doubled", (query) => query.append("iss", "https://other.example")],
  ])("when %s, the code is sent nowhere", async (_, tamper) => {
    const w = await startIssuerWorld(discovered);
    const callback = await w.callback();
    tamper(callback.searchParams);

    expect((await w.browser.open(callback.href)).text).toContain("came from the wrong place");
    expect(w.issuer.counts.tokenRequests).toBe(0);
  });

  test("is checked on a refusal too", async () => {
    const w = await startIssuerWorld(discovered);
    w.issuer.signIn(undefined);
    expect((await w.browser.open((await w.callback()).href)).text).toContain("Access was not approved");

    const callback = await w.callback();
    callback.searchParams.set("iss", "https://other.example");
    expect((await w.browser.open(callback.href)).text).toContain("came from the wrong place");
  });

  test("is checked when an issuer is given beside the addresses", async () => {
    const w = await startIssuerWorld((url) => ({ ...addressed(url), ISSUER: "https://other.example" }));

    expect((await w.browser.open(await w.link())).text).toContain("came from the wrong place");
    expect(w.issuer.counts.tokenRequests).toBe(0);
  });
});

describe("discovery", () => {
  test("metadata that names another issuer, if only by a slash, is not used", async () => {
    const w = await startIssuerWorld((url) => ({ ISSUER: `${url}/` }));

    const page = await w.browser.open(await w.link());

    expect(page.status).toBeGreaterThanOrEqual(500);
    expect(page.trail).toHaveLength(1);
    expect(JSON.stringify(w.logs)).toContain("must match to the letter");
  });

  test("an issuer that is down at first use is asked again, and the same link then works", async () => {
    const w = await startIssuerWorld(discovered);
    const link = await w.link();

    w.issuer.setDown(true);
    expect((await w.browser.open(link)).status).toBeGreaterThanOrEqual(500);
    w.issuer.setDown(false);
    expect((await w.browser.open(link)).byId("code")).toMatch(/\d/);
  });
});
