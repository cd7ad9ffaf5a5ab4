// The way in for a developer's own code, which names an owner on its own word.

import { needOf } from "../access/needs.ts";
import type { Core } from "../core.ts";
import { type NamedOwner, ownerRef, readConnectionKey } from "../registry/owners.ts";
import { startTracing } from "../requests/delivery.ts";
import { type Connection, connectionFor } from "./connection.ts";

export function jobConnection(core: Core, owner: NamedOwner): Connection {
  const key = readConnectionKey(core, owner);
  const { tenantId, userId, team } = ownerRef(key);
  startTracing();
  const caller = { tenantId, userId, actor: "job", label: "A job of this app", isVouchedFor: true, log: core.log };
  return connectionFor(core, caller, needOf(key.provider, { team }));
}
