// What a vault is on every platform, and how that is put together around a core.

import { writeProbe } from "./core/audit/write-probe.ts";
import type { Connection } from "./core/calls/connection.ts";
import { jobConnection } from "./core/calls/job.ts";
import { type Core, closeCore } from "./core/core.ts";
import { checkKeys } from "./core/records/keys.ts";
import type { NamedOwner } from "./core/registry/owners.ts";
import { isServerless, whenSettled } from "./core/settle.ts";
import { VaultError } from "./errors.ts";
import { type ConnectionCalls, connectionCalls } from "./from-code.ts";
import type { Route } from "./http/exchange.ts";
import { createRouter, type Handler, type MountedRoute, type RequestOptions } from "./http/router.ts";
import { startUpkeep, upkeep } from "./ops/upkeep.ts";
import { SECOND, within } from "./time.ts";

export interface CommonVault<Id extends string> extends ConnectionCalls<Id> {
  /** A connection for a job. Nothing is read until it is used; then a missing one throws `needs_connection`. */
  connection(owner: NamedOwner<Id>): Connection;

  /** The browser routes and the HTTP API, as a Node request listener or Express middleware. */
  readonly handler: Handler;
  /**
   * The same for Next.js, Hono and others that use the Web's types. What a request leaves to be done is handed to
   * `waitUntil`, or else finished before the response is given.
   */
  handleRequest(request: Request, options?: RequestOptions): Promise<Response>;

  /** One bounded pass of upkeep, which leaves nothing running. Never rejects. */
  upkeep(): Promise<void>;
  /** Rejects with a `VaultError` unless the database answers, takes a write, and the keys fit it. */
  check(): Promise<void>;
  /** The metrics, in Prometheus's text format. */
  metrics(): Promise<string>;
  /** Waits for running listeners and refreshes, then closes the database. Stop your app first. */
  close(): Promise<void>;
}

interface Assembled<Id extends string> {
  vault: CommonVault<Id>;
  mounted: MountedRoute[];
  /** Runs upkeep about once a minute from now on. */
  startUpkeep(): void;
}

export function assembleVault<Id extends string>(core: Core, routes: Route[]): Assembled<Id> {
  const { handler, handleRequest, mounted } = createRouter(core, routes);
  const checkWritable = writeProbe(core.store);
  let closing: Promise<void> | undefined;
  const runUpkeep = (): Promise<void> => core.work.attempt("upkeep", () => upkeep(core));

  const vault: CommonVault<Id> = {
    ...connectionCalls<Id>(core),
    connection: (owner) => jobConnection(core, owner),
    handler,
    handleRequest,
    upkeep: () => whenSettled(core, runUpkeep, isServerless() ? "all" : "due"),
    async check() {
      const checked = checkKeys(core.store, core.keyring)
        .then(checkWritable)
        .then(() => true);
      if (!(await within(3 * SECOND, checked))) {
        throw new VaultError("store_unavailable", "The database is not answering.");
      }
    },
    metrics: () => core.metrics.render(),
    close() {
      closing ??= closeCore(core);
      return closing;
    },
  };
  return { vault, mounted, startUpkeep: () => startUpkeep(core) };
}
