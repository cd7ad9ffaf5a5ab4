// Who the vault is at an MCP server's issuer: the developer's client, or else a metadata document, or else a dynamic
// registration, made once for all instances. Some servers end an account's other grants to a client at each consent, so
// a tenant's people and its team each get their own. Some hold a client to the scopes that it registered with, so each
// set of scopes does too.

import { fingerprint } from "../../crypto/tokens.ts";
import { hasCode, loggable } from "../../errors.ts";
import { isLoopback } from "../../net/address.ts";
import type { ClientSettings } from "../../oauth/client.ts";
import { unreachable, unusable } from "../../oauth/discovery.ts";
import type { Grant } from "../../oauth/grant.ts";
import { findSecretMethod, knowsClient, usualScopes } from "../../oauth/mcp-client.ts";
import type { McpProvider, McpServer } from "../../oauth/mcp-discovery.ts";
import { type Identity, type Registration, register } from "../../oauth/mcp-registration.ts";
import { TEAM } from "../../owner.ts";
import { HOUR, MINUTE, poll, SECOND } from "../../time.ts";
import type { Core } from "../core.ts";
import { openIfIntact } from "../records/sealing.ts";
import { changeRecord, keepRegistration, type McpRecord, readRecord, registrationsOf } from "./mcp-record.ts";

/** The grant that is about to be made. */
export interface Purpose {
  tenantId: string;
  forTeam?: boolean;
  extraScopes?: readonly string[];
}

interface Target {
  provider: McpProvider;
  server: McpServer;
  settings: ClientSettings;
}

/** A registration this new is not doubted, so a server that disowns every client gets few new ones. */
const TRUSTED_FOR_MS = 10 * MINUTE;
const LOOK_EVERY_MS = 100;

export function clientMetadataPath(providerId: string): string {
  return `/oauth/client/${providerId}.json`;
}

/**
 * The ID that our metadata document gives this provider, if it can have one. Each has its own: under a shared ID, one
 * server could send the browser on to another with its own callback, and be handed the code (RFC 9700 §4.4).
 */
export function clientMetadataUrl(publicUrl: string, { id, tenantId, mcp }: McpProvider): string | undefined {
  if (mcp.clientMetadataUrl !== undefined) return mcp.clientMetadataUrl || undefined;
  const isReachable =
    publicUrl.startsWith("https:") && (!isLoopback(new URL(publicUrl)) || isLoopback(new URL(mcp.url)));
  return isReachable && tenantId === undefined ? publicUrl + clientMetadataPath(id) : undefined;
}

/** Gives the client for a new grant. Throws `provider_unavailable` or `provider_misconfigured`. */
export function ensureRegistered(core: Core, target: Target, purpose: Purpose): Promise<Identity> {
  return target.provider.client.id ? developersClient(core, target) : ownClient(core, target, purpose);
}

/** What is stored of the developer's client at this issuer. Throws `provider_misconfigured` if it belongs to another. */
export async function storedClient(core: Core, provider: McpProvider, issuer: string): Promise<Identity | undefined> {
  const { registrations } = await readRecord(core, provider);
  const earlier = registrations.filter((one) => one.by === "developer" && one.id === provider.client.id);
  const current = earlier.find((one) => one.issuer === issuer);
  if (!current && earlier.length > 0 && provider.mcp.issuer === undefined) {
    const next = "Nothing was sent there. If the move is real, set its issuer, and a client that is registered there.";
    throw unusable(provider, `now names another authorization server than its client ID belongs to. ${next}`);
  }
  return current;
}

async function developersClient(core: Core, { provider, server, settings }: Target): Promise<Identity> {
  const { id } = provider.client;
  const { issuer } = server;
  const current = await storedClient(core, provider, issuer);
  const auth = current?.auth ?? (await findSecretMethod(provider, server, settings));
  const registration = { by: "developer", issuer, redirectUri: settings.redirectUri, id, auth } as const;
  if (!current || current.auth !== auth) await keepRegistration(core, provider, registration);
  return registration;
}

