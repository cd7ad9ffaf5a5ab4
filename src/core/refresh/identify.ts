// An imported grant learns its account, and with that perhaps its API's address, once it has a working access token.
// This is a step apart from the refresh, so that a rotated token is stored before anything more is asked.

import { VaultError } from "../../errors.ts";
import { HOUR } from "../../time.ts";
import type { Core } from "../core.ts";
import { accountHash, type OpenedConnection } from "../records/connections.ts";
import { sealRow } from "../records/sealing.ts";
import { clientFor } from "../registry/providers.ts";
import { notAnswering } from "./connection-state.ts";

const PAUSE_MS = HOUR;

/** Throws only where the provider's tokens must not be used unidentified. The grant is kept either way. */
export async function identifyImported(core: Core, opened: OpenedConnection): Promise<OpenedConnection> {
  const { row, grant: before } = opened;
  if (!before.unidentified || (before.unidentified.retryAt ?? 0) > core.now()) return opened;
  const client = await clientFor(core, row);
  const { name, oauth, api } = client.provider;
  const { grant: found, failure } = await client.identify(before, before.unidentified.reply);
  const isNeeded = oauth.mustIdentify === "for_address" ? before.apiUrl === api.url : oauth.mustIdentify !== undefined;
  const hasNoAddress = !before.apiUrl && failure !== undefined;
  if (failure && (isNeeded || hasNoAddress)) {
    if (failure.kind !== "operator") throw notAnswering(core, row.provider);
    const message =
      failure.advice ?? `${name} gave no usable API address for this imported connection (${failure.code}).`;
    throw new VaultError("provider_misconfigured", message, { provider: row.provider });
  }
  const grant = failure
    ? { ...before, unidentified: { ...before.unidentified, retryAt: core.now() + PAUSE_MS } }
    : { ...found, unidentified: undefined };
  const changes = { ...sealRow(core, "connection", row, grant), accountHash: accountHash(row, grant) };
  // The tokens are the same, so the version stays. If a refresh comes between, this is lost and is done again.
  const { id, version, tenantId, userId } = row;
  await core.store.connections.update({ id, version, tenantId, userId, leaseId: null }, changes);
  return { row: { ...row, ...changes }, grant };
}
