// What `createVault` gives a Bolt app: the common vault, and Slack's part.

import type { App, Authorize, CustomRoute, InstallationStore } from "@slack/bolt";
import type { NeedSpec } from "./core/access/needs.ts";
import { requirementOf } from "./core/access/requirement.ts";
import { statusesOf } from "./core/access/status.ts";
import type { Connection } from "./core/calls/connection.ts";
import type { OnDemandOptions, TurnTools } from "./core/calls/tools.ts";
import { type Core, type Opening, openCore } from "./core/core.ts";
import type { Platform } from "./core/platform.ts";
import { readOwner } from "./core/registry/owners.ts";
import { connectRoutes } from "./http/pages/connect.ts";
import { COMMON_OPTIONS, type CommonOptions } from "./options.ts";
import type { Owner } from "./owner.ts";
import { attach } from "./platforms/slack/attach.ts";
import {
  readSlackOptions,
  SLACK_OPTIONS,
  type SlackContext,
  type SlackOptions,
  servesInstalls,
} from "./platforms/slack/context.ts";
import { authorize, installationStore } from "./platforms/slack/install/authorize.ts";
import { installRoutes } from "./platforms/slack/install/routes.ts";
import type { ListenerTools, VaultMiddleware } from "./platforms/slack/middleware/listener.ts";
import { createOnDemand } from "./platforms/slack/middleware/on-demand.ts";
import { createRequire } from "./platforms/slack/middleware/require.ts";
import { slackPlatform } from "./platforms/slack/platform.ts";
import { signInWithSlack } from "./platforms/slack/sign-in.ts";
import { connectionsSection } from "./platforms/slack/views/status.ts";
import type { KnownBlock } from "./platforms/slack/web-api.ts";
import { unknownOptions } from "./unknown-options.ts";
import { assembleVault, type CommonVault } from "./vault.ts";

export interface VaultOptions<Id extends string = string> extends CommonOptions<Id> {
  slack?: SlackOptions;
}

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

export interface Vault<Id extends string = string> extends CommonVault<Id> {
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
  /** A person's connections, for your own Home tab. `attach` answers their buttons. */
  homeBlocks(person: { tenantId: string; userId: string }): Promise<KnownBlock[]>;

  /** The browser routes, for Bolt's `customRoutes`. */
  readonly routes: CustomRoute[];
  /** For Bolt's `authorize` option: the bot token of `slack.botToken`, or of an install through `/slack/install`. */
  readonly authorize: Authorize<boolean>;
  /** For Bolt's `installationStore` option, if you keep Bolt's installer. It holds bot tokens only, sealed. */
  readonly installationStore: InstallationStore;
}

/** Opens the database, migrates it, and checks the keys against it. Throws `VaultError`. */
export async function createVault<const Id extends string>(options: VaultOptions<Id>): Promise<Vault<Id>> {
  const slack = await openSlack(options);
  const slackNames = Object.keys(SLACK_OPTIONS);
  const names = [...Object.keys(COMMON_OPTIONS), "slack", ...slackNames.map((name) => `slack.${name}`)];
  const warnings = [
    ...unknownOptions("createVault()", options, names),
    ...unknownOptions("slack", options.slack, slackNames),
  ];
  for (const warning of warnings) slack.core.log.warn({}, warning);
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
  const routes = [
    ...connectRoutes(core, { command: slack.command, signInUrl: signIn?.url }),
    ...(client && servesInstalls(slack) ? installRoutes(slack, client) : []),
    ...(signIn ? [signIn.route] : []),
  ];
  const { vault, mounted, startUpkeep } = assembleVault<Id>(core, routes);
  if (upkeepMode === "automatic") startUpkeep();
  const homeBlocks = async (person: Owner) => connectionsSection(await statusesOf(core, readOwner(person)));

  return {
    ...vault,
    attach(app) {
      attach(slack, app);
      if (upkeepMode === undefined) startUpkeep();
    },
    require: (...needs) => createRequire(slack, requirementOf(core, "all", needs)),
    onDemand: (options) => createOnDemand(slack, options),
    requireAny: (...needs) => createRequire(slack, requirementOf(core, "any", needs)),
    routes: mounted,
    authorize: (source, body) => authorize(slack, source, body),
    installationStore: installationStore(slack),
    homeBlocks: (person) => core.work.track(homeBlocks(person)),
  };
}
