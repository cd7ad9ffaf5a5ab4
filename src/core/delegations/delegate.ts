// Making a delegation: in a listener, in a job, or for an API key's holder. None reaches further than what made it.

import { z } from "zod";
import { randomToken } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import { ID_RULE, isId, type Owner } from "../../owner.ts";
import { actsAsApp } from "../../providers/provider.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../time.ts";
import type { ApiKey } from "../access/api-keys.ts";
import type { Core } from "../core.ts";
import { readOwner } from "../registry/owners.ts";
import { declared } from "../registry/providers.ts";
import { type Delegation as Content, delegations } from "../requests/delegation-rules.ts";
import { Behind } from "../requests/delivery.ts";
import type { Turn } from "../requests/turn.ts";
import { endDelegation } from "../requests/withdraw.ts";

export interface DelegateOptions<Id extends string = string> {
  /** The providers that it may use, as this person. */
  providers: readonly Id[];
  /** By MCP server, the only tools that it may call there. Default: all. */
  tools?: Partial<Record<Id, readonly string[]>>;
  readOnly?: boolean;
  /** Default: an hour. A day at most. */
  ttlMs?: number;
  /** How long one call waits for the person to connect and approve. Default: 45 seconds. Five minutes at most. */
  waitMs?: number;
}

/** Without a channel, prompts go by direct message. */
export type JobDelegateOptions<Id extends string = string> = DelegateOptions<Id> &
  Owner & { channelId?: string; threadId?: string };

export interface Delegation {
  /** Sent as `Authorization: Bearer <token>`, to `mcpUrl` or to `/v1/proxy`. It is not stored, so keep it. */
  readonly token: string;
  readonly mcpUrl: string;
  readonly expiresAt: Date;
  /** Reaches those addresses in this process, with no network. It adds the token. */
  fetch(this: void, input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Ends it on every instance, with the approvals that it waits for. */
  revoke(this: void): Promise<void>;
}

export const TOKEN_PREFIX = "bvd_";
export const MCP_PATH = "/v1/mcp";

/** How each vault answers a request. HTTP is a layer above, so its router says. */
export const localServers = new WeakMap<Core, (request: Request) => Promise<Response>>();

// Strict, since a misspelt limit would be no limit.
const limitsSchema = z.strictObject({
  providers: z.array(z.string()).min(1),
  tools: z.record(z.string(), z.array(z.string().max(256)).max(1000)).default({}),
  readOnly: z.boolean().default(false),
  ttlMs: z.number().min(1).max(DAY).default(HOUR),
  waitMs: z
    .number()
    .min(0)
    .max(5 * MINUTE)
    .default(45 * SECOND),
});
const anId = z.string().refine(isId, `an ID is ${ID_RULE}`).optional();
const placedSchema = limitsSchema
  .extend({ channelId: anId, threadId: anId })
  .refine(({ channelId, threadId }) => channelId || !threadId, "a thread needs its channel");

type Limits = z.infer<typeof limitsSchema>;
type Maker = Pick<Content, "actor" | "label" | "isVouchedFor"> &
  Partial<Pick<Content, "mayBeGuest" | "teamId" | "keyId" | "conversation" | "subject">>;

export async function delegateTurn({ caller, providers }: Turn, options: DelegateOptions): Promise<Delegation> {
  const { run, person, actor, isVouchedFor, mayBeGuest, conversation } = caller;
  const { core } = run;
  const limits = read(limitsSchema, options);
  if (!person) throw new VaultError("invalid_argument", "No person is acting, so there is nobody to delegate for.");
  if (providers && !limits.providers.every((id) => providers.includes(id))) {
    throw new VaultError("invalid_argument", `This listener may delegate only ${providers.join(", ") || "nothing"}.`);
  }
  const maker = { actor, label: "An agent working on your request", isVouchedFor, mayBeGuest, teamId: person.teamId };
  const behind = new Behind(caller.delivery);
  const delegation = await issue(core, person, limits, { ...maker, conversation, subject: run.subject }, behind);
  // A withdrawal that came before the delegation was stored has not found it.
  await run.refresh();
  if (!run.isWithdrawnBySender && !run.isGone) {
    // The listener may now await an agent that waits for the person, unseen by the run.
    run.onWait?.();
    return delegation;
  }
  await delegation.revoke();
  throw new VaultError("call_denied", "This request was withdrawn, so nothing was delegated.", { denial: "withdrawn" });
}

export async function delegateJob(core: Core, options: JobDelegateOptions): Promise<Delegation> {
  const { tenantId, userId, ...rest } = { ...options };
  const { channelId, threadId, ...limits } = read(placedSchema, rest);
  const maker = { actor: "job", label: "An agent that this app has started", isVouchedFor: true };
  const conversation = channelId ? { channelId, threadId } : undefined;
  return issue(core, readOwner({ tenantId, userId }), limits, { ...maker, conversation }, new Behind(undefined));
}

/** Undefined if it asks for a provider that the key lacks. */
export async function delegateKey(
  core: Core,
  key: ApiKey,
  userId: string,
  options: unknown,
): Promise<Delegation | undefined> {
  const { channelId, threadId, ...limits } = read(placedSchema, options);
  if (!limits.providers.every((id) => key.providers.includes(id))) return undefined;
  limits.readOnly ||= key.readOnly;
  limits.ttlMs = Math.min(limits.ttlMs, (key.expiresAt ?? Number.POSITIVE_INFINITY) - core.now());
  const label = key.name ? `An agent of the program "${key.name}"` : "An agent of another program";
  const maker = { actor: `key:${key.id}`, label, isVouchedFor: true, keyId: key.id };
  const conversation = channelId ? { channelId, threadId } : undefined;
  return issue(core, { tenantId: key.tenantId, userId }, limits, { ...maker, conversation });
}

function read<Schema extends z.ZodType>(schema: Schema, options: unknown): z.infer<Schema> {
  const result = schema.safeParse(options);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...path.slice(0, 1), message].join(": "));
  const example = '{ providers: ["github"] }';
  throw new VaultError("invalid_argument", `Delegate with options such as ${example} (${problems[0]?.slice(0, 200)}).`);
}

