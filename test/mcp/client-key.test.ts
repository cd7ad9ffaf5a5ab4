// A client key and client credentials at an MCP server whose authorization server is oidc-provider.
import { expect, onTestFinished, test } from "vitest";
import { mcp } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { json, listen, send } from "../stand-ins/oauth/http.ts";
import { startIssuer } from "../stand-ins/oauth/issuer.ts";
import type { Env } from "../support/cli.ts";
import { ecKey, pemOf, publicJwk } from "../support/client-keys.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { JSON_RPC, rpc } from "./world.ts";

const key = ecKey();
const TEAM = { tenantId: "T1", team: true, provider: "notes" } as const;
const MACHINE = { NOTES_GRANT: "client_credentials" };

async function start() {
  const w = await startWorld();
  const newIssuer = async () => {
    const issuer = await startIssuer({ redirectUri: `${w.url}/oauth/callback/notes`, clientKey: publicJwk(key) });
    onTestFinished(issuer.close);
    issuer.useKey();
    return issuer;
  };
  const server = { issuer: await newIssuer(), requests: 0 };
  // It answers with whom it takes the caller for, and takes only tokens that were issued for it.
  const { url: origin, close } = await listen((request, response) => {
    server.requests++;
    const about = { resource: url, authorization_servers: [server.issuer.url], scopes_supported: ["read"] };
    if (request.url?.startsWith("/.well-known/")) return send(response, json(200, about));
    const token = server.issuer.inspect(request.headers.authorization?.slice("Bearer ".length) ?? "");
    if (token?.aud !== url) return send(response, json(401, {}));
    send(response, json(200, { jsonrpc: "2.0", id: 1, result: `${token.accountId ?? "the app"} may ${token.scope}` }));
  });
  onTestFinished(close);
  const url: string = `${origin}/mcp`;
  const own = { NOTES_MCP_URL: url, NOTES_CLIENT_ID: server.issuer.clientId, NOTES_CLIENT_KEY: pemOf(key) };
  Object.assign(w.env, { CUSTOM_PROVIDERS: "notes", ...own } satisfies Env);

  type App = Awaited<ReturnType<typeof w.start>>;
  async function ask({ vault }: App, owner: Parameters<App["vault"]["connection"]>[0] = TEAM) {
    const init = { method: "POST", headers: JSON_RPC, body: rpc("tools/list") };
    return (await (await vault.connection(owner).fetch(url, init)).json()).result;
  }
  return { ...w, server, newIssuer, ask };
}

test("a person connects, is refreshed and is revoked with the key", async () => {
  const w = await start();
  const app = await w.start();
  const page = await new Browser().open(linkIn(await w.say(w.ada, "/vault connect notes")));
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
  w.clock.advance({ hours: 3 });

  expect(await w.ask(app, { tenantId: "T1", userId: "UADA", provider: "notes" })).toBe("ada may read");
  expect(w.server.issuer.counts.refreshes).toBe(1);
  expect((await w.say(w.ada, "/vault disconnect notes")).text).toContain("has been revoked");
  expect(w.server.issuer.liveRefreshTokens()).toBe(0);
});

test("the team's account needs no consent: one token for two instances, and another when it ends", async () => {
  const w = await start();
  const [one, two] = [await w.start(MACHINE), await w.start(MACHINE)];
  const { counts } = w.server.issuer;

  const answers = await Promise.all([one, two, one, two].map((app) => w.ask(app)));
  expect([new Set(answers), counts.tokenRequests]).toEqual([new Set(["the app may read"]), 1]);

  w.clock.advance({ hours: 1 });
  const before = w.server.requests;
  await w.ask(one);
  expect([w.server.requests - before, counts.tokenRequests]).toEqual([1, 2]);

  w.clock.advance({ minutes: 2 });
  w.server.issuer.expireAccessTokens();
  expect(await w.ask(two)).toBe("the app may read");
});

test("it has the configured scopes, serves no person, and passes doctor", async () => {
  const w = await start();
  const app = await w.start({ ...MACHINE, NOTES_SCOPES: "write" });
  const ada = { tenantId: "T1", userId: "UADA", provider: "notes" };

  expect(await w.ask(app)).toBe("the app may write");
  await expect(w.ask(app, ada)).rejects.toThrow();
  await expect(app.vault.connectUrl(ada)).rejects.toThrow("nothing to connect");
  expect((await w.cli("doctor", MACHINE)).stdout).toMatch(/ok +notes +It issues tokens/);
  expect(() => mcp({ id: "notes", url: "https://a.example", grant: "client_credentials" })).toThrow("clientId");
});

test("a server that names another issuer is sent no credentials there, and works again when it goes back", async () => {
  const w = await start();
  const app = await w.start(MACHINE);
  await w.ask(app);
  const [first, other] = [w.server.issuer, await w.newIssuer()];

  w.server.issuer = other;
  w.clock.advance({ minutes: 2 });
  await expect(w.ask(app)).rejects.toThrow();
  await expect(w.ask(app)).rejects.toThrow("names another authorization server");
  expect((await w.cli("doctor", MACHINE)).stdout).toMatch(/fail +notes .*names another authorization server/);
  expect(other.counts.tokenRequests).toBe(0);

  w.server.issuer = first;
  w.clock.advance({ minutes: 2 });
  expect(await w.ask(app)).toBe("the app may read");
});
