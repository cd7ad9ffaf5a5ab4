// The library's face: what `createVault` gives, and how it is put together.

import type { App, Authorize, CustomRoute, InstallationStore } from "@slack/bolt";
import type { NeedSpec } from "./core/access/needs.ts";
import { requirementOf } from "./core/access/requirement.ts";
import { writeProbe } from "./core/audit/write-probe.ts";
import type { Connection } from "./core/calls/connection.ts";
import { jobConnection } from "./core/calls/job.ts";
import type { OnDemandOptions, TurnTools } from "./core/calls/tools.ts";
import { type Core, closeCore, type Opening, openCore } from "./core/core.ts";
import type { Platform } from "./core/platform.ts";
import { checkKeys } from "./core/records/keys.ts";
import { watchForLostReplies } from "./core/refresh/recovery.ts";
import type { NamedOwner } from "./core/registry/owners.ts";
import { isServerless, whenSettled } from "./core/settle.ts";
import { VaultError } from "./errors.ts";
import { type ConnectionCalls, connectionCalls } from "./from-code.ts";
import { connectRoutes } from "./http/pages/connect.ts";
import { createRouter, type Handler, type RequestOptions } from "./http/router.ts";
import { upkeep } from "./ops/upkeep.ts";
import { optionWarnings, type VaultOptions } from "./options.ts";
import { attach, slackUpkeep } from "./platforms/slack/attach.ts";
import { readSlackOptions, type SlackContext, servesInstalls } from "./platforms/slack/context.ts";
import { authorize, installationStore } from "./platforms/slack/install/authorize.ts";
import { installRoutes } from "./platforms/slack/install/routes.ts";
import type { ListenerTools, VaultMiddleware } from "./platforms/slack/middleware/listener.ts";
import { createOnDemand } from "./platforms/slack/middleware/on-demand.ts";
import { createRequire } from "./platforms/slack/middleware/require.ts";
import { slackPlatform } from "./platforms/slack/platform.ts";
import { signInWithSlack } from "./platforms/slack/sign-in.ts";
import { MINUTE, SECOND, within } from "./time.ts";

type OwnIds<N> = N extends string
  ? N
  : N extends { team: true }
    ? never
    : N extends { provider: infer Id extends string }
      ? Id
      : never;
type TeamIds<N> = N extends { team: true; provider: infer Id extends string } ? Id : never;

/** What a listener finds in Bolt's `context` behind the middleware. */
export interface VaultContext<Own extends string = never, Team extends string = never, Missing = never> {
  connections: Record<Own, Connection | Missing>;
  teamConnections: Record<Team, Connection | Missing>;
  vault: ListenerTools;
}

/** What a listener finds in Bolt's `context` behind `onDemand`. */
export interface OnDemandContext<Id extends string = string> {
  vault: ListenerTools & TurnTools<Id>;
}

export interface Vault<Id extends string = string> extends ConnectionCalls<Id> {
  /** Adds the vault's command, buttons and lifecycle listeners to your app, and starts upkeep. Call it once. */
  attach(app: App): void;
  /** Listener middleware. It runs the listener once the person has every one of these, and sees to that itself. */
  require<const Needs extends readonly NeedSpec<Id>[]>(
    ...needs: Needs
  ): VaultMiddleware<VaultContext<OwnIds<Needs[number]>, TeamIds<Needs[number]>>>;
  /** As `require`, but one will do. The listener gets each that the person has connected, working or not. */
  requireAny<const Needs extends readonly NeedSpec<Id>[]>(
    ...needs: Needs
  ): VaultMiddleware<VaultContext<OwnIds<Needs[number]>, TeamIds<Needs[number]>, undefined>>;
  /** Listener middleware that asks for nothing by itself. The listener calls `context.vault.connect` when it knows. */
  onDemand<Allowed extends Id = Id>(options?: OnDemandOptions<Allowed>): VaultMiddleware<OnDemandContext<Allowed>>;
  /** A connection for a job. Nothing is read until it is used; then a missing one throws `needs_connection`. */
  connection(owner: NamedOwner<Id>): Connection;

