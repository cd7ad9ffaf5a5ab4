import { setImmediate as nextTurn } from "node:timers/promises";
import { loggable } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import type { ConnectionRow } from "../../store/connections.ts";
import type { NewAuditRow } from "../../store/database.ts";
import type { Store } from "../../store/store.ts";
import { MINUTE, SECOND } from "../../time.ts";
import { withoutErased } from "./erasures.ts";
import { Uses } from "./uses.ts";

export const AUDIT_ACTIONS = [
  "connected",
  "connect_failed",
  "refused",
  "used",
  "call",
  "call_ended",
  "call_approved",
  "call_denied",
  "approval_ended",
  "proposal_ended",
  "allowance_given",
  "allowance_withdrawn",
  "refreshed",
  "refresh_failed",
  "grant_dead",
  "token_rejected",
  "operator_fault",
  "provider_refused",
  "disconnected",
  "revoked",
  "revocation_failed",
  "revocation_skipped",
  "browsers_forgotten",
  "installed",
  "uninstalled",
  "suspended",
  "restored",
  "moved",
  "admin_reauth",
  "admin_revoke",
  "admin_share",
  "admin_reinstall",
  "paused",
  "unpaused",
  "api_key_created",
  "api_key_revoked",
  "keys_rotated",
  "backup_restored",
  "erased",
] as const;
type Action = (typeof AUDIT_ACTIONS)[number];

/** Who and what an event concerns. A whole row will do: only these fields are taken. */
export interface Subject {
  tenantId: string;
  userId?: string;
  provider?: string;
}

/** Never a query, a body or a token. */
export interface CallDetails {
  /** The same in a write's `call` and its `call_ended`. */
  id?: string;
  method?: string;
  /** Another method that the call names, which its server may go by. */
  override?: string;
  /** Below the API's address, decoded once. */
  path?: string;
  tool?: string;
  /** The provider's ID for the account. */
  account?: string;
  delegationId?: string;
  channelId?: string;
  threadId?: string;
  requestId?: string;
  policy?: "allow" | "ask" | "deny" | "failed";
  approval?: "card" | "allowance";
  approvedBy?: string;
  proposalId?: string;
  /** `failed`: the provider has not acted on it. */
  outcome?: "sent" | "failed" | "outcome_unknown";
  /** The provider's HTTP status. */
  status?: number;
}

export interface Particulars {
  call?: CallDetails;
  /** A person's ID, `key:<id>`, `cli`, `upkeep`, `slack` or `job`. */
  actor?: string;
  /** A short word of ours. Never outside text, a secret or a looked-up address. */
  detail?: string;
  count?: number;
  /** Default: now. */
  at?: number;
  /** The logger of the request that caused the event. */
  log?: Logger;
}

/** SQLite answers without yielding, so requests get a turn of the event loop between batches. */
const BATCH = 500;
/** Events wait in memory through a database outage, up to this many. The log has them all regardless. */
const MAX_BACKLOG = 10_000;

/** Records events at once, and counts use in memory. "Last used" is written every minute. */
export class Audit {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #now: () => number;
  readonly #tell: ((event: NewAuditRow) => void) | undefined;
  readonly #timer = setInterval(() => this.flush("due"), MINUTE).unref();
  readonly #backlog: NewAuditRow[] = [];
  readonly #uses = new Uses();
  readonly #usedConnections = new Set<string>();
  readonly #usedKeys = new Set<string>();
  #writing = Promise.resolve();
  #isQueued = false;
  #batchTimer: NodeJS.Timeout | undefined;

  constructor(store: Store, log: Logger, now: () => number, tell?: (event: NewAuditRow) => void) {
    this.#tell = tell;
    this.#store = store;
    this.#log = log;
    this.#now = now;
  }

