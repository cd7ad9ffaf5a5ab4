// What every part of the Chat SDK side shares, and who a sender is.

import type { Adapter, Author, Chat, Thread } from "chat";
import type { Core } from "../../core/core.ts";
import type { Run } from "../../core/requests/run.ts";
import { VaultError } from "../../errors.ts";
import { ID_RULE, isId, type Owner, type Person } from "../../owner.ts";
import { DIALECTS, type Dialect } from "./dialects.ts";

type Entrances = "handleIncomingMessage" | "processMessage" | "processAction" | "processSlashCommand";

/** A `Chat`, whatever its adapters and its threads' state. */
export interface Bot extends Pick<Chat, Entrances | "getState" | "initialize"> {
  readonly webhooks: object;
  getAdapter(name: string): Adapter;
  thread(threadId: string): Thread<unknown>;
}

/** All of it comes from a request that the adapter has verified. */
export interface Sender {
  /** The adapter's name. */
  platform: string;
  userId: string;
  /** The platform's own payload: a message, or a button's press. */
  raw: unknown;
  /** What Teams and Google Chat would get without `tenantOf`. */
  defaultTenant: string | undefined;
}

type TenantOf = (sender: Sender) => string | undefined | Promise<string | undefined>;

export interface PeopleOptions {
  /**
   * The tenant that a sender is a member of, the same in a DM as elsewhere. Undefined refuses them. It gets the
   * platform's name as a prefix. One function for every platform, or one for each by name.
   */
  tenantOf?: TenantOf | Partial<Record<"teams" | "gchat" | "discord" | "telegram", TenantOf>>;
  /** Whether this person may share an account with their tenant. Default: nobody may. */
  isAdmin?: (person: Owner) => boolean | Promise<boolean>;
}

/** One adapter of the bot. */
export interface Link {
  readonly adapter: Adapter;
  readonly dialect: Dialect;
  readonly tenantOf: TenantOf | undefined;
}

export interface ChatContext extends Link, Pick<PeopleOptions, "isAdmin"> {
  readonly core: Core;
  readonly bot: Bot;
  /** By listener ID, how to run a request again. All of a bot's adapters share it. */
  readonly listeners: Map<string, (chat: ChatContext, run: Run) => Promise<void>>;
}

/** Checks what a developer passed. Throws `invalid_config`. */
export function readAdapters(bot: Bot, options: PeopleOptions): Link[] {
  const refuse = (message: string): never => {
    throw new VaultError("invalid_config", message);
  };
  if (typeof bot?.handleIncomingMessage !== "function") refuse("Pass your Chat first: createChatVault(bot, options).");
  if (typeof (options.isAdmin ?? refuse) !== "function") refuse("isAdmin must be a function.");
  return Object.keys(bot.webhooks).map((key) => {
    const adapter = bot.getAdapter(key);
    const { name } = adapter;
    if (name === "slack") refuse("For Slack, use createVault with Bolt, which can tell members from outsiders.");
    const dialect = DIALECTS[name] ?? refuse(`The vault serves ${Object.keys(DIALECTS).join(", ")}, and not ${name}.`);
    if (key !== name) refuse(`Chat SDK finds a thread's adapter by name. List it as adapters: { ${name}: … }.`);
    const tenantOf =
      typeof options.tenantOf === "object" ? Reflect.get(options.tenantOf ?? {}, name) : options.tenantOf;
    if (typeof tenantOf !== "function" && (tenantOf !== undefined || !dialect.tenant)) {
      refuse(
        `The ${name} adapter needs tenantOf: a function that gives a sender's tenant, or undefined to refuse them.`,
      );
    }
    return { adapter, dialect, tenantOf };
  });
}

export interface Member {
  person: Person;
  isVouchedFor: boolean;
  mayBeGuest: boolean;
}

export async function identify(chat: Link, author: Author, raw: unknown): Promise<Member | "bot" | "outsider"> {
  const { adapter, dialect, tenantOf } = chat;
  const { userId } = author;
  if (author.isBot !== false || author.isMe || !isId(userId) || !dialect.isPerson(author, raw)) return "bot";
  const defaultTenant = dialect.tenant?.(userId, raw);
  const tenant = tenantOf ? await tenantOf({ platform: adapter.name, userId, raw, defaultTenant }) : defaultTenant;
  if (!tenant) return "outsider";
  const prefix = `${adapter.name}:`;
  const tenantId = typeof tenant === "string" && (tenant.startsWith(prefix) ? tenant : prefix + tenant);
  if (!isId(tenantId)) throw new VaultError("invalid_config", `A tenant's ID must be ${ID_RULE}.`);
  return {
    person: { tenantId, userId, teamId: tenantId },
    isVouchedFor: tenant !== defaultTenant,
    mayBeGuest: !tenantOf && dialect.hidesGuests === true,
  };
}
