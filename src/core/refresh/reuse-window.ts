// Some providers take a refresh token for a while after rotating it. There, a reply that was lost can be asked for again.

import { setTimeout as sleep } from "node:timers/promises";
import type { GrantOutcome, OAuthClient } from "../../oauth/client.ts";
import type { Grant } from "../../oauth/grant.ts";
import type { Failure } from "../../oauth/refusal.ts";
import type { Provider } from "../../providers/provider.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import { SECOND, within } from "../../time.ts";
import type { Core } from "../core.ts";

const TRIES_AT_ONCE = 3;
const PAUSE_MS = 200;
/** The last of a window is left unused, for the request's own way and for clocks that differ. */
const USABLE_SHARE = 0.9;

/** Zero where no window is known. */
export function reuseWindowMs({ oauth }: Provider): number {
  return (oauth.reuseWindowSeconds ?? 0) * SECOND;
}

/** How often a lost reply is looked for, and asked for again. */
export function recoveryStepMs(provider: Provider): number {
  return Math.min(15 * SECOND, Math.max(PAUSE_MS, reuseWindowMs(provider) / 8));
}

/** A token that left at this time or earlier is outside the window. */
export function windowStart(provider: Provider, now: number): number {
  return now - reuseWindowMs(provider) * USABLE_SHARE;
}

/** Whether a row's refresh token may be spent, and yet would still be taken. */
export function isRecoverable(provider: Provider, { sentAt, refreshedAt }: ConnectionRow, now: number): boolean {
  // Release 1.0 refreshes without clearing `sentAt`.
  return reuseWindowMs(provider) > 0 && sentAt !== null && sentAt >= refreshedAt && sentAt > windowStart(provider, now);
}

/**
 * Renews a grant. Within a window it asks again when a reply is lost, or is so late that waiting on would use the
 * window up. Every request that has left stays open, and the tokens of the latest that brought any are the ones to keep.
 */
export async function renewPersistently(
  core: Core,
  client: OAuthClient,
  grant: Grant,
  isHeld: () => boolean,
): Promise<GrantOutcome> {
  const { provider } = client;
  const windowMs = reuseWindowMs(provider);
  if (windowMs === 0) return client.renew(grant, isHeld);

  const startedAt = core.now();
  const latestFirst: Promise<GrantOutcome>[] = [];
  do {
    // One that connects only after its successor would replace the tokens that are kept.
    const attempt: Promise<GrantOutcome> = client.renew(grant, () => attempt === latestFirst[0] && isHeld());
    latestFirst.unshift(attempt);
    const outcome = await within(windowMs / 3, attempt);
    if (outcome?.grant || outcome?.failure?.kind === "dead") break;
    // After a pause, this also lets a reply that is already here be read.
    const all = await within(outcome ? recoveryStepMs(provider) : PAUSE_MS, Promise.all(latestFirst));
    // While a request is open its holder keeps the lease, so nobody else can ask again.
    if (all && (all[0]?.grant || !all[0]?.failure?.outcomeUnknown || all.length >= TRIES_AT_ONCE)) break;
    if (all) await sleep(PAUSE_MS);
  } while (startedAt > windowStart(provider, core.now()));

  const failures: Failure[] = [];
  for (const attempt of latestFirst) {
    const outcome = await attempt;
    if (outcome.grant || !outcome.failure) return outcome;
    failures.push(outcome.failure);
  }
  return {
    failure: { ...(failures[0] as Failure), outcomeUnknown: failures.some((failure) => failure.outcomeUnknown) },
  };
}
