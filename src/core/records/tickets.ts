import { fingerprint, randomToken } from "../../crypto/tokens.ts";
import { VaultError } from "../../errors.ts";
import { type Owner, ownerOf } from "../../owner.ts";
import type { TicketRow } from "../../store/tickets.ts";
import { MINUTE } from "../../time.ts";
import { openIfIntact, type Storage, sealRow } from "./sealing.ts";

export interface Ticket<Content> {
  id: string;
  owner: Owner;
  content: Content;
  expiresAt: number;
}

const LIMIT_WINDOW_MS = 10 * MINUTE;

/**
 * One kind of short-lived record, found by a secret of which only the hash is stored. Its content is sealed to that
 * hash and to its owner, and so is its expiry: writing to the database can neither mint one nor prolong it.
 */
export class Tickets<Content> {
  readonly kind: string;
  readonly lifeMs: number;
  readonly #limit: number | undefined;

  /** `limit` is how many one owner may be issued in ten minutes. */
  constructor(kind: string, { lifeMs, limit }: { lifeMs: number; limit?: number }) {
    this.kind = kind;
    this.lifeMs = lifeMs;
    this.#limit = limit;
  }

  /** Stores a ticket and gives its secret. Throws `rate_limited`. */
  async issue(core: Storage, owner: Owner, content: Content, lifeMs = this.lifeMs): Promise<string> {
    const { tickets } = core.store;
    if (this.#limit && (await tickets.countSince(owner, this.kind, core.now() - LIMIT_WINDOW_MS)) >= this.#limit) {
      throw new VaultError("rate_limited", "There have been too many attempts to connect. Try again in ten minutes.");
    }
    const secret = randomToken();
    await tickets.add(this.row(core, owner, content, secret, lifeMs));
    return secret;
  }

  /** Stores a ticket under a secret of the caller's choice, in place of any other. */
  async put(core: Storage, owner: Owner, content: Content, secret: string): Promise<void> {
    const row = this.row(core, owner, content, secret);
    await core.store.atomically(async ({ tickets }) => {
      await tickets.consume(row.id);
      await tickets.add(row);
      return true;
    });
  }

  /** A row for a caller that stores it inside its own transaction. */
  row(core: Storage, owner: Owner, content: Content, secret: string, lifeMs = this.lifeMs): TicketRow {
    const createdAt = core.now();
    const expiresAt = createdAt + lifeMs;
    const row = { id: fingerprint(this.kind, secret), ...ownerOf(owner), kind: this.kind, createdAt, expiresAt };
    return { ...row, ...sealRow(core, "ticket", row, { content, expiresAt }) };
  }

  /** Looks without using the ticket up. A transaction passes its own `table`. */
  async read(
    core: Storage,
    secret: string | undefined,
    table = core.store.tickets,
  ): Promise<Ticket<Content> | undefined> {
    const row = secret ? await table.byId(fingerprint(this.kind, secret)) : undefined;
    return row && this.#open(core, row);
  }

  /** Gives the ticket to exactly one caller, on any instance. */
  async take(core: Storage, secret: string | undefined): Promise<Ticket<Content> | undefined> {
    const ticket = await this.read(core, secret);
    return ticket && (await core.store.tickets.consume(ticket.id)) ? ticket : undefined;
  }

  /** An owner's live tickets, or a whole tenant's, oldest first. */
  async list(core: Storage, owner: { tenantId: string; userId?: string }): Promise<Ticket<Content>[]> {
    const rows = await core.store.tickets.list(owner, this.kind, core.now());
    return rows.flatMap((row) => this.#open(core, row) ?? []);
  }

  #open(core: Storage, row: TicketRow): Ticket<Content> | undefined {
    const record = openIfIntact<{ content: Content; expiresAt: number }>(core, "ticket", row);
    if (!record || row.kind !== this.kind || record.expiresAt <= core.now()) return undefined;
    return { id: row.id, owner: ownerOf(row), ...record };
  }
}
