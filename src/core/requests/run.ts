// One run of a request, in this process. It keeps what it knows in memory, and reports all of that to the request's row
// whenever it changes. A request gets a row only if it may be delivered again, or has to wait.

import { randomUUID } from "node:crypto";
import { fingerprint } from "../../crypto/tokens.ts";
import { hasCode, VaultError } from "../../errors.ts";
import type { Person } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { Conversation } from "../notices.ts";
import type { Storage } from "../records/sealing.ts";
import type { Stored } from "../records/state-machine.ts";
import type { Wait } from "../signals.ts";
import { makeRoom, tellIfDropped } from "./dropping.ts";
import { hasHolder, isOpen, RESUME_WITHIN_MS, type Report, type Request, requests } from "./request-rules.ts";

/** A request as an adapter hands it in. */
export interface Incoming {
  /** Whoever asked, or `TEAM` where nobody did. */
  person: Person;
  listener: string;
  /** Equal for two deliveries of one thing, on a platform that may deliver it again. */
  dedupeKey?: string;
  /** Equal for two requests that ask the same thing. */
  subject(): string;
  conversation: Conversation;
  payload: unknown;
}

export class Run {
  readonly core: Core;
  readonly incoming: Incoming;
  hasEnded = false;
  /** A shutdown has left the request to another process, so this run has nothing more to say. */
  isHandedOver = false;
  /** Its row has been deleted, as when its person is erased. */
  isGone = false;
  /** Called whenever it begins to wait for a person, or delegates. */
  onWait: (() => void) | undefined;
  /** By provider, with the wait in place if there is one. */
  readonly #waits = new Map<string, Wait | undefined>();
  #row: Stored<Request> | undefined;
  #claim: string | undefined;
  #writes = 0;
  #until = 0;
  #order = 0;
  #isLost = false;
  #isForsworn = false;
  /** The row may not say what this run knows. */
  #unreported = 0;
  #reporting: Promise<unknown> = Promise.resolve();
  #letGo: (() => void) | undefined;

  /** `claimed` is the row of a request that is being run again. */
  constructor(core: Core, incoming: Incoming, claimed?: Stored<Request>) {
    this.core = core;
    this.incoming = incoming;
    if (!claimed) return;
    this.#claim = claimed.content.claim;
    this.#until = claimed.content.until;
    this.#see(claimed);
  }

  /** Names this run in what it leaves behind, such as approvals. */
  get claim(): string {
    this.#claim ??= randomUUID();
    return this.#claim;
  }

  get subject(): string {
    const { listener, subject } = this.incoming;
    return this.#row?.content.subject ?? subjectFor(listener, subject());
  }

  /** Another run has the request. */
  get isSuperseded(): boolean {
    return this.#isLost || (this.#row !== undefined && this.#row.content.claim !== this.claim);
  }

  get isWithdrawn(): boolean {
    return this.#row?.content.state === "withdrawn";
  }

  get isWithdrawnBySender(): boolean {
    return this.isWithdrawn && !this.#isForsworn;
  }

  get mayRunAgain(): boolean {
    return this.#writes === 0 && !this.#isForsworn;
  }

  /** Whether connecting would make it go on, in place or in another run. */
  get isWaiting(): boolean {
    return this.#row !== undefined && this.#row.content.waitsFor.length > 0;
  }

  /** The request's row, if another run was at work on it. */
  get runningElsewhere(): Stored<Request> | undefined {
    return this.isSuperseded && this.#row?.content.state === "running" ? this.#row : undefined;
  }

  /**
   * For a request that may be delivered again: stores it. False if it has been, and then this run must not begin.
   * Inside another request's rerun, one that has only read does begin again.
   */
  async begin(isInRerun = false): Promise<boolean> {
    // With the database away it runs all the same, and must get its row before it writes.
    await this.#report().catch((error) => hasCode(error, "store_unavailable") || Promise.reject(error));
    if (isInRerun && this.#row?.content.state === "answered" && !this.#row.content.hasWritten) {
      await this.#forget(this.#row);
      return this.begin();
    }
    // The platform may have sent it again because the first run died, which a signal finds out.
    if (this.runningElsewhere) await this.core.store.tickets.signal(this.runningElsewhere);
    return !this.isSuperseded;
  }

  /** Resolves once no other run can begin. Undefined if that takes no query. */
  noteWrite(): Promise<void> | undefined {
    this.#writes++;
    const stored = this.#row?.content;
    const isSafe = stored ? stored.hasWritten || stored.state === "answered" : this.incoming.dedupeKey === undefined;
    return isSafe && this.#unreported === 0 ? undefined : this.#report();
  }

