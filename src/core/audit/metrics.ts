import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Keyring } from "../../crypto/keyring.ts";
import type { Store } from "../../store/store.ts";
import { SECOND, within } from "../../time.ts";
import { censusTaker } from "./census.ts";
import { writeProbe } from "./write-probe.ts";

/** No label names a person or a tenant. */
export interface Metrics {
  commands: Histogram<"command" | "outcome">;
  refreshes: Counter<"provider" | "outcome">;
  leaseWaits: Histogram<"provider">;
  /** The vault's own refusals through the HTTP API, and its error pages. */
  httpFailures: Counter<"route" | "status" | "code">;
  /** Calls to a provider's API. The outcome is `ok`, an HTTP status, or the code of the `VaultError` that was thrown. */
  apiCalls: Counter<"provider" | "outcome">;
  /** Prompts, cards and replies that reached their person by no route. */
  undelivered: Counter;
  /** A refusal by a token endpoint or in a callback, other than an outage or a dead grant. */
  countRefusal(provider: string, code: string): void;
  /** The Prometheus text. The counters are still there when the database is not. */
  render(): Promise<string>;
}

/** Outsiders choose these codes, and each is a series to keep. */
const MAX_REFUSAL_CODES = 50;

export function createMetrics(
  store: Store,
  keyring: Keyring,
  now: () => number,
  listPauses: () => Promise<{ by: string }[]>,
): Metrics {
  const registry = new Registry();
  const named = <Label extends string>(name: string, help: string, ...labelNames: Label[]) => ({
    name: `bolt_vault_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const buckets = [0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25];
  const databaseUp = new Gauge(named("database_up", "Whether the database answered this scrape."));
  const databaseWritable = new Gauge(named("database_writable", "Whether the database took a write just now."));
  const databaseErrors = new Counter(named("database_errors_total", "Failed database calls by cause.", "fault"));
  const checkWritable = writeProbe(store);
  const connections = new Gauge(named("connections", "Connections by state.", "provider", "state"));
  const revocations = new Gauge(named("pending_revocations", "Grants not yet revoked at their provider."));
  const records = new Gauge(named("records", "Sealed records by master key.", "key"));

  const pauses = new Gauge(named("pauses", "Pauses in force, by who made them.", "by"));
  async function countPauses(): Promise<void> {
    const all = await listPauses();
    for (const by of ["operator", "admin"]) pauses.set({ by }, all.filter((pause) => pause.by === by).length);
  }

  const refusals = new Counter(
    named("provider_refusals_total", "Refusals by the provider's code.", "provider", "code"),
  );
  const codes = new Set<string>();

  const countedAt = new Gauge(named("counted_timestamp_seconds", "When the rows were last counted."));
  const takeCensus = censusTaker(store, keyring, now);

  async function readCounts(): Promise<void> {
    const census = await takeCensus();
    if (!census) return;
    countedAt.set(census.at / SECOND);
    revocations.set(census.revocations);
    connections.reset();
    records.reset();
    for (const { provider, state, count } of census.states) connections.set({ provider, state }, count);
    for (const { id, total } of census.keys) records.set({ key: id }, total);
  }

  return {
    commands: new Histogram({
      ...named("command_seconds", "Slack requests and their time.", "command", "outcome"),
      buckets,
    }),
    refreshes: new Counter(named("refreshes_total", "Token refreshes.", "provider", "outcome")),
    leaseWaits: new Histogram({
      ...named("lease_wait_seconds", "Waits for another instance's refresh.", "provider"),
      buckets,
    }),
    httpFailures: new Counter(
      named("http_failures_total", "Refusals of the HTTP API, and error pages.", "route", "status", "code"),
    ),
    apiCalls: new Counter(named("api_calls_total", "Calls to providers' APIs.", "provider", "outcome")),
    undelivered: new Counter(named("undelivered_messages_total", "Messages that did not reach their person.")),
    countRefusal(provider, code) {
      if (codes.size < MAX_REFUSAL_CODES) codes.add(code);
      refusals.inc({ provider, code: codes.has(code) ? code : "other" });
    },
    render: async () => {
      await Promise.all([
        probe(databaseUp, store.sealed.keyChecks()),
        probe(databaseWritable, checkWritable()),
        within(
          2 * SECOND,
          countPauses().catch(() => {}),
        ),
      ]);
      await readCounts();
      databaseErrors.reset();
      for (const [fault, count] of store.faults) databaseErrors.inc({ fault }, count);
      return registry.metrics();
    },
  };
}

/** A database that has frozen must not take the scrape with it. */
async function probe(gauge: Gauge, attempt: Promise<unknown>): Promise<void> {
  const succeeded = attempt.then(
    () => 1,
    () => 0,
  );
  gauge.set((await within(2 * SECOND, succeeded)) ?? 0);
}
