// Which client a new grant gets, and which grants a change leaves working. ../interop has the servers that need this.
import { describe, expect, onTestFinished, test } from "vitest";
import { closeCore, openCore } from "../../src/core/core.ts";
import { moveConnection } from "../../src/core/lifecycle/tenants.ts";
import { openRow, sealRow } from "../../src/core/records/sealing.ts";
import { changeRecord, readRecord } from "../../src/core/registry/mcp-record.ts";
import type { Vault } from "../../src/index.ts";
import type { Grant } from "../../src/oauth/grant.ts";
import type { McpProvider } from "../../src/oauth/mcp-discovery.ts";
import { Browser } from "../stand-ins/browser.ts";
import { ADA, JSON_RPC, rpc, startMcpWorld } from "./world.ts";

type Owner = Parameters<Vault["connection"]>[0];

const TEAM = { tenantId: ADA.tenantId, team: true, provider: "notes" } as const;
const BOB = { ...ADA, userId: "bob" };
const BOTH_METHODS = { token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"] };

async function start(options: Parameters<Awaited<ReturnType<typeof startMcpWorld>>["provider"]>[0] = {}) {
  const w = await startMcpWorld();
  const { issuer } = w.server;
  issuer.metadata = BOTH_METHODS;
  const vault = await w.instance(options);
  const core = await openCore({
    publicUrl: w.url,
    keys: w.key,
    databaseUrl: w.databaseUrl,
    logger: w.logger,
    providers: [],
  });
  onTestFinished(() => closeCore(core));

  return {
    ...w,
    issuer,
    vault,
    core,
    clientIds: () => issuer.consents.map(({ clientId }) => clientId),
    async connect(owner: Owner, scopes?: string[], through: Vault = vault) {
      const page = await new Browser().open(await through.connectUrl(owner, { scopes }));
      expect((await through.confirm({ ...owner, code: page.byId("code") ?? "" })).status, page.text).toBe("connected");
    },
    /** Whether a call gets past the vault and the server's check of the token, after a refresh. */
    works(owner: Owner, through: Vault = vault) {
      issuer.expireAccessTokens();
      const call = through.connection(owner).fetch("/", { method: "POST", headers: JSON_RPC, body: rpc("ping") });
      return call.then(
        ({ status }) => status !== 401,
        ({ code }) => code,
      );
    },
    /** Takes out of the database what release 1.1 did not write. */
    async asOf11() {
      await changeRecord(core, w.provider(options) as McpProvider, ({ server, registrations }) => ({
        server,
        registrations: registrations.map(({ holder, scopeHash, madeAt, ...rest }) => rest),
      }));
      for (const row of await core.store.connections.list({ provider: "notes" })) {
        const grant = openRow<Grant>(core, "connection", row);
        const { url, registration, ...origin } = grant.origin!;
        await core.store.sealed.replace("connection", row, sealRow(core, "connection", row, { ...grant, origin }));
      }
    },
  };
}

test("a registration sends its secret in the form, and names its scopes", async () => {
  const w = await start();
  await w.connect(ADA);
  await w.connect(BOB, ["write"]);
  await w.connect({ ...ADA, userId: "mal" });

  expect([...w.issuer.clients.values()]).toMatchObject([
    { token_endpoint_auth_method: "client_secret_post", scope: "read" },
    { token_endpoint_auth_method: "client_secret_post", scope: "read write" },
  ]);
  expect([await w.works(ADA), await w.works(BOB)]).toEqual([true, true]);
});

test("a server that lets nobody register with scopes is asked again without them", async () => {
  const w = await start();
  w.issuer.mayRegister = ({ scope }) => scope === undefined;
  await w.connect(ADA);
  await w.connect(BOB);

  expect([w.issuer.registrations, await w.works(BOB)]).toEqual([1, true]);
});

test("the team and each of many tenants have their own, which goes with a grant that moves", async () => {
  const w = await start();
  const owners = [TEAM, ...Array.from({ length: 12 }, (_, at) => ({ ...ADA, tenantId: `gchat:C${at + 1}` }))];
  const provider = w.provider() as McpProvider;
  const earlier = { by: "registration", issuer: "https://earlier.example", redirectUri: w.url } as const;
  const registrations = Array.from({ length: 30 }, (_, at) => ({ ...earlier, id: String(at) }));
  await changeRecord(w.core, provider, () => ({ registrations }));
  for (const owner of owners) await w.connect(owner);
  await w.connect({ ...BOB, tenantId: "gchat:C12" });
  expect([new Set(w.clientIds()).size, w.issuer.registrations]).toEqual([13, 13]);
  // Release 1.1 looks for clients only in the app's record.
  expect((await readRecord(w.core, provider)).registrations).toHaveLength(40);

  const [last] = await w.core.store.connections.list({ tenantId: "gchat:C12", userId: "ada" });
  const moved = { ...ADA, tenantId: "gchat:ORG" };
  await moveConnection(w.core, last!, { tenantId: moved.tenantId, userId: moved.userId });

  for (const owner of [...owners.slice(0, -1), moved]) expect(await w.works(owner)).toBe(true);
  expect(await w.vault.disconnect(moved)).toEqual({ status: "revoked" });
  expect(w.issuer.grants.filter(({ isEnded }) => isEnded)).toMatchObject([{ clientId: w.clientIds().at(-1) }]);
});

test("a server that gives no second client shares the first, with a warning", async () => {
  const w = await start();
  await w.connect(ADA);
  w.issuer.mayRegister = () => false;
  await w.connect(TEAM);

  expect([new Set(w.clientIds()).size, await w.works(TEAM)]).toEqual([1, true]);
  expect(w.logs).toContainEqual(expect.objectContaining({ msg: expect.stringContaining("so one is shared") }));
});

test.for([
  ["registers, where it can", {}, 1],
  ["shares it, where it cannot register", { registration_endpoint: undefined }, 0],
] as const)("once people use the metadata document, the team %s", async ([, metadata, registrations]) => {
  const clientMetadataUrl = "https://app.example/client.json";
  const w = await start({ clientMetadataUrl });
  w.issuer.metadata = { client_id_metadata_document_supported: true, ...metadata };
  w.issuer.clients.set(clientMetadataUrl, {
    client_id: clientMetadataUrl,
    redirect_uris: [`${w.url}/oauth/callback/notes`],
  });
  for (const owner of [ADA, TEAM, BOB]) await w.connect(owner);

  expect(w.clientIds().map((id) => id === clientMetadataUrl)).toEqual([true, registrations === 0, true]);
  expect([w.issuer.registrations, await w.works(TEAM)]).toEqual([registrations, true]);
});

describe("the one registration of release 1.1", () => {
  test("stays with the people who use it", async () => {
    const w = await start();
    await w.connect(ADA);
    await w.asOf11();
    for (const owner of [BOB, TEAM, { ...ADA, userId: "mal" }]) await w.connect(owner);

    expect(w.clientIds().map((id) => id === w.clientIds()[0])).toEqual([true, true, false, true]);
    expect(await w.works(ADA)).toBe(true);
  });

  test.for([TEAM, { ...ADA, tenantId: "gchat:C2" }])("gets no new grant while %j has one on it", async (other) => {
    const w = await start();
    await w.connect(other);
    await w.asOf11();
    await w.connect(ADA);

    expect([w.issuer.registrations, await w.works(other)]).toEqual([2, true]);
  });

  test("is replaced if it has never worked", async () => {
    const w = await start();
    await new Browser().open(await w.vault.connectUrl(ADA), { stopAt: (url) => url.startsWith(w.issuer.url) });
    await w.asOf11();
    await w.connect(ADA);

    expect([w.issuer.registrations, await w.works(ADA)]).toEqual([2, true]);
  });
});

describe("a client of one's own", () => {
  const given = { clientId: "given", clientSecret: "the-secret-of-the-client" };
  async function startGiven() {
    const w = await start(given);
    await w.vault.stop();
    const redirect_uris = [`${w.url}/oauth/callback/notes`];
    w.issuer.clients.set("given", { client_id: "given", client_secret: given.clientSecret, redirect_uris });
    const at = (query: string) => w.instance({ ...given, url: w.server.url + query });
    return { ...w, at, vault: await at("") };
  }

  test("sends its secret in the form to a server that lists Basic and cannot read it", async () => {
    const w = await startGiven();
    w.issuer.withoutClientId = "unauthorized_client";
    await w.connect(ADA, [], w.vault);

    expect(await w.works(ADA, w.vault)).toBe(true);
  });

  test.for(["this release", "release 1.1"])("takes no grant of %s to another project", async (release) => {
    const w = await startGiven();
    w.issuer.metadata = {};
    await w.connect(ADA, [], w.vault);
    if (release === "release 1.1") await w.asOf11();
    await w.vault.stop();
    const live = await w.at("?project=live");
    await w.connect(BOB, [], live);

    expect([await w.works(ADA, live), await w.works(BOB, live)]).toEqual(["needs_connection", true]);
    const back = await w.at("");
    expect([await w.works(ADA, back), await w.works(BOB, back)]).toEqual([true, "needs_connection"]);
  });
});
