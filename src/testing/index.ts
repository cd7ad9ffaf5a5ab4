// Test your own listeners offline. The vault and Bolt are the real ones; Slack and the providers' APIs are not.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { VaultOptions } from "../create-vault.ts";
import { openSlack, type Vault, vaultOf } from "../create-vault.ts";
import { generateKey } from "../crypto/keyring.ts";
import { type OfflineSlack, offlineSlack, type Sent, type SlackStub } from "../platforms/slack/offline.ts";
import { eventPayload, OFFLINE_TEAM, type TestEvent } from "../platforms/slack/offline-payloads.ts";
import { mcp } from "../providers/mcp.ts";
import { oauth2 } from "../providers/oauth2.ts";
import type { Provider } from "../providers/provider.ts";
import { type ApiHandler, serveOnLoopback, startApi, type TestApi } from "./apis.ts";
import { type TestPerson, testPerson } from "./person.ts";
import { mcpMetadata, serverHandler, type TestServer } from "./servers.ts";
import { Stillness } from "./stillness.ts";

export type { TestPerson };

export interface TestVault<Id extends string> {
  /** Already attached. Register your listeners on it. */
  app: OfflineSlack["app"];
  vault: Vault<Id>;
  /** The tenant of every test person. */
  tenantId: string;
  person(userId: string): TestPerson<Id>;
  /** Sends an event just as you give it, such as one that no person caused. */
  event(event: TestEvent): Promise<Sent[]>;
  /** From now on, a Web API method answers with these fields, or with what a function of its arguments gives. */
  stubSlack(method: string, reply: SlackStub): void;
  close(): Promise<void>;
}

/**
 * `apis` has a handler for each REST provider's ID, which sees paths as your code passes them to `fetch`. `servers` has
 * the MCP servers.
 */
export async function createTestVault<ApiId extends string = never, ServerId extends string = never>(options: {
  apis?: Record<ApiId, ApiHandler>;
  servers?: Record<ServerId, TestServer>;
  policy?: VaultOptions["policy"];
}): Promise<TestVault<ApiId | ServerId>> {
  const errors: unknown[] = [];
  const onError = (error: unknown): void => void errors.push(error);
  const apis = new Map<string, TestApi>();
  const providers: Provider[] = [];
  for (const [id, handler] of Object.entries<ApiHandler>(options.apis ?? {})) {
    const api = await startApi(handler, onError);
    const { url } = api;
    const addresses = {
      authorizeUrl: `${url}/oauth/authorize`,
      tokenUrl: `${url}/oauth/token`,
      revokeUrl: `${url}/oauth/revoke`,
    };
    apis.set(id, api);
    providers.push(oauth2({ id, clientId: "test", clientSecret: "test", apiUrl: url, ...addresses }));
  }
  for (const [id, server] of Object.entries<TestServer>(options.servers ?? {})) {
    const api = await startApi(await serverHandler(server, onError), onError, mcpMetadata);
    const readOnlyTools = "tools" in server ? server.readOnlyTools : undefined;
    apis.set(id, api);
    providers.push(mcp({ id, url: `${api.url}/mcp`, clientId: "test", readOnlyTools }));
  }
  // A delegation's holder may be another process.
  const site = await serveOnLoopback((req, res) =>
    stillness.serve(req.headers.authorization, () => vault.handler(req, res)),
  );

  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-"));
  const logger = { info: (): void => {}, warn: (): void => {}, error: (): void => {} };
  const slack = await openSlack(
    {
      publicUrl: site.url,
      keys: generateKey(),
      databaseUrl: `file:${folder}/vault.db`,
      providers,
      logger,
      policy: options.policy,
    },
    { watcher: (work) => new Stillness(work) },
  );
  const { core } = slack;
  const vault = vaultOf<ApiId | ServerId>(slack, "manual");
  const offline = offlineSlack(core, onError);
  vault.attach(offline.app);
  const stillness = core.work.watcher as Stillness;

  let reported = 0;
  async function sentDuring(action: () => Promise<unknown>): Promise<Sent[]> {
    await stillness.after(() => action().catch(onError));
    const sent = offline.history.slice(reported);
    reported += sent.length;
    if (errors.length > 0) throw errors.splice(0)[0];
    return sent;
  }
  const kit = { slack, offline, apis, sentDuring, settled: () => stillness.after(async () => {}) };

  async function close(): Promise<void> {
    await vault.close();
    for (const server of [site, ...apis.values()]) server.close();
    rmSync(folder, { recursive: true, force: true });
  }

  return {
    app: offline.app,
    vault,
    tenantId: OFFLINE_TEAM,
    person: (userId) => testPerson(kit, userId),
    event: (event) => sentDuring(() => offline.deliver(eventPayload(event))),
    stubSlack: (method, reply) => void offline.stubs.set(method, reply),
    close,
  };
}