  /** For a write that turned out not to have left, or that was turned down for its token. */
  retractWrite(): void {
    this.#writes--;
    if (this.#writes === 0 && this.#row) this.#reportSoon();
  }

  /** Makes the request wait for any of these providers. True if it may do so in place, by `wait`. */
  async waitFor(providers: string[], wait?: Wait): Promise<boolean> {
    if (this.#isForsworn) return false;
    const { person } = this.incoming;
    this.#until = this.core.now() + RESUME_WITHIN_MS;
    let isHeld = false;
    await this.#report(async (db) => {
      const room = await makeRoom(db, person, this.#id(), this.subject, wait !== undefined);
      [isHeld, this.#order] = [room.mayHold, room.order];
      for (const provider of providers) this.#waits.set(provider, isHeld ? wait : undefined);
      return room.displaced;
    });
    return isHeld;
  }

  /** The wait in place has ended, and the request may still be run again. */
  release(provider: string): Promise<void> {
    if (this.#waits.has(provider)) this.#waits.set(provider, undefined);
    return this.#report();
  }

  /** It no longer waits for this provider. Throws `request_resumed` if another run has gone on in its place. */
  async goOn(provider: string): Promise<void> {
    if (this.#waits.delete(provider) || (this.#unreported > 0 && this.#row)) await this.#report();
    if (this.isSuperseded) throw resumedElsewhere();
  }

  /** A request must not wait for a prompt that was never shown. Never rejects, since its end is reported in any case. */
  async stopWaiting(providers: string[]): Promise<void> {
    await Promise.allSettled(providers.map((provider) => this.goOn(provider)));
  }

  /** Learns at once what a signal would soon tell it, such as that the request was withdrawn. */
  async refresh(): Promise<void> {
    if (this.#row) await this.#report();
  }

  /** The listener's own word that the request must not run again. */
  async withdraw(): Promise<void> {
    this.#isForsworn = true;
    await this.#reporting;
    if (this.#row && !this.isSuperseded) this.#see(await requests.apply(this.core, this.#row, { type: "withdrawn" }));
  }

  /** A run that `hasFailed` before it wrote leaves no row, so that the platform's next delivery runs. */
  end(hasFailed = false): void {
    this.hasEnded = true;
    const row = this.#row;
    const isForgotten = hasFailed && this.mayRunAgain && row?.content.state === "running" && !this.isSuperseded;
    if (isForgotten) void this.core.work.attempt("ending a request", () => this.#forget(row));
    else if (this.#letGo || this.#unreported > 0) this.#reportSoon();
  }

  /** Deletes the row, unless it has changed. A write that is still to come must then get one anew. */
  #forget(row: Stored<Request>): Promise<unknown> {
    const forgetting = this.#reporting.then(() => {
      this.#row = this.#letGo = void this.#letGo?.();
      return this.core.store.sealed.remove("ticket", row);
    });
    this.#reporting = forgetting.catch(() => {});
    return forgetting;
  }

  #id(): string {
    const { person, listener, dedupeKey } = this.incoming;
    return this.#row?.id ?? requests.idOf(person.tenantId, listener, dedupeKey ?? this.claim);
  }

  #reportSoon(): void {
    const { work, log } = this.core;
    void work.attempt("recording a request", () => work.persist(log, () => this.#report(), "a request's state"));
  }

  /** One at a time, each with what is known when its turn comes. `first` shares its transaction. */
  #report(first?: (db: Storage) => Promise<Stored<Request>[]>): Promise<void> {
    const { core } = this;
    const turn = ++this.#unreported;
    const reporting = this.#reporting.then(async () => {
      const wasPromised = this.isWaiting;
      const [displaced, row] = first
        ? ((await requests.inTurn(
            core,
            this.incoming.person,
            async (db) => [await first(db), await this.#write(db)] as const,
          )) ?? [])
        : [[], await this.#write(core)];
      if (this.#unreported === turn) this.#unreported = 0;
      this.#isLost ||= !row && !this.#row;
      this.#see(row);
      for (const other of displaced ?? []) tellIfDropped(core, other);
      if (row && wasPromised) tellIfDropped(core, row);
    });
    this.#reporting = reporting.catch(() => {});
    return reporting;
  }

  async #write(db: Storage): Promise<Stored<Request> | undefined> {
    const { person, listener, conversation, payload } = this.incoming;
    this.#until ||= db.now() + RESUME_WITHIN_MS;
    const report: Report = {
      claim: this.claim,
      hasWritten: this.#writes > 0,
      waitsFor: [...this.#waits.keys()],
      isHeld: [...this.#waits.values()].some(Boolean),
      until: this.#until,
      order: this.#order,
      payload,
      hasEnded: this.hasEnded,
    };
    const event = { type: "reported" as const, ...report };
    if (this.#row) return requests.apply(db, this.#row, event);
    const { subject } = this;
    const about = { listener, subject, teamId: person.teamId, conversation };
    const request = requests.after(
      { state: "running", connected: [], lapses: 0, ...about, ...report },
      event,
      db.now(),
    );
    // An earlier try may have been stored although it failed.
    return (
      (await requests.add(db, this.#id(), person, request)) ??
      requests.apply(db, await requests.get(db, this.#id()), event)
    );
  }

  /** Takes in the row as it is now. One that is gone, as after an erasure, counts as withdrawn. */
  #see(row: Stored<Request> | undefined): void {
    const gone = this.#row && { ...this.#row, content: requests.after(this.#row.content, { type: "withdrawn" }, 0) };
    this.isGone = !row && gone !== undefined;
    this.#row = row ?? gone;
    const request = this.isSuperseded ? undefined : this.#row?.content;
    for (const [provider, wait] of this.#waits) {
      if (request && isOpen(request) && !(request.isHeld && request.connected.includes(provider))) continue;
      wait?.end("woken");
      this.#waits.delete(provider);
      // A woken turn reports that it goes on.
      if (request?.isHeld && wait) this.#unreported++;
      else if (request?.isHeld) this.#reportSoon();
    }
    if (request && hasHolder(request)) this.#letGo ??= this.core.signals.hold(this.#id(), () => this.#report());
    else this.#letGo = void this.#letGo?.();
  }
}

export function subjectFor(listener: string, subject: string): string {
  return fingerprint("subject", listener, subject);
}

export function resumedElsewhere(): VaultError {
  return new VaultError("request_resumed", "This request has been run again since, so nothing more was sent for it.");
}
