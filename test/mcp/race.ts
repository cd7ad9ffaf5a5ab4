// The race in README.md: 20 tool calls at once over two instances that share their tokens, just after the access
// token has stopped working, at a server that ends a grant when a refresh token is used twice.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { generateKey } from "../../src/crypto/keyring.ts";
import { createVault } from "../../src/index.ts";
import { mcp } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import { type OpenClient, SDKS, type ToolClient } from "./clients.ts";
import { startMcpServer } from "./server.ts";

type Server = Awaited<ReturnType<typeof startMcpServer>>;
/** Connects one person, and gives a client on each of two instances. */
type Contender = (server: Server, open: OpenClient, cleanUps: (() => unknown)[]) => Promise<ToolClient[]>;

const ROUNDS = 5;
const CALLS = 20;

/** The SDK does OAuth by itself. Both instances read and write one store, with no delay. */
const byItself: Contender = async (server, open) => {
  const redirectUrl = "http://127.0.0.1/callback";
  const store: { client?: never; tokens?: never; verifier?: string; consentUrl?: URL } = {};
  const authProvider = () => ({
    redirectUrl,
    clientMetadata: { redirect_uris: [redirectUrl], token_endpoint_auth_method: "none", scope: "read" },
    clientInformation: () => store.client,
    saveClientInformation: (client: unknown) => void Object.assign(store, { client }),
    tokens: () => store.tokens,
    saveTokens: (tokens: unknown) => void Object.assign(store, { tokens }),
    codeVerifier: () => store.verifier ?? "",
    saveCodeVerifier: (verifier: string) => void Object.assign(store, { verifier }),
    redirectToAuthorization: (consentUrl: URL) => void Object.assign(store, { consentUrl }),
  });
  await open.auth(authProvider(), { serverUrl: server.url });
  const { location } = await new Browser().open(String(store.consentUrl), { follow: false });
  const authorizationCode = new URL(location ?? "").searchParams.get("code") ?? "";
  await open.auth(authProvider(), { serverUrl: server.url, authorizationCode });
  return [
    await open(server.url, { authProvider: authProvider() }),
    await open(server.url, { authProvider: authProvider() }),
  ];
};

/** Two vaults on one SQLite file. */
const throughVault: Contender = async (server, open, cleanUps) => {
  const folder = await mkdtemp(join(tmpdir(), "bolt-vault-race-"));
  const site = await listen((request, response) => first.handler(request, response));
  const options = {
    publicUrl: site.url,
    keys: generateKey(),
    databaseUrl: `file:${join(folder, "vault.db")}`,
    providers: [mcp({ id: "notes", url: server.url })],
    logger: { info() {}, warn() {}, error: console.error },
  };
  const [first, second] = [await createVault(options), await createVault(options)];
  cleanUps.push(first.close, second.close, site.close, () => rm(folder, { recursive: true }));
  const person = { tenantId: "race:1", userId: "ada" };
  const owner = { ...person, provider: "notes" } as const;
  const page = await new Browser().open(await first.connectUrl(owner));
  await first.confirm({ ...person, code: page.byId("code") ?? "" });
  return Promise.all([first, second].map((vault) => open(server.url, { fetch: vault.connection(owner).fetch })));
};

async function race(contender: Contender, open: OpenClient) {
  const server = await startMcpServer();
  const cleanUps: (() => unknown)[] = [];
  const clients = await contender(server, open, cleanUps);
  // A client opens its event stream in the background, and that must not get to refresh first.
  await Promise.all(clients.map((client) => client.call("whoami")));
  await new Promise((resolve) => setTimeout(resolve, 200));
  server.issuer.expireAccessTokens();
  const calls = await Promise.allSettled(Array.from({ length: CALLS }, (_, at) => clients[at % 2]!.call("whoami")));
  const result = {
    refreshes: server.issuer.refreshes,
    served: calls.filter((call) => call.status === "fulfilled" && call.value === "ada").length,
    isLost: server.issuer.grants.some((grant) => grant.isEnded),
  };
  for (const cleanUp of [...clients.map((client) => client.close), ...cleanUps, server.close]) await cleanUp();
  return result;
}

function range(values: number[]): string {
  return [...new Set([Math.min(...values), Math.max(...values)])].join(" to ");
}

console.log(`| Client | OAuth by | Refreshes | Calls served, of ${CALLS} | Grant lost |\n|---|---|---|---|---|`);
for (const [name, open] of Object.entries(SDKS)) {
  for (const [by, contender] of Object.entries({ itself: byItself, "bolt-vault": throughVault })) {
    const results = [];
    for (let round = 0; round < ROUNDS; round++) results.push(await race(contender, open));
    const [refreshes, served] = [range(results.map((one) => one.refreshes)), range(results.map((one) => one.served))];
    const lost = results.filter((one) => one.isLost).length;
    console.log(`| \`${name}\` | ${by} | ${refreshes} | ${served} | ${lost} of ${ROUNDS} runs |`);
  }
}
