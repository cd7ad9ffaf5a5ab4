// The developer's `onEvent`.

import { AsyncResource } from "node:async_hooks";
import { loggable } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { BOT, TEAM } from "../../owner.ts";
import type { NewAuditRow } from "../../store/database.ts";
import type { AUDIT_ACTIONS, CallDetails } from "./audit.ts";

/** One audit event. It holds IDs and short words of the vault's own, and never a secret. */
export interface VaultEvent {
  action: (typeof AUDIT_ACTIONS)[number];
  at: Date;
  /** Undefined where the event concerns no one tenant. */
  tenantId?: string;
  userId?: string;
  /** It concerns the account that the tenant shares. */
  team?: true;
  provider?: string;
  actor?: string;
  detail?: string;
  count?: number;
  call?: CallDetails;
}

/** Nothing ever waits for the hook, and it runs after the step that it is told of, so it can neither fail nor delay one. */
export function eventHook(onEvent: (event: VaultEvent) => unknown, log: Logger): (row: NewAuditRow) => void {
  // What it writes through the vault must not count against the request that it is told of.
  const tell = AsyncResource.bind(onEvent);
  return ({ action, at, tenantId, userId, provider, actor, detail, count, call }) => {
    const owner = userId === TEAM ? { team: true } : { userId: userId === BOT ? undefined : userId };
    const fields = Object.entries({
      tenantId: tenantId || undefined,
      ...owner,
      provider,
      actor,
      detail,
      count,
      call: call ? JSON.parse(call) : undefined,
    });
    const event = {
      action,
      at: new Date(at),
      ...Object.fromEntries(fields.filter(([, value]) => value !== undefined)),
    };
    Promise.resolve(event as VaultEvent)
      .then(tell)
      .catch((error: unknown) => log.error({ action, ...loggable(error) }, "onEvent failed"));
  };
}