async function issue(core: Core, person: Owner, given: Limits, maker: Maker, behind?: Behind): Promise<Delegation> {
  const { ttlMs, ...limits } = { ...given, providers: [...new Set(given.providers)] };
  requireDelegable(core, limits);
  // Its holder may write at any time, unseen by the request, which therefore must not run again.
  await behind?.noteWrite();
  const token = TOKEN_PREFIX + randomToken();
  const id = delegations.idOf(token);
  const expiresAt = Math.round(core.now() + ttlMs);
  const content = { teamId: person.tenantId, subject: id, ...limits, ...maker, expiresAt, prompts: [], writes: [] };
  await delegations.add(core, id, person, content);
  core.work.watcher?.delegated(token);
  const mcpUrl = core.settings.publicUrl + MCP_PATH;
  return {
    token,
    mcpUrl,
    expiresAt: new Date(expiresAt),
    async fetch(input, init) {
      const request = new Request(input instanceof Request ? input : new URL(input, mcpUrl), init);
      const serve = request.url.startsWith(`${core.settings.publicUrl}/v1/`) && localServers.get(core);
      if (!serve) throw new VaultError("host_not_allowed", "This fetch reaches only mcpUrl and the vault's /v1/proxy.");
      if (!request.headers.has("authorization")) request.headers.set("authorization", `Bearer ${token}`);
      return serve(request);
    },
    revoke: () => core.work.track(endDelegation(core, person, id)),
  };
}

function requireDelegable(core: Core, { providers, tools }: Pick<Limits, "providers" | "tools">): void {
  for (const { name, oauth } of providers.map((id) => declared(core, id))) {
    if (!actsAsApp(oauth)) continue;
    throw new VaultError("invalid_argument", `${name} has only a team account, and a delegation acts as a person.`);
  }
  const isServer = (id: string): boolean =>
    providers.includes(id) && Boolean(declared(core, id).mcp ?? declared(core, id).perTenant);
  if (Object.keys(tools).every(isServer)) return;
  throw new VaultError("invalid_argument", "`tools` may name only MCP servers that are among `providers`.");
}
