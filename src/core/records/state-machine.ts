// Tickets that have a state. The state is sealed, so writing to the database cannot change it, and each transition is
// one update that applies only while the row still holds the bytes that were read.

import { fingerprint } from "../../crypto/tokens.ts";
import { type Owner, ownerOf } from "../../owner.ts";
import type { FoundTicket } from "../../store/database.ts";
import type { TicketRow } from "../../store/tickets.ts";
import { type Keys, openIfIntact, type Storage, sealRow } from "./sealing.ts";

export interface Rules<Content, Event> {
  /** Undefined where the event changes nothing. */
  next(content: Content, event: Event, now: number): Content | undefined;
  /** When an instance must next look at the row, if ever, and when it may be deleted. */
  schedule(content: Content, now: number): { dueAt: number | null; expiresAt: number };
}

export interface Stored<Content> {
  id: string;
  owner: Owner;
  content: Content;
  sealed: TicketRow["sealed"];
  /** What it held before, if the event that was applied changed it. */
  before?: Content;
}

/** As a `dueAt`, it asks whichever process holds the row to look at it now. */
export const SIGNALLED = 0;

export class StateMachine<Content, Event> {
  readonly kind: string;
  readonly #rules: Rules<Content, Event>;

  constructor(kind: string, rules: Rules<Content, Event>) {
    this.kind = kind;
    this.#rules = rules;
  }

  idOf(...key: string[]): string {
    return fingerprint(this.kind, ...key);
  }

  /** What an event would make of `content`, with nothing stored. */
  after(content: Content, event: Event, now: number): Content {
    return this.#rules.next(content, event, now) ?? content;
  }

  /** Undefined if the ID is taken. */
  async add(db: Storage, id: string, owner: Owner, content: Content): Promise<Stored<Content> | undefined> {
    const row = { id, ...ownerOf(owner), kind: this.kind, createdAt: db.now(), ...this.#seal(db, id, owner, content) };
    return (await db.store.tickets.addIfAbsent(row)) ? { id, owner, content, sealed: row.sealed } : undefined;
  }

  async get(db: Storage, id: string): Promise<Stored<Content> | undefined> {
    const row = await db.store.tickets.byId(id);
    return row && this.open(db, row);
  }

  /** Oldest first. `open` leaves out those that no instance has to look at again. */
  async list(db: Storage, owner: Partial<Owner>, which: "open" | "all" = "open"): Promise<Stored<Content>[]> {
    const rows = await db.store.tickets.list(owner, this.kind, db.now(), which === "open");
    return rows.flatMap((row) => this.open(db, row) ?? []);
  }

  /**
   * Applies an event to the row as it is now, and gives what it then holds. Undefined if the row is gone. With
   * `ifUnchanged`, it is also undefined if the row has been written since `read`.
   */
  async apply(
    db: Storage,
    read: Stored<Content> | undefined,
    event: Event,
    { signal = false, ifUnchanged = false } = {},
  ): Promise<Stored<Content> | undefined> {
    if (!read) return undefined;
    const { id, owner, sealed } = read;
    const content = this.#rules.next(read.content, event, db.now());
    if (content) {
      const data = { ...this.#seal(db, id, owner, content), ...(signal && { dueAt: SIGNALLED }) };
      const isApplied = await db.store.tickets.update({ id, sealed }, data);
      if (isApplied) return { id, owner, content, sealed: data.sealed, before: read.content };
    }
    if (ifUnchanged) return undefined;
    const current = await this.get(db, id);
    return content || !isSameVersion(current, read) ? this.apply(db, current, event, { signal }) : current;
  }

  /** For a row that is on its way into the database. */
  rewrite(keys: Keys, row: TicketRow, event: Event): TicketRow {
    const read = this.open(keys, row);
    const content = read && this.#rules.next(read.content, event, keys.now());
    return content ? { ...row, ...this.#seal(keys, row.id, row, content) } : row;
  }

  /** Runs `work` in a transaction, in turn with all others for this owner on any instance, so that a limit holds. */
  async inTurn<T>(db: Storage, owner: Owner, work: (db: Storage) => Promise<T>): Promise<T | undefined> {
    let result: T | undefined;
    const isCommitted = await db.store.atomically(async (tables) => {
      await tables.tickets.lock(this.idOf(owner.tenantId, owner.userId));
      result = await work({ keyring: db.keyring, now: db.now, log: db.log, store: { ...db.store, ...tables } });
      return true;
    });
    return isCommitted ? result : undefined;
  }

  #seal(db: Keys, id: string, { tenantId, userId }: Owner, content: Content) {
    const { dueAt, expiresAt } = this.#rules.schedule(content, db.now());
    const record = sealRow(db, "ticket", { id, tenantId, userId, kind: this.kind }, { content, expiresAt });
    return { dueAt, expiresAt, ...record };
  }

  open(db: Keys, row: FoundTicket): Stored<Content> | undefined {
    const record = openIfIntact<{ content: Content; expiresAt: number }>(db, "ticket", row);
    if (!record || row.kind !== this.kind || record.expiresAt <= db.now()) return undefined;
    return { id: row.id, owner: ownerOf(row), content: record.content, sealed: row.sealed };
  }
}

/** Each write seals anew, with a new salt, so equal bytes mean that nothing has happened in between. */
export function isSameVersion(a: { sealed: Uint8Array } | undefined, b: { sealed: Uint8Array }): boolean {
  return a !== undefined && Buffer.compare(a.sealed, b.sealed) === 0;
}
