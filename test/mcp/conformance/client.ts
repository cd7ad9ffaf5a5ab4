// The client that the conformance suite judges: the official SDK, with no OAuth of its own, over `connection.fetch`.
// It plays the person too, and follows a new link whenever the vault says `needs_connection`.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { generateKey } from "../../../dist/crypto/keyring.js";
import { createVault, VaultError } from "../../../dist/index.js";
import { mcp } from "../../../dist/providers/index.js";
import { Browser } from "../../stand-ins/browser.ts";
import { listen } from "../../stand-ins/oauth/http.ts";

const MAX_TRIES = 10;
const url = process.argv.at(-1) ?? "";
const given = JSON.parse(process.env.MCP_CONFORMANCE_CONTEXT ?? "{}");
// That scenario demands this very ID, and never fetches it. Our own document is tested in ../registration.test.ts.
const isDocumentScenario = process.env.MCP_CONFORMANCE_SCENARIO === "auth/basic-cimd";
const clientMetadataUrl = isDocumentScenario ? "https://conformance-test.local/client-metadata.json" : undefined;

const isMachine = process.env.MCP_CONFORMANCE_SCENARIO?.startsWith("auth/client-credentials");
const credentials = {
  clientId: given.client_id,
  clientSecret: given.client_secret,
  clientKey: given.private_key_pem && { privateKey: given.private_key_pem },
  grant: isMachine ? ("client_credentials" as const) : undefined,
};

const folder = await mkdtemp(join(tmpdir(), "bolt-vault-conformance-"));
const site = await listen((request, response) => vault.handler(request, response));
const vault = await createVault({
  publicUrl: site.url,
  keys: generateKey(),
  databaseUrl: `file:${join(folder, "vault.db")}`,
  providers: [mcp({ id: "suite", url, ...credentials, clientMetadataUrl })],
  upkeep: "manual",
});
const owner = { tenantId: "conformance:1", userId: "ada", provider: "suite" } as const;
const connection = vault.connection(isMachine ? { tenantId: owner.tenantId, team: true, provider: "suite" } : owner);

async function connect(): Promise<void> {
  const page = await new Browser().open(await vault.connectUrl(owner));
  const code = page.byId("code");
  if (!code) throw new Error(page.text);
  await vault.confirm({ tenantId: owner.tenantId, userId: owner.userId, code });
}

async function work(): Promise<void> {
  const client = new Client({ name: "bolt-vault", version: "1.0.0" }, { versionNegotiation: { mode: "auto" } });
  try {
    await client.connect(new StreamableHTTPClientTransport(new URL(url), { fetch: connection.fetch }));
    const { tools } = await client.listTools();
    await client.callTool({ name: tools[0]?.name ?? "", arguments: {} });
  } finally {
    await client.close();
  }
}

function needsConnection(error: unknown): boolean {
  if (error instanceof VaultError) return error.code === "needs_connection";
  const { cause, data } = (error ?? {}) as { cause?: unknown; data?: { cause?: unknown } };
  return Boolean(cause ?? data?.cause) && needsConnection(cause ?? data?.cause);
}

try {
  // The suite allows three tries. This allows more, so that the limit which it sees is the vault's.
  for (let tries = 1, isDone = false; !isDone; tries++) {
    if (!isMachine) await connect();
    isDone = await work().then(
      () => true,
      (error: unknown) => (needsConnection(error) && tries < MAX_TRIES ? false : Promise.reject(error)),
    );
  }
} finally {
  await vault.close();
  await site.close();
  await rm(folder, { recursive: true });
}
