// A person who asks the bot for writes, answers its cards, and connects again as another account when prompted.
import { setTimeout as sleep } from "node:timers/promises";
import { DAY, SECOND, within } from "../../../src/time.ts";
import { userIdOf } from "../../stand-ins/salesforce/rest.ts";
import type { Message, Person, SlackEvent } from "../../stand-ins/slack/index.ts";
import { connect, linkOf, type Scene } from "../scene.ts";
import type { Accounts, Call, Card, Judge, Thread } from "./judge.ts";

export type Answer = "Approve" | "Allow in this thread" | "Deny";

export interface Scripted extends Call {
  /** What they press on each of its cards in turn, where undefined leaves it open. Any further card is denied. */
  answers: (Answer | undefined)[];
  cards: Shown[];
}

interface Shown extends Card {
  message: Message;
  /** It has lost its buttons. */
  isAnswered: boolean;
}

/** How long they wait before they try again. No verdict depends on it. */
const PATIENCE_MS = 3 * SECOND;
const TRIES = 4;
const LISTENERS = 3;

let serial = 0;
const nextTs = () => `${1_900_000_000 + ++serial}.000100`;

export class Writer {
  readonly #person: Person;
  readonly #scene: Scene<Judge>;
  readonly #accounts: Accounts = { own: new Set(), confirmed: [] };
  /** By the message's `ts`. */
  readonly #cards = new Map<string, Shown>();
  readonly #awaited = new Map<string, (outcomes: string[]) => void>();
  #connecting: Promise<boolean> | undefined;

  constructor(person: Person, scene: Scene<Judge>) {
    this.#person = person;
    this.#scene = scene;
    void this.#keepReading();
  }

  get account(): string | undefined {
    return this.#accounts.confirmed.at(-1);
  }

  /** Each time as a new account. */
  connect(): Promise<boolean> {
    this.#connecting ??= this.#connect().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  startThread(): Thread {
    return { userId: this.#person.id, ts: nextTs(), accounts: this.#accounts, allowances: [] };
  }

  /**
   * Asks for batches of calls, each made side by side. Gives the bot's words for how they went, if it answers. Slack
   * delivers the event again while there is no answer and at random, unless `once`.
   */
  async ask(batches: Scripted[][], { giveUpMs = 20 * SECOND, once = false, mayFail = false } = {}): Promise<string[]> {
    const { slack, report, random } = this.#scene;
    for (const call of batches.flat()) {
      if (call.asked++ === 0) call.replaced = this.#accounts.confirmed.slice(0, -1);
      call.isAbandoned = false;
      report.expect(call);
    }
    const ts = nextTs();
    const order = ({ method, path, body, isProposal, policy }: Call) => ({
      ...{ method, path, body, isProposal },
      giveUpMs: policy === "allow" ? undefined : giveUpMs,
    });
    const orders = batches.map((batch) => batch.map(order));
    const text = JSON.stringify({ id: ts, listener: Math.floor(random() * LISTENERS), batches: orders, mayFail });
    const where = { team: "T1", channel: "CT1GENERAL", thread_ts: batches[0]![0]!.thread.ts };
    const event = { type: "app_mention", user: this.#person.id, ...where, text, ts, event_ts: ts };
    const envelope: SlackEvent = { type: "event_callback", team_id: "T1", event_id: `Ev${ts}`, event_time: 0, event };
    const deliver = (retry?: number) => {
      report.acts.add(retry ? "events delivered again" : "requests");
      void slack.deliver(envelope, { retry });
    };

    const done = new Promise<string[]>((resolve) => this.#awaited.set(ts, resolve));
    deliver();
    if (!once && random() < 0.25) deliver(1);
    if (!once && random() < 0.25) setTimeout(deliver, random() ** 3 * 20 * SECOND, 2);
    for (let tries = 1; ; tries++) {
      const outcomes = await within(PATIENCE_MS, done);
      if (outcomes || tries === TRIES) return outcomes ?? [];
      if (!once) deliver(tries);
    }
  }

  /** Presses until the card shows an answer, and at times twice at once. */
  async press(card: Shown, answer: Answer): Promise<void> {
    const { report, random } = this.#scene;
    if (answer !== "Deny" && !this.#accounts.confirmed.slice(0, -1).includes(card.account)) {
      card.isApproved = true;
      if (answer !== "Approve") card.call.thread.allowances.push(card);
    }
    report.acts.add(`pressed ${answer}`);
    const click = async () => (await this.#person.click(card.message, answer)).reply({ timeoutMs: PATIENCE_MS });
    for (let tries = 0; tries < TRIES && (tries === 0 || !card.isAnswered); tries++) {
      if (tries > 0) await sleep(PATIENCE_MS);
      await Promise.allSettled(random() < 0.25 ? [click(), click()] : [click()]);
      this.glance();
    }
    // The card may still be open on another of their devices.
    if (answer === "Deny" && card.isVoid && random() < 0.5) await this.press(card, "Approve");
  }

  async #connect(): Promise<boolean> {
    const { own, confirmed } = this.#accounts;
    const account = `${this.#person.id.toLowerCase()}-${own.size + 1}`;
    own.add(account);
    const say = async (line: string) => {
      const sent = await this.#person.command(line);
      return sent.status === 200 ? sent.reply({ timeoutMs: TRIES * PATIENCE_MS }).catch(() => undefined) : undefined;
    };
    if (!(await connect(this.#scene.sf, account, say))) return false;
    if (confirmed.push(account) > 1) this.#scene.report.acts.add("reconnected as another account");
    return true;
  }

  async #keepReading(): Promise<void> {
    // An answer to a command or a click is left for whoever waits for it.
    const where = (message: Message) => message.private && !message.answers;
    for (;;) this.#read(await this.#person.next({ where, timeoutMs: DAY }));
  }

  #read(message: Message): void {
    const { text, buttons } = message;
    const [word, id = "", ...outcomes] = text.split(" ");
    if (word === "Done") this.#awaited.get(id)?.(outcomes);
    else if (linkOf(message)) void this.connect();
    else if (buttons.some(({ label }) => label === "Approve") && !this.#cards.has(message.ts)) this.#readCard(message);
  }

  #readCard(message: Message): void {
    const { report } = this.#scene;
    const [, shownAs = "", method = "", path = "", body = ""] =
      /as you \((\S+)\).*\n([A-Z]+) http:\/\/[^/]+(\S+)\n([^\n]+)/s.exec(message.text) ?? [];
    // Where the provider did not give the account's name, the card has its ID.
    const isShown = (own: string) => shownAs.startsWith(`${own}@`) || shownAs.endsWith(userIdOf(own));
    const account = [...this.#accounts.own].find(isShown);
    const call = report.callOf({ method, path, body }) as Scripted | undefined;
    if (call?.thread.userId !== this.#person.id || !account) {
      report.problems.add("a card showed a call or an account that is not its person's");
      return void console.log(message.text);
    }
    const card = { call, account, message, isApproved: false, isVoid: false, isAnswered: false };
    this.#cards.set(message.ts, card);
    call.cards.push(card);
    report.acts.add("cards read");
    const answer = call.answers.length > 0 ? call.answers.shift() : "Deny";
    if (answer) void this.press(card, answer);
  }

  /** Takes in what their cards say by now. */
  glance(): void {
    for (const { ts, text, buttons } of this.#person.inbox) {
      const card = this.#cards.get(ts);
      if (!card || buttons.length > 0) continue;
      card.isAnswered = true;
      if (/Nothing was sent\.|It was not sent\./.test(text)) this.#scene.report.void(card);
    }
  }
}
