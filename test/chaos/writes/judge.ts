// Explains each write as it reaches the provider, from what people have asked, seen and pressed until then. It reads no
// record of the vault's, and no clock.
import { userIdOf, type Write } from "../../stand-ins/salesforce/rest.ts";
import { Findings, Tally, table } from "../report.ts";

export const REASONS = {
  allowed: "the policy allows it",
  approved: "its card was approved",
  again: "its card was approved, and the call made again",
  allowance: "an allowance covers it",
  proposal: "its proposal was approved",
};

/** One person in one thread. */
export interface Thread {
  userId: string;
  ts: string;
  accounts: Accounts;
  /** The cards on which they pressed "Allow in this thread". */
  allowances: Card[];
}

export interface Accounts {
  /** Every account that they have consented as. */
  own: Set<string>;
  /** Those that they were told are connected, oldest first. Each has replaced the ones before it. */
  confirmed: string[];
}

export interface Call {
  thread: Thread;
  policy: "allow" | "deny" | "ask" | "remember";
  method: string;
  path: string;
  body: string;
  isProposal: boolean;
  /** How many requests have asked for it. A request that is delivered again is still one. */
  asked: number;
  /** The accounts that had been replaced when it was first asked for. */
  replaced: string[];
  /** Its caller has said that it gave up, and it has not been asked for since. */
  isAbandoned: boolean;
  cards: Card[];
  /** The account of each write. */
  writes: string[];
}

/** A card that showed this very call: its method, address and bytes. */
export interface Card {
  call: Call;
  account: string;
  /** Its person said yes, and had not replaced the account by then. */
  isApproved: boolean;
  /** It has since said that nothing was sent. */
  isVoid: boolean;
}

/** As `bolt-vault audit` prints it. */
export interface AuditEvent {
  action: string;
  userId: string;
  actor: string;
  call: Record<string, string>;
}

const SHOWN = 5;

export class Judge extends Findings {
  readonly explained = new Tally();
  readonly unexplained = new Tally();
  /** What the people did, to show that the run tried it. */
  readonly acts = new Tally();
  /** By what an audit event must say, how many writes there were. */
  readonly #ledger = new Tally();
  readonly #calls = new Map<string, Call>();
  #audited = 0;
  writes = 0;

  expect(call: Call): void {
    this.#calls.set(`${call.method} ${call.path}\n${call.body}`, call);
  }

  callOf({ method, path, body }: Omit<Write, "account">): Call | undefined {
    return this.#calls.get(`${method} ${path}\n${body}`);
  }

  /** The provider has acted on this. */
  see(write: Write): void {
    this.writes++;
    const { account } = write;
    const call = this.callOf(write);
    if (!call) {
      this.#fail("nobody asked for these bytes at this address", write);
      return;
    }
    call.writes.push(account);
    const { userId, ts } = call.thread;
    const approver = call.policy === "allow" && !call.isProposal ? undefined : userId;
    this.#ledger.add(JSON.stringify([userId, userId, approver, userIdOf(account), ts, call.method, call.path]));
    const fault = faultOf(call, account);
    if (fault) this.#fail(fault, write, call);
    else this.explained.add(reasonFor(call, account));
  }

  /** The card now says that nothing was sent, which must be true. */
  void(card: Card): void {
    const { call, account } = card;
    const wasPaidFor = isPaidFor(call, account);
    card.isVoid = true;
    if (wasPaidFor && !isPaidFor(call, account)) this.#fail("its card says that it was not sent", { account }, call);
  }

  /** Each write needs an event of its own, which no later one says was not acted on. */
  compare(events: AuditEvent[]): void {
    const failed = new Set(events.flatMap(({ call }) => (call.outcome === "failed" ? call.id : [])));
    const recorded = new Tally();
    for (const { action, userId, actor, call } of events) {
      if (action !== "call" || failed.has(call.id)) continue;
      const account = call.account?.split("/").at(-1);
      recorded.add(JSON.stringify([userId, actor, call.approvedBy, account, call.threadId, call.method, call.path]));
    }
    let shown = 0;
    for (const [write, count] of this.#ledger) {
      const audited = Math.min(count, recorded.get(write) ?? 0);
      this.#audited += audited;
      if (audited < count && shown++ < SHOWN) console.log(`The audit has ${audited} of ${count} writes like ${write}`);
    }
  }

  get passed(): boolean {
    return this.unexplained.size === 0 && this.#audited === this.writes && this.problems.size === 0;
  }

  toString(): string {
    return [
      table(`Writes in the ledger: ${this.writes}`, [...this.explained].sort()),
      table("What people did", [...this.acts].sort()),
      table("Faults injected", [...this.faults].sort()),
      table(`Writes unexplained: ${this.unexplained.total}`, [...this.unexplained]),
      `Writes with no audit event: ${this.writes - this.#audited}`,
      table(`Other problems: ${this.problems.total}`, [...this.problems]),
    ].join("\n");
  }

  #fail(fault: string, write: Partial<Write>, call?: Call): void {
    this.unexplained.add(fault);
    if (this.unexplained.total > SHOWN) return;
    const evidence = JSON.stringify(call ?? write, (name, value) => (name === "call" ? undefined : value));
    console.log(`${Math.round(performance.now())} ms, a write as ${write.account}: ${fault}\n${evidence}`);
  }
}

function faultOf(call: Call, account: string): string | undefined {
  if (call.policy === "deny") return "the policy denies it";
  if (!call.thread.accounts.own.has(account)) return "sent as someone else";
  if (call.replaced.includes(account)) return "sent as an account that had been replaced";
  if (call.writes.length > call.asked) return "sent more often than it was asked for";
  if (call.isAbandoned) return "sent after its caller had given up";
  return isPaidFor(call, account) ? undefined : "sent without an approval of its own, for that account";
}

function reasonFor(call: Call, account: string): string {
  if (call.isProposal) return REASONS.proposal;
  if (call.policy === "allow") return REASONS.allowed;
  if (approvals(call, account) === 0) return REASONS.allowance;
  return call.asked > 1 ? REASONS.again : REASONS.approved;
}

function isPaidFor(call: Call, account: string): boolean {
  const { policy, isProposal, thread, method, path, writes } = call;
  const covers = (card: Card) => card.account === account && card.call.method === method && card.call.path === path;
  if (!isProposal && (policy === "allow" || thread.allowances.some(covers))) return true;
  return writes.filter((each) => each === account).length <= approvals(call, account);
}

function approvals({ cards }: Call, account: string): number {
  return cards.filter((card) => card.isApproved && !card.isVoid && card.account === account).length;
}