  /** Never throws and never waits: trouble with the audit must not undo what it records. */
  record(action: Action, subject: Subject, more: Particulars = {}): void {
    const row = this.#rowOf(action, subject, more);
    this.announce(row, more);
    // Reads are many, and must not crowd the rest out during an outage.
    const isRead = action === "call";
    if (this.#backlog.length < (isRead ? MAX_BACKLOG / 2 : MAX_BACKLOG)) this.#backlog.push(row);
    if (!isRead || this.#backlog.length === BATCH) this.#startWriting();
    else this.#batchTimer ??= setTimeout(() => this.#startWriting(), SECOND).unref();
  }

  /** For what must not happen unrecorded: resolves once the event is committed. Throws `store_unavailable`. */
  async recordDurably(action: Action, subject: Subject, more: Particulars): Promise<void> {
    const row = this.#rowOf(action, subject, more);
    await this.#store.addAuditEvents([row]);
    this.announce(row, more);
  }

  /** Logs, and tells the hook of, an event that is stored already or is about to be. */
  announce(row: NewAuditRow, { log = this.#log, call }: Particulars = {}): void {
    const { action } = row;
    const level = action === "operator_fault" ? "error" : /failed|refused|rejected|dead/.test(action) ? "warn" : "info";
    // A path may name a customer, and a log is out of an erasure's reach.
    const brief = call && { id: call.id, proposalId: call.proposalId, method: call.method, status: call.status };
    const fields = Object.entries({ ...row, at: undefined, call: brief }).filter(([, value]) => value !== undefined);
    log[level](Object.fromEntries(fields), action);
    this.#tell?.(row);
  }

  countUse(row: ConnectionRow, actor: string): void {
    this.#uses.count(row, actor, this.#now());
    this.#usedConnections.add(row.id);
  }

  countKeyUse(apiKeyId: string): void {
    this.#usedKeys.add(apiKeyId);
  }

  /** When a connection was last used, counting use that this instance has yet to write. */
  lastUse(row: ConnectionRow): number {
    return this.#usedConnections.has(row.id) ? this.#now() : row.lastUsedAt;
  }

  /** Resolves once the events recorded so far have been written, or put off. */
  settled(): Promise<void> {
    if (this.#batchTimer) this.#startWriting();
    return this.#writing;
  }

  /** Writes what is held in memory. With `due`, counts that are still being summed stay. Never rejects. */
  flush(which: "all" | "due" = "all"): Promise<void> {
    return this.#inTurn(async () => {
      const now = this.#now();
      await emptyInBatches(this.#usedConnections, BATCH, (ids) => this.#store.connections.markUsed(ids, now));
      await emptyInBatches(this.#usedKeys, 1, ([id]) => this.#store.apiKeys.update({ id }, { lastUsedAt: now }));
      for (const use of this.#uses.take(now, which === "all")) {
        this.#backlog.push(use);
        this.#tell?.(use);
      }
      await this.#writeBacklog();
    });
  }

  close(): Promise<void> {
    clearTimeout(this.#batchTimer);
    clearInterval(this.#timer);
    return this.flush();
  }

  #rowOf(action: Action, { tenantId, userId, provider }: Subject, more: Particulars): NewAuditRow {
    const { actor, detail, count, call, at = this.#now() } = more;
    return { action, tenantId, userId, provider, actor, detail, count, call: call && JSON.stringify(call), at };
  }

  #startWriting(): void {
    clearTimeout(this.#batchTimer);
    this.#batchTimer = undefined;
    if (this.#isQueued) return;
    this.#isQueued = true;
    void this.#inTurn(() => {
      this.#isQueued = false;
      return this.#writeBacklog();
    });
  }

  async #writeBacklog(): Promise<void> {
    while (this.#backlog.length > 0) {
      const batch = this.#backlog.slice(0, BATCH);
      await this.#store.addAuditEvents(await withoutErased(this.#store, batch));
      this.#backlog.splice(0, batch.length);
      if (this.#backlog.length > 0) await nextTurn();
    }
  }

  #inTurn(write: () => Promise<void>): Promise<void> {
    this.#writing = this.#writing
      .then(write)
      .catch((error) => this.#log.warn(loggable(error), "audit write postponed"));
    return this.#writing;
  }
}

async function emptyInBatches(
  ids: Set<string>,
  size: number,
  write: (ids: string[]) => Promise<unknown>,
): Promise<void> {
  const all = [...ids];
  for (let at = 0; at < all.length; at += size) {
    const batch = all.slice(at, at + size);
    await write(batch);
    for (const id of batch) ids.delete(id);
    await nextTurn();
  }
}