async function ownClient(core: Core, target: Target, purpose: Purpose): Promise<Identity> {
  const { provider, server, settings } = target;
  const { issuer } = server;
  const { redirectUri, timeoutMs } = settings;
  const scopes = [...new Set([...usualScopes(provider, server), ...(purpose.extraScopes ?? [])])];
  const holder = fingerprint("mcp-holder", purpose.tenantId, purpose.forTeam ? "team" : "people");
  const scopeHash = fingerprint("mcp-scopes", ...scopes.toSorted());
  const documentUrl = server.takesClientMetadata ? clientMetadataUrl(core.settings.publicUrl, provider) : undefined;
  const isUsable = ({ by, id, secretExpiresAt = Number.POSITIVE_INFINITY, ...one }: Registration): boolean =>
    one.issuer === issuer &&
    one.redirectUri === redirectUri &&
    (by === "registration" ? secretExpiresAt > core.now() + HOUR : by === "document" && id === documentUrl);
  const isOwn = (one: Registration): boolean =>
    isUsable(one) && one.holder === holder && (one.by === "document" || one.scopeHash === scopeHash);

  const { registrations, home } = await registrationsOf(core, provider, purpose.tenantId);
  const usable = registrations.filter(isUsable);
  const current = usable.find(isOwn) ?? (await inherited(core, provider, purpose, scopes, usable));
  const isTrusted = current?.by !== "registration" || core.now() - (current.madeAt ?? 0) < TRUSTED_FOR_MS;
  if (current && (isTrusted || (await knowsClient(provider, server, current, settings)) !== false)) {
    if (!current.holder) await keepRegistration(core, provider, { ...current, holder, scopeHash });
    return current;
  }

  const document = documentUrl && ({ by: "document", issuer, redirectUri, id: documentUrl, holder } as const);
  const isFree = (record: McpRecord): boolean =>
    !record.registrations.some((one) => one.by === "document" && isUsable(one) && one.holder !== holder);
  if (document && ((await keepRegistration(core, provider, document, isFree)) || !server.registerUrl)) return document;

  const isNew = (one: Registration): boolean => isOwn(one) && (!current || (one.madeAt ?? 0) > (current.madeAt ?? 0));
  const make = async (): Promise<Registration> => ({
    ...(await register(provider, server, redirectUri, scopes, timeoutMs)),
    ...{ holder, scopeHash },
  });
  return registerOnce(core, home, timeoutMs, isNew, make).catch((error: unknown) => {
    const shared = document || usable.find((one) => one.id !== current?.id);
    if (!shared || !hasCode(error, "provider_misconfigured")) throw error;
    core.log.warn({ provider: provider.id, ...loggable(error) }, "an MCP server gave no new client, so one is shared");
    return shared;
  });
}

/**
 * Release 1.1 had one client for everybody. It stays with a tenant's people if no other grant can be on it, and, for a
 * registration, if it has been seen to work with these scopes.
 */
async function inherited(
  core: Core,
  provider: McpProvider,
  { tenantId, forTeam }: Purpose,
  scopes: string[],
  usable: Registration[],
): Promise<Registration | undefined> {
  const old = usable.find(({ holder }) => !holder);
  if (!old || forTeam) return undefined;
  const { connections } = core.store;
  const own = { provider: provider.id, tenantId };
  const people = (await connections.count(own)) - (await connections.count({ ...own, userId: TEAM }));
  if ((await connections.count({ ...own, tenantId: provider.tenantId })) > people) return undefined;
  const [row] = await connections.list(own, 1);
  const grant = row && openIfIntact<Grant>(core, "connection", row);
  const hasWorked = grant?.origin?.clientId === old.id && scopes.every((one) => grant.requestedScopes.includes(one));
  return hasWorked || old.by === "document" ? old : undefined;
}

/** One instance registers, under a lease on the record. The others wait for a registration that `isNew`. */
async function registerOnce(
  core: Core,
  home: McpProvider,
  timeoutMs: number,
  isNew: (registration: Registration) => boolean,
  make: () => Promise<Registration>,
): Promise<Registration> {
  const leaseMs = timeoutMs + 5 * SECOND;
  return poll(LOOK_EVERY_MS, async (waitedMs) => {
    let made: Registration | undefined;
    const hasLease = await changeRecord(core, home, (record) => {
      made = record.registrations.find(isNew);
      return made || (record.leaseUntil ?? 0) > core.now()
        ? undefined
        : { ...record, leaseUntil: core.now() + leaseMs };
    });
    if (!hasLease) {
      if (!made && (waitedMs > leaseMs || core.work.stopping)) throw unreachable(home, "timeout");
      return made;
    }
    try {
      made = { ...(await make()), madeAt: core.now() };
      await keepRegistration(core, home, made);
      return made;
    } finally {
      await changeRecord(core, home, (record) => ({ ...record, leaseUntil: undefined }));
    }
  });
}
