import { OAuthClient } from "../oauth/client.ts";
import { platformOf, TEAM } from "../owner.ts";
import type { Limits } from "../store/database.ts";
import { openStore } from "../store/store.ts";
import { Audit } from "./audit/audit.ts";
import { eventHook } from "./audit/hook.ts";
import { createMetrics, type Metrics } from "./audit/metrics.ts";
import { Pauses } from "./pauses.ts";
import { NO_PLATFORM, type Platform } from "./platform.ts";
import { checkKeys } from "./records/keys.ts";
import type { Storage } from "./records/sealing.ts";
import { type CoreOptions, readOptions, type Settings } from "./settings.ts";
import { Signals } from "./signals.ts";
import { type Watcher, Work } from "./work.ts";

/** What every part of one vault instance shares. */
export interface Core extends Storage {
  readonly settings: Settings;
  readonly audit: Audit;
  readonly metrics: Metrics;
  readonly work: Work;
  /** By provider ID. Reach them through providers.ts. */
  readonly clients: ReadonlyMap<string, OAuthClient>;
  readonly signals: Signals;
  readonly pauses: Pauses;
  readonly platforms: readonly Platform[];
  /** The adapter that reaches an owner. The team's account, as an owner, is on none. */
  platform(owner: { tenantId: string; userId?: string }): Platform;
}

export interface Opening {
  /** For the commands that repair a keyring. */
  allowMissingKeys?: boolean;
  /** For the commands that change nothing: the database is not migrated, and no new key is registered in it. */
  onlyLooks?: boolean;
  limits?: Partial<Limits>;
  /** Makes the adapters, which need the core as much as it needs them. */
  platforms?(core: Core): Platform[];
  watcher?(work: Work): Watcher;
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
  const work = new Work(log, opening.watcher);
  const signals = new Signals({ store, keyring, now, log }, work);
  const pauses = new Pauses({ store, keyring, now, log }, signals, audit);
  const metrics = createMetrics(store, keyring, now, () => pauses.list());
  const platforms: Platform[] = [];
  const platform: Core["platform"] = ({ tenantId, userId }) =>
    (userId !== TEAM && platforms.find(({ id }) => id === platformOf(tenantId))) || NO_PLATFORM;
  const core = {
    settings,
    store,
    keyring,
    now,
    log,
    audit,
    metrics,
    work,
    signals,
    pauses,
    clients,
    platforms,
    platform,
  };
  platforms.push(...(opening.platforms?.(core) ?? []));
  return core;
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
