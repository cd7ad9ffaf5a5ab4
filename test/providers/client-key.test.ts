// A key in place of a secret: against oidc-provider, and against stand-ins for Entra and Salesforce.
import { createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { inspect } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { mcp, microsoft, oauth2, perTenant, salesforce } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { json, listen, send } from "../stand-ins/oauth/http.ts";
import { startIssuer } from "../stand-ins/oauth/issuer.ts";
import { microsoft as entra } from "../stand-ins/vendors/microsoft.ts";
import type { Env } from "../support/cli.ts";
import { certificateFor, ecKey, pemOf, publicJwk, rsaKey } from "../support/client-keys.ts";
import { startWorld } from "../support/world.ts";
import { NO_SALESFORCE, settingsOf, startVendorWorld } from "./vendor-world.ts";

const [key, otherKey] = [rsaKey(), rsaKey()];
const [pem, certificate] = [pemOf(key), certificateFor(key)];
const ada = { tenantId: "T1", userId: "UADA", provider: "acme" };
type Acme = Partial<Parameters<typeof oauth2>[0]>;

async function startIssuerWorld(registered: KeyObject, kid?: string) {
  const w = await startWorld({ env: NO_SALESFORCE });
  const clientKey = { ...publicJwk(registered), kid };
  const issuer = await startIssuer({ redirectUri: `${w.url}/oauth/callback/acme`, clientKey });
  onTestFinished(issuer.close);
  const base = { id: "acme", clientId: issuer.clientId, issuer: issuer.url, apiUrl: issuer.url };
  const consent = { scopes: ["openid", "offline_access"], authorizeParams: { prompt: "consent" } };
  const acme = (options: Acme) => oauth2({ ...base, ...consent, ...options });

  async function open(provider: ReturnType<typeof acme>) {
    const vault = await w.vault({ providers: [provider] });
    return {
      vault,
      me: async () => (await (await vault.connection(ada).fetch("/me")).json()).sub,
      async connect() {
        const site = await listen((request, response) => vault.handler(request, response));
        const { stop } = w.admit(Number(new URL(site.url).port), site.close);
        const page = await new Browser().open(await vault.connectUrl(ada));
        await vault.confirm({ tenantId: "T1", userId: "UADA", code: page.byId("code") ?? "" });
        await stop();
        return page;
      },
    };
  }
  return { ...w, issuer, acme, open };
}

describe("at oidc-provider", () => {
  const [p256, ed25519] = [ecKey(), generateKeyPairSync("ed25519").privateKey];
  const jwk = { ...key.export({ format: "jwk" }), kid: "k1", alg: "PS256" };

  test.each<[string, KeyObject, (url: string) => Acme["clientKey"]]>([
    ["RSA in PEM", key, () => ({ privateKey: pem, keyId: "k1" })],
    ["a PEM on one line", key, () => ({ privateKey: pem.replaceAll("\n", "\\n") })],
    ["a JWK's text", key, () => ({ privateKey: JSON.stringify(jwk) })],
    ["a JWK", key, () => ({ privateKey: jwk })],
    ["P-256 as bytes, for the issuer", p256, (audience) => ({ privateKey: Buffer.from(pemOf(p256)), audience })],
    ["Ed25519 as a KeyObject", ed25519, () => ({ privateKey: ed25519 })],
  ])("%s connects, refreshes and revokes", async (_, registered, clientKey) => {
    const w = await startIssuerWorld(registered, "k1");
    w.issuer.useKey();
    const { vault, connect, me } = await w.open(w.acme({ clientKey: clientKey(w.issuer.url) }));
    await connect();

    for (const hours of [0, 3, 3]) {
      w.clock.advance({ hours });
      expect(await me()).toBe("ada");
    }
    await vault.disconnect(ada);
    await vault.close();

    expect(w.issuer.counts).toEqual({ tokenRequests: 3, refreshes: 2 });
    expect(w.issuer.liveRefreshTokens()).toBe(0);
  });

  test("a grant outlives the move from a secret to a key, and a wrong key, ID or audience on the way", async () => {
    const w = await startIssuerWorld(key, "k1");
    await (await w.open(w.acme({ clientSecret: w.issuer.clientSecret }))).connect();
    w.issuer.useKey();

    for (const wrong of [{ privateKey: otherKey }, { keyId: "k2" }, { audience: "https://other.example" }]) {
      w.clock.advance({ hours: 3 });
      const { me } = await w.open(w.acme({ clientKey: { privateKey: key, ...wrong } }));
      await expect(me()).rejects.toMatchObject({ code: "provider_misconfigured" });
    }
    w.clock.advance({ hours: 3 });

    expect(JSON.stringify(w.logs)).toContain("check that its client key is registered");
    expect(await (await w.open(w.acme({ clientKey: { privateKey: key } }))).me()).toBe("ada");
  });

  test("a revocation that has to be sent again has a new assertion", async () => {
    const w = await startIssuerWorld(key);
    w.issuer.useKey();
    const assertions: unknown[] = [];
    const python = await listen(async (request, response) => {
      const form = new URLSearchParams(await text(request));
      assertions.push(form.get("client_assertion"));
      const refusal = { error: "invalid_request", error_description: "client_secret: Field required" };
      send(response, form.has("client_secret") ? json(200, {}) : json(400, refusal));
    });
    onTestFinished(python.close);
    const { vault, connect } = await w.open(w.acme({ clientKey: { privateKey: key }, revokeUrl: python.url }));
    await connect();

    expect([await vault.disconnect(ada), new Set(assertions).size]).toEqual([{ status: "revoked" }, 2]);
  });

  test("a tenant's new key counts at once", async () => {
    const w = await startIssuerWorld(key);
    w.issuer.useKey();
    let privateKey = otherKey;
    const { connect, me } = await w.open(
      perTenant("acme", () => w.acme({ clientKey: { privateKey } }), { trustTenantServers: true }),
    );
    expect((await connect()).text).toContain("refused this app (invalid_client)");

    privateKey = key;
    await connect();

    expect(await me()).toBe("ada");
  });

  test("client credentials give the team a token, and a new one at expiry", async () => {
    const w = await startIssuerWorld(key);
    w.issuer.useKey();
    const { vault } = await w.open(w.acme({ clientKey: { privateKey: key }, grant: "client_credentials", scopes: [] }));
    const team = vault.connection({ tenantId: "T1", team: true, provider: "acme" });

    const first = (await team.accessToken()).token.reveal();
    w.clock.advance({ hours: 1 });

    expect((await team.accessToken()).token.reveal()).not.toBe(first);
    expect(w.issuer.counts.tokenRequests).toBe(2);
  });
});

describe.each([
  { id: "microsoft", vendor: entra(), echo: "/v1.0/echo", runAs: "machine" },
  { id: "salesforce", echo: "/services/data/v66.0/echo", runAs: "integration" },
])("at the stand-in for $id", (setup) => {
  const { id, echo, runAs } = setup;
  const keyed = (more: Env = {}) =>
    settingsOf(id, { CLIENT_SECRET: undefined, CLIENT_KEY: pem, CLIENT_KEY_CERTIFICATE: certificate, ...more });

  async function start() {
    const w = await startVendorWorld(setup);
    w.server.uploadCertificate(certificate);
    await w.connect();
    await w.app.stop();
    return w;
  }

  test("old and new grants work with the certificate, and a retry has an assertion of its own", async () => {
    const w = await start();
    const { vault } = await w.start(keyed());
    await w.connect(w.bob, "bob");
    w.clock.advance({ hours: 3 });
    w.server.faults.next("token", { kind: "reply", status: 503 });
    await w.seenAs("UADA", vault).catch(() => w.clock.advance({ minutes: 10 }));

    expect([await w.seenAs("UADA", vault), await w.seenAs("UBOB", vault)]).toEqual(["ada", "bob"]);
    const sent = w.server.requests.flatMap(({ body }) => new URLSearchParams(body).get("client_assertion") ?? []);
    expect([sent.length, new Set(sent).size]).toEqual([4, 4]);
    expect((await w.say(w.ada, "/vault disconnect")).text).toMatch(/disconnected/i);
  });

  test("client credentials work with the key and the certificate in one PEM", async () => {
    const w = await start();
    const bundle = { CLIENT_KEY: certificate + pem, CLIENT_KEY_CERTIFICATE: undefined, GRANT: "client_credentials" };
    const { vault } = await w.start(keyed(bundle));

    const response = await vault.connection({ tenantId: "T1", team: true, provider: id }).fetch(echo);

    expect((await response.json()).account).toBe(runAs);
  });

  test("an assertion that is refused as invalid_grant ends no grant", async () => {
    const w = await start();
    const { vault } = await w.start(keyed());
    w.clock.advance({ hours: 3 });
    w.server.expireAccessTokens();
    const body = { error: "invalid_grant", error_description: "invalid assertion" };
    w.server.faults.always((endpoint) => (endpoint === "token" ? { kind: "reply", status: 400, body } : undefined));

    await expect(w.seenAs("UADA", vault)).rejects.toMatchObject({ code: "provider_misconfigured" });
    w.server.faults.clear();
    w.clock.advance({ hours: 1 });

    expect(await w.seenAs("UADA", vault)).toBe("ada");
  });
});

describe("at start", () => {
  const encrypted = key.export({ type: "pkcs8", format: "pem", cipher: "aes-128-cbc", passphrase: "hunter2" });
  const places = { id: "acme", clientId: "id", issuer: "https://a.example", apiUrl: "https://a.example" };

  test.each<[string, unknown]>([
    ["has no privateKey", { privateKey: undefined }],
    ["unreadable privateKey", { privateKey: "./key.pem" }],
    ["unreadable privateKey", { privateKey: pem.slice(0, 900) }],
    ["unreadable privateKey", { privateKey: encrypted }],
    ["unreadable privateKey", { privateKey: createPublicKey(key) }],
    ["unreadable privateKey", { privateKey: certificate }],
    ["2048 bits or more", { privateKey: rsaKey(1024) }],
    ["EC on P-256", { privateKey: ecKey("secp256k1") }],
    ["unreadable certificate", { privateKey: pem, certificate: pem }],
    ["does not match", { privateKey: otherKey, certificate }],
    ["takes only", { privateKey: pem, kid: "k1" }],
    ["needs strings", { privateKey: pem, audience: ["a"] }],
    ["must be an object", pem],
  ])("every kind of provider says: %s", (problem, clientKey) => {
    for (const make of [oauth2, mcp, microsoft, salesforce]) {
      const making = () => make({ ...places, url: "https://a.example/mcp", clientKey } as never);
      expect(making).toThrow(problem);
      expect(making).not.toThrow(pem.split("\n")[1]);
    }
  });

  test("a key is refused beside a secret, when forgotten, and at Entra without its certificate", () => {
    const clientKey = { privateKey: pem };
    expect(() => oauth2({ ...places, clientKey, clientSecret: "secret" })).toThrow("Keep one");
    expect(() => oauth2({ ...places, clientKey, clientAuth: "none" })).toThrow("Keep one");
    expect(() => oauth2({ ...places, clientKey: undefined })).toThrow("missing");
    expect(() => microsoft({ clientId: "id", clientKey })).toThrow("its certificate");
  });

  test("a provider does not print its key", () => {
    const provider = oauth2({ ...places, clientKey: { privateKey: pem } });
    const printed = JSON.stringify(provider) + inspect(provider, { depth: null, showHidden: true });

    for (const secret of [pem.split("\n")[10]!, key.export({ format: "jwk" }).d!])
      expect(printed).not.toContain(secret);
  });
});

test("an expired certificate is named at start, and stops no other provider and no command", async () => {
  const expired = { CLIENT_ID: "id", CLIENT_KEY: pem, CLIENT_KEY_CERTIFICATE: certificateFor(key, -1) };
  const w = await startWorld({ env: settingsOf("microsoft", expired) });
  await w.start();
  await w.connect(w.ada, "ada");
  await w.connect(w.bob, "bob");

  expect(JSON.stringify(w.logs)).toContain("Microsoft's certificate expired on");
  for (const line of ["erase --tenant T1 --user UBOB --yes", "revoke --all --yes"])
    expect(await w.cli(line)).toMatchObject({ code: 0 });
  expect(["ada", "bob"].map((account) => w.sf.grants(account)[0]?.ended)).toEqual(Array(2).fill("revoked_by_client"));
}, 120_000);

test("doctor tries the key from a file or a command, and it and serve name what is wrong", async () => {
  const w = await startWorld({ env: { SALESFORCE_CLIENT_SECRET: undefined } });
  w.sf.uploadCertificate(certificate);
  const folder = await mkdtemp(join(tmpdir(), "bolt-vault-key-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const file = join(folder, "key.pem");
  await writeFile(file, pem);
  const findings = async (settings: Env) =>
    JSON.parse((await w.cli("doctor --json", settingsOf("salesforce", settings))).stdout)
      .findings.filter(({ check, status }) => check === "salesforce" || (check === "settings" && status !== "ok"))
      .map(({ status, message }) => `${status} ${message}`);
  const withCertificate = (days: number) => ({ CLIENT_KEY: pem, CLIENT_KEY_CERTIFICATE: certificateFor(key, days) });

  for (const [settings, finding] of [
    [{ CLIENT_KEY_FILE: file }, /^ok /],
    [{ CLIENT_KEY_EXEC: `cat ${file}` }, /^ok /],
    [{ CLIENT_KEY_FILE: `${file}.gone` }, /^fail The file in SALESFORCE_CLIENT_KEY_FILE/],
    [{ CLIENT_KEY: pemOf(otherKey) }, /^fail .*invalid_client.*client key is registered/],
    [withCertificate(-1), /^fail .*certificate expired on/],
    [withCertificate(10), /^warn .*certificate expires on/],
  ] as const) {
    expect(await findings(settings)).toEqual([expect.stringMatching(finding)]);
  }
  const served = await w.cli("serve", settingsOf("salesforce", { CLIENT_KEY: "nonsense" }));
  expect([served.code, served.stderr]).toEqual([1, expect.stringContaining("unreadable privateKey")]);
}, 120_000);
