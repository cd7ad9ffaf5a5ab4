// `bolt-vault/chat`: a vault for a bot on Vercel's Chat SDK. Nothing that it imports, types included, is Bolt's.

import type { Message, Thread } from "chat";
import type { OnDemandOptions } from "./core/calls/tools.ts";
import { type Core, openCore } from "./core/core.ts";
import { removePerson } from "./core/lifecycle/tenants.ts";
import { readOwner } from "./core/registry/owners.ts";
import { isServerless } from "./core/settle.ts";
import { VaultError } from "./errors.ts";
import { connectRoutes } from "./http/pages/connect.ts";
import { recover } from "./ops/recovery.ts";
import { COMMON_OPTIONS, type CommonOptions } from "./options.ts";
import { isSlackTenant, type Owner } from "./owner.ts";
import { attach } from "./platforms/chat-sdk/attach.ts";
import { type Bot, type ChatContext, type PeopleOptions, readAdapters } from "./platforms/chat-sdk/context.ts";
import { type ChatHandler, createOnDemand } from "./platforms/chat-sdk/on-demand.ts";
import { chatPlatform } from "./platforms/chat-sdk/platform.ts";
import { unknownOptions } from "./unknown-options.ts";
import { assembleVault, type CommonVault } from "./vault.ts";

export type { Connection } from "./core/calls/connection.ts";
export type { PolicyCall } from "./core/policy.ts";
export { VaultError } from "./errors.ts";
export type { ChatTools } from "./platforms/chat-sdk/on-demand.ts";

export interface ChatVaultOptions<Id extends string = string> extends CommonOptions<Id>, PeopleOptions {
  proof?: "code";
}

export interface ChatVault<Id extends string = string> extends CommonVault<Id> {
  /**
   * A handler for `onNewMention`, `onDirectMessage`, `onSubscribedMessage` or `onNewMessage`. Make each once, at start.
   * Yours runs only for a member, and may be run again once they have connected, unless it has written.
   */
  onDemand<State = Record<string, unknown>>(
    handler: ChatHandler<Id, State>,
    options?: OnDemandOptions<Id>,
  ): (thread: Thread<State>, message: Message) => Promise<void>;
  /** For someone who has left: ends and revokes their connections, and all that they wait for or have allowed. */
  offboard(person: Owner): Promise<void>;
}

const served = new WeakSet<Bot>();

/** Opens the database, takes the vault's own words and buttons from `bot`, and starts upkeep. Throws `VaultError`. */
export async function createChatVault<const Id extends string>(
  bot: Bot,
  options: ChatVaultOptions<Id>,
): Promise<ChatVault<Id>> {
  const adapters = readAdapters(bot, options ?? {});
  if (served.has(bot)) throw new VaultError("invalid_config", "This bot has a vault already. Create one for each bot.");
  if ((options?.proof ?? "code") !== "code") {
    throw new VaultError("invalid_config", 'These platforms have no sign-in, so proof can only be "code".');
  }
  const chats = new Map<string, ChatContext>();
  const listeners: ChatContext["listeners"] = new Map();
  const platforms = (core: Core) => {
    for (const link of adapters)
      chats.set(link.adapter.name, { ...link, core, bot, listeners, isAdmin: options.isAdmin });
    return [...chats.values()].map(chatPlatform);
  };
  const core = await openCore(options ?? {}, { platforms });
  const names = [...Object.keys(COMMON_OPTIONS), "tenantOf", "isAdmin"];
  for (const warning of unknownOptions("createChatVault()", options, names)) core.log.warn({}, warning);
  for (const { adapter } of adapters) {
    if (!["disableSignatureVerification", "allowUnverifiedWebhooks"].some((name) => Reflect.get(adapter, name)))
      continue;
    core.log.warn({ adapter: adapter.name }, "webhooks are not verified, so whoever reaches them can act as anyone");
  }

  const { vault, startUpkeep } = assembleVault<Id>(core, connectRoutes(core, {}));
  served.add(bot);
  attach(core, bot, chats);
  if (!isServerless()) core.signals.listen((row) => recover(core, row));
  if (options.upkeep !== "manual") startUpkeep();
  return {
    ...vault,
    onDemand: (handler, limits) => createOnDemand({ core, listeners, chats }, handler as ChatHandler, limits),
    async offboard({ tenantId, userId }) {
      const person = readOwner({ tenantId, userId });
      if (!isSlackTenant(tenantId)) return core.work.track(removePerson(core, person));
      const meant = [...chats.keys()].map((name) => `${name}:${tenantId}`).join(" or ");
      throw new VaultError("invalid_argument", `Nobody was offboarded. Name the tenant with its platform: ${meant}.`);
    },
  };
}
