import type { Keyring } from "../crypto/keyring.ts";
import type { Logger } from "../log.ts";
import { OAuthClient } from "../oauth/client.ts";
import type { Person } from "../owner.ts";
import type { Limits } from "../store/database.ts";
import { openStore, type Store } from "../store/store.ts";
import { Audit } from "./audit/audit.ts";
import { eventHook } from "./audit/hook.ts";
import { createMetrics, type Metrics } from "./audit/metrics.ts";
import { checkKeys } from "./records/keys.ts";
import type { Approver } from "./requests/approval.ts";
import { type CoreOptions, readOptions, type Settings } from "./settings.ts";
import { Work } from "./work.ts";

/** What every part of one vault instance shares. */
export interface Core {
  readonly settings: Settings;
  readonly store: Store;
  readonly keyring: Keyring;
  readonly now: () => number;
  readonly log: Logger;
  readonly audit: Audit;
  readonly metrics: Metrics;
  readonly work: Work;
  /** By provider ID. Reach them through providers.ts. */
  readonly clients: ReadonlyMap<string, OAuthClient>;
  /** Renews the tokens that belong to `BOT`. Set by whoever stores those. */
  botClient?: OAuthClient;
  /** Finds a way to ask an owner about a call in which no person acted. Set by the chat system. */
  approverFor?: (owner: Person) => Promise<Approver | undefined>;
}

export interface Opening {
  /** For the commands that repair a keyring. */
  allowMissingKeys?: boolean;
  /** For the commands that change nothing: the database is not migrated, and no new key is registered in it. */
  onlyLooks?: boolean;
  limits?: Partial<Limits>;
}

/** Opens the database and checks the keys against it. */
export async function openCore(options: CoreOptions, opening: Opening = {}): Promise<Core> {
  const { settings, keyring, providers, log, now } = await readOptions(options);
  const store = await openStore(settings.databaseUrl, { ...opening.limits, onlyLooks: opening.onlyLooks });
  for (const warning of store.warnings) log.warn({}, warning);
  try {
    await checkKeys(store, keyring, opening);
  } catch (error) {
    await store.close();
    throw error;
  }
  const clients = new Map<string, OAuthClient>();
  for (const provider of providers) {
    for (const warning of provider.warnings ?? []) log.warn({ provider: provider.id }, warning);
    const redirectUri = callbackUrl(settings.publicUrl, provider.id);
    clients.set(provider.id, new OAuthClient(provider, { redirectUri, timeoutMs: settings.timeoutMs, now }));
  }
  const audit = new Audit(store, log, now, options.onEvent && eventHook(options.onEvent, log));
  const metrics = createMetrics(store, keyring, now);
  return { settings, store, keyring, now, log, audit, metrics, work: new Work(log), clients };
}

/** Lets running work finish, for as long as a caller would wait on it, then closes the database. */
export async function closeCore(core: Core): Promise<void> {
  await core.work.drain(core.settings.waitMs, core.settings.timeoutMs);
  await core.audit.close();
  await core.store.close();
}

export function callbackUrl(publicUrl: string, providerId: string): string {
  return `${publicUrl}/oauth/callback/${providerId}`;
}