  /** The browser routes, for Bolt's `customRoutes`. */
  readonly routes: CustomRoute[];
  /** The same routes and the HTTP API, as a Node request listener or Express middleware. */
  readonly handler: Handler;
  /**
   * The same for Next.js, Hono and others that use the Web's types. What a request leaves to be done is handed to
   * `waitUntil`, or else finished before the response is given.
   */
  handleRequest(request: Request, options?: RequestOptions): Promise<Response>;
  /** For Bolt's `authorize` option: the bot token of `slack.botToken`, or of an install through `/slack/install`. */
  readonly authorize: Authorize<boolean>;
  /** For Bolt's `installationStore` option, if you keep Bolt's installer. It holds bot tokens only, sealed. */
  readonly installationStore: InstallationStore;

  /** One bounded pass of upkeep, which leaves nothing running. Never rejects. */
  upkeep(): Promise<void>;
  /** Rejects with a `VaultError` unless the database answers, takes a write, and the keys fit it. */
  check(): Promise<void>;
  /** The metrics, in Prometheus's text format. */
  metrics(): Promise<string>;
  /** Waits for running listeners and refreshes, then closes the database. Stop your app first. */
  close(): Promise<void>;
}

/** Opens the database, migrates it, and checks the keys against it. Throws `VaultError`. */
export async function createVault<const Id extends string>(options: VaultOptions<Id>): Promise<Vault<Id>> {
  const slack = await openSlack(options);
  for (const warning of optionWarnings(options)) slack.core.log.warn({}, warning);
  return vaultOf(slack, options.upkeep);
}

export async function openSlack(
  options: VaultOptions,
  { watcher }: Pick<Opening, "watcher"> = {},
): Promise<SlackContext> {
  const settings = readSlackOptions(options.slack, options.proof);
  let slack: SlackContext | undefined;
  const platforms = (core: Core): Platform[] => {
    slack = { ...settings, core };
    return [slackPlatform(slack, options.proof === "signin")];
  };
  const core = await openCore(options, { platforms, watcher });
  return slack ?? { ...settings, core };
}

export function vaultOf<Id extends string>(slack: SlackContext, upkeepMode: VaultOptions["upkeep"]): Vault<Id> {
  const { core, client } = slack;
  const signIn = client && core.settings.proof === "signin" ? signInWithSlack(slack, client) : undefined;
  const { handler, handleRequest, mounted } = createRouter(core, [
    ...connectRoutes(core, { command: slack.command, signInUrl: signIn?.url }),
    ...(client && servesInstalls(slack) ? installRoutes(slack, client) : []),
    ...(signIn ? [signIn.route] : []),
  ]);

  const checkWritable = writeProbe(core.store);
  let timer: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;
  const runUpkeep = (): Promise<void> =>
    core.work.attempt("upkeep", async () => {
      await upkeep(core);
      await slackUpkeep(slack);
    });
  const scheduleUpkeep = (delayMs: number): void => {
    if (core.work.stopping) return;
    // The jitter keeps instances that started together from reaching the providers together.
    timer = setTimeout(() => runUpkeep().then(() => scheduleUpkeep(MINUTE)), delayMs * (0.5 + Math.random())).unref();
  };

  const startUpkeep = (): void => {
    scheduleUpkeep(10 * SECOND);
    watchForLostReplies(core);
  };
  if (upkeepMode === "automatic") startUpkeep();

  return {
    ...connectionCalls<Id>(core),
    attach(app) {
      attach(slack, app);
      if (upkeepMode === undefined) startUpkeep();
    },
    require: (...needs) => createRequire(slack, requirementOf(core, "all", needs)),
    onDemand: (options) => createOnDemand(slack, options),
    requireAny: (...needs) => createRequire(slack, requirementOf(core, "any", needs)),
    connection: (owner) => jobConnection(core, owner),
    routes: mounted,
    handler,
    handleRequest,
    authorize: (source, body) => authorize(slack, source, body),
    installationStore: installationStore(slack),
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
      clearTimeout(timer);
      closing ??= closeCore(core);
      return closing;
    },
  };
}
