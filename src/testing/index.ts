// Test your own listeners offline. The vault and Bolt are the real ones; Slack and the providers' APIs are not.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { VaultOptions } from "../create-vault.ts";
import { openSlack, type Vault, vaultOf } from "../create-vault.ts";
import { generateKey } from "../crypto/keyring.ts";
import { type OfflineSlack, offlineSlack, type Sent, type SlackStub } from "../platforms/slack/offline.ts";
import { eventPayload, OFFLINE_TEAM, type TestEvent } from "../platforms/slack/offline-payloads.ts";
import { oauth2 } from "../providers/oauth2.ts";
import { type ApiHandler, startApi, type TestApi } from "./apis.ts";
import { type TestPerson, testPerson } from "./person.ts";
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

/** `apis` has a handler for each provider's ID. A handler sees paths as your code passes them to `fetch`. */
export async function createTestVault<Id extends string>(options: {
  apis: Record<Id, ApiHandler>;
  policy?: VaultOptions["policy"];
}): Promise<TestVault<Id>> {
  const errors: unknown[] = [];
  const apis = new Map<string, TestApi>();
  for (const [id, handler] of Object.entries<ApiHandler>(options.apis)) {
    apis.set(id, await startApi(handler, (error) => errors.push(error)));
  }
  const providers = [...apis].map(([id, { url }]) => {
    const addresses = {
      authorizeUrl: `${url}/oauth/authorize`,
      tokenUrl: `${url}/oauth/token`,
      revokeUrl: `${url}/oauth/revoke`,
    };
    return oauth2({ id, clientId: "test", clientSecret: "test", apiUrl: url, ...addresses });
  });

  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-"));
  const logger = { info: (): void => {}, warn: (): void => {}, error: (): void => {} };
  const slack = await openSlack(
    {
      publicUrl: "http://localhost",
      keys: generateKey(),
      databaseUrl: `file:${folder}/vault.db`,
      providers,
      logger,
      policy: options.policy,
    },
    { watcher: (work) => new Stillness(work) },
  );
  const { core } = slack;
  const vault = vaultOf<Id>(slack, "manual");
  const offline = offlineSlack(core, (error) => errors.push(error));
  vault.attach(offline.app);
  const stillness = core.work.watcher as Stillness;

  let reported = 0;
  async function sentDuring(action: () => Promise<unknown>): Promise<Sent[]> {
    await stillness.after(() => action().catch((error) => errors.push(error)));
    const sent = offline.history.slice(reported);
    reported += sent.length;
    if (errors.length > 0) throw errors.splice(0)[0];
    return sent;
  }
  const kit = { slack, offline, apis, sentDuring, settled: () => stillness.after(async () => {}) };

  async function close(): Promise<void> {
    await vault.close();
    for (const api of apis.values()) api.close();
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
