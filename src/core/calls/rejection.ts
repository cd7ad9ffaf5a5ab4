// What it means when an API turns a token down.

import { VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { hasExpired } from "../../oauth/grant.ts";
import type { Verdict } from "../../oauth/requests.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import { MINUTE } from "../../time.ts";
import { recordFailure } from "../audit/failures.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { markDead } from "../refresh/commit.ts";
import { current, notAnswering, oneMoreRefusal, refreshFailure, stateOf } from "../refresh/connection-state.ts";
import { refresh } from "../refresh/refresh.ts";
import { clientFor, providerName } from "../registry/providers.ts";

/** After a new token is rejected too, rejections force no refresh for this long. */
export const PAUSE_MS = MINUTE;

/** Gives the token to use after a rejection. If the rejected one `isNew`, another would fare no better. */
export async function replaceRejected(
  core: Core,
  opened: OpenedConnection,
  log: Logger,
  isNew: boolean,
): Promise<OpenedConnection> {
  const { row, grant } = opened;
  if (!(await clientFor(core, row)).canRenew(grant)) {
    if ((await confirmRejection(core, opened, log)) === "unknown") throw notAnswering(core, row.provider);
    return current(core, row);
  }
  const paused = row.pausedUntil > core.now();
  if (!isNew && !paused) return refresh(core, row, log);
  if (!paused && (await pause(core, row))) core.audit.record("token_rejected", row, { log });
  const name = providerName(core, row.provider);
  throw new VaultError(
    "token_rejected",
    `${name} turned down a token that it had just issued. Try again in a minute; if it goes on, ask your ${name} admin.`,
    { provider: row.provider },
  );
}

/**
 * For a grant that cannot be renewed, a rejection is final, and one endpoint may have its own reasons. So who-am-I is
 * asked. Where there is none, it takes the stated lifetime or the reply's `challenge` to agree, and anything less is
 * counted as an unclassified refusal. Throws `needs_connection` once the owner should reconnect.
 */
export async function confirmRejection(
  core: Core,
  { row, grant }: OpenedConnection,
  log: Logger,
  challenge?: string | null,
): Promise<Verdict> {
  const verdict = await (await clientFor(core, row)).checkToken(grant);
  const agrees = hasExpired(grant, core.now()) || /\berror="?invalid_token/.test(challenge ?? "");
  if (verdict === "rejected" || (verdict === "unchecked" && agrees)) await markDead(core, row, "no_refresh_token", log);
  else if (verdict === "unchecked") {
    recordFailure(core, row, { kind: "unclassified", code: "http_401" }, "refresh_failed", log);
    await core.store.connections.update({ id: row.id, failures: row.failures }, oneMoreRefusal(core, row, "http_401"));
  } else return verdict;
  const now = (await current(core, row)).row;
  if (stateOf(now).status === "refused") throw refreshFailure(core, now);
  return verdict;
}

/** A token that works after all is in good standing again, unless it is its refreshes that are being refused. */
export async function noteAccepted(core: Core, { row, grant }: OpenedConnection): Promise<void> {
  if (grant.refreshToken !== undefined && (row.refusals > 0 || row.inDoubt || row.fault !== null)) return;
  const cleared = { failures: 0, refusals: 0, refusal: null, notifyAt: null };
  await core.work.attempt("clearing refusals", () =>
    core.store.connections.update({ id: row.id, state: "active", failures: row.failures }, cleared),
  );
}

/** For a status with innocent causes too, such as a 404: a run of those must not become a run of refreshes. */
export async function worthRefreshing(core: Core, opened: OpenedConnection, refreshed: boolean): Promise<boolean> {
  if (await isNewlyIssued(core, opened, refreshed)) return false;
  const { row, grant } = opened;
  return row.retryAt <= core.now() && !row.inDoubt && grant.refreshToken !== undefined;
}

/** Whether a rejected token comes from a refresh for this call, or for one just before it. That starts a pause. */
export async function isNewlyIssued(core: Core, { row }: OpenedConnection, refreshed: boolean): Promise<boolean> {
  if (refreshed) await pause(core, row);
  return refreshed || row.pausedUntil > core.now();
}

/**
 * Some MCP servers tie a session to the token that opened it, and answer 401 to the next. A 404 is how the protocol
 * tells a client to open another. If the token is at fault after all, that handshake will show it.
 */
export function sessionEnded(log: Logger, provider: string): Response {
  log.info({ provider }, "an MCP session did not take a new token, so its client must open another");
  const error = { code: -32001, message: "Session not found: it did not outlive its token. Open a new session." };
  return Response.json({ jsonrpc: "2.0", id: null, error }, { status: 404 });
}

function pause(core: Core, { id, version, pausedUntil }: ConnectionRow): Promise<boolean> {
  return core.store.connections.update({ id, version, pausedUntil }, { pausedUntil: core.now() + PAUSE_MS });
}
