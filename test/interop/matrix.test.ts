// The whole job against other people's servers, with `mcp({ id, url })` and no more unless a test says so.
import { describe, expect, test } from "vitest";
import type { Vault } from "../../src/index.ts";
import { mcp } from "../../src/providers/index.ts";
import { SDKS } from "../mcp/clients.ts";
import { Browser } from "../stand-ins/browser.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import { ecKey, pemOf, publicJwk } from "../support/client-keys.ts";
import { startWorld } from "../support/world.ts";
import { SERVERS } from "./servers.ts";

type Name = keyof typeof SERVERS;
type Owner = Parameters<Vault["connection"]>[0];

const ADA = { tenantId: "gchat:C1", userId: "ada", provider: "real" };
const TEAM = { tenantId: "gchat:C1", team: true, provider: "real" } as const;
const ELSEWHERE = { ...ADA, tenantId: "gchat:C2" };
const NAMES = Object.keys(SERVERS) as Name[];

interface Setup {
  env?: object;
  path?: string;
  /** The metadata of a client to register by hand, and any options that go with it. */
  client?: object;
  options?: Partial<Parameters<typeof mcp>[0]>;
}

async function startAgainst(name: Name, { env, path = "/mcp", client, options }: Setup = {}) {
  const [w, server] = await Promise.all([startWorld(), SERVERS[name](env)]);
  const url = server.origin + path;
  const given = client && (await registerByHand(server.origin, `${w.url}/oauth/callback/real`, client));
  const vault = await w.vault({ providers: [mcp({ id: "real", url, ...given, ...options })] });
  const site = await listen((request, response) => vault.handler(request, response));
  w.admit(Number(new URL(site.url).port), site.close);

  async function connect(owner: Owner = ADA, scopes?: string[]) {
    const page = await new Browser().open(await vault.connectUrl(owner, { scopes }));
    expect((await vault.confirm({ ...owner, code: page.byId("code") ?? "" })).status, page.text).toBe("connected");
  }

  async function call(owner: Owner = ADA, tool = "hi") {
    const client = await SDKS["@modelcontextprotocol/sdk"](url, { fetch: vault.connection(owner).fetch });
    return client.call(tool).finally(() => client.close());
  }

  async function wholeJob() {
    await connect();
    expect(await call()).toBe("ran hi");

    await server.control("expire");
    expect(await call()).toBe("ran hi");
    w.clock.advance({ days: 1 });
    expect(await call()).toBe("ran hi");
    expect(w.logs.filter(({ action }) => action === "refreshed")).toHaveLength(2);

    await server.control("revoke");
    await expect(call()).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
    await connect();
    expect(await call()).toBe("ran hi");

    expect((await server.control("state")).grants).toBeGreaterThan(0);
    expect(await vault.disconnect(ADA)).toEqual({ status: "revoked" });
    expect((await server.control("state")).grants).toBe(0);
  }

  return { ...w, ...server, vault, connect, call, wholeJob };
}

async function registerByHand(origin: string, callback: string, metadata: object) {
  const get = async (url: string) => (await fetch(url)).json();
  const issuer = new URL((await get(`${origin}/.well-known/oauth-protected-resource/mcp`)).authorization_servers[0]);
  const about = await get(`${origin}/.well-known/oauth-authorization-server${issuer.pathname.replace(/\/$/, "")}`);
  const usual = { grant_types: ["authorization_code", "refresh_token"], application_type: "native" };
  const reply = await fetch(about.registration_endpoint, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ redirect_uris: [callback], ...usual, ...metadata }),
  });
  const client = await reply.json();
  expect(client).toMatchObject({ client_id: expect.any(String), ...metadata });
  return { clientId: client.client_id, ...(client.client_secret && { clientSecret: client.client_secret }) };
}

describe("connect, call, expire, refresh, end the grant at the server, reconnect and disconnect", () => {
  test.for(NAMES)("%s", async (name) => {
    await (await startAgainst(name)).wholeJob();
  });

  test.for<[Name, string]>([
    ["Python's mcp", "client_secret_post"],
    ["Python's mcp", "none"],
    ["better-auth", "client_secret_post"],
    ["better-auth", "client_secret_basic"],
  ])("%s, with a client of one's own that uses %s", async ([name, token_endpoint_auth_method]) => {
    await (await startAgainst(name, { client: { token_endpoint_auth_method } })).wholeJob();
  });

  test.for<Name>(["better-auth", "oidc-provider"])("%s, with a clientKey", async (name) => {
    const key = ecKey();
    const jwks = { keys: [{ ...publicJwk(key), kid: "first" }] };
    const client = { token_endpoint_auth_method: "private_key_jwt", jwks };
    const options = { clientKey: { privateKey: pemOf(key), keyId: "first" } };

    await (await startAgainst(name, { client, options })).wholeJob();
  });
});

test.for<Name>(["Python's mcp", "FastMCP"])("%s holds a client to the scopes that it registered with", async (name) => {
  const w = await startAgainst(name, { env: { SCOPES: "read", MORE_SCOPES: "write" }, options: { scopes: ["read"] } });
  await w.connect();
  await w.connect({ ...ADA, userId: "bob" }, ["write"]);
  await w.connect({ ...ADA, userId: "mal" });

  expect([await w.call(), await w.call({ ...ADA, userId: "bob" })]).toEqual(["ran hi", "ran hi"]);
  expect(await w.control("state")).toEqual({ grants: 3, clients: 2 });
});

test.for<Name>(["Cloudflare's provider", "better-auth", "oidc-provider"])("%s asks for more scopes", async (name) => {
  const w = await startAgainst(name);
  await w.connect();

  await expect(w.call(ADA, "note")).rejects.toMatchObject({ code: "needs_connection", reason: "missing_scope" });
  await w.connect();

  expect([await w.call(ADA, "note"), await w.call()]).toEqual(["ran note", "ran hi"]);
  expect(await w.vault.disconnect(ADA)).toEqual({ status: "revoked" });
  expect((await w.control("state")).grants).toBe(0);
});

test.for(NAMES.filter((name) => name !== "FastMCP as a proxy"))("%s forgets its clients", async (name) => {
  const w = await startAgainst(name);
  await w.connect();
  await w.call();
  await w.control("forget");

  const codes: unknown[] = [];
  for (let tries = 0; tries < 4; tries++, w.clock.advance({ hours: 2 }))
    codes.push(await w.call().catch(({ code }) => code));
  await w.connect();

  expect([codes.at(-1), await w.call()]).toEqual(["needs_connection", "ran hi"]);
});

test.for<Name>(["Cloudflare's provider", "better-auth"])("%s has already ended what is revoked", async (name) => {
  const w = await startAgainst(name);
  await w.connect();
  await w.control("revoke");

  expect(await w.vault.disconnect(ADA)).toEqual({ status: "revoked" });
});

test("at Cloudflare's provider, one account serves its owner, their team and another tenant at once", async () => {
  const w = await startAgainst("Cloudflare's provider");
  const owners = [ADA, TEAM, ELSEWHERE];
  for (const owner of owners) await w.connect(owner);
  await w.control("expire");

  expect(await Promise.all(owners.map((owner) => w.call(owner)))).toEqual(["ran hi", "ran hi", "ran hi"]);
});

test.for<Name>(["Python's mcp", "FastMCP"])("%s is configured with a final slash", async (name) => {
  const w = await startAgainst(name, { path: "/mcp/" });
  await w.connect();

  expect(await w.call()).toBe("ran hi");
});
