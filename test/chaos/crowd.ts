// The people: they look themselves up, judge each answer, and reconnect when they are asked to.
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../src/time.ts";
import type { Grant } from "../stand-ins/oauth/ledger.ts";
import { ADDRESSES } from "../stand-ins/salesforce/index.ts";
import type { Message, Person } from "../stand-ins/slack/index.ts";
import type { Member } from "./fleet.ts";
import type { Report } from "./report.ts";
import { connect, linkOf, type Scene } from "./scene.ts";

/** Far longer than any wait in the app, and than any pause. */
const ANSWER_MS = 120_000;
/** A process that was killed later than this after it acknowledged a command should have answered it. */
const RUNNING_MS = 15_000;
const SHOWN_LOSSES = 5;

/** One person, whose account at the provider has their Slack ID as its name. */
export class Caller {
  /** What they last connected. Undefined from a Reconnect button until they have connected again. */
  grant: Grant | undefined;
  /** Whether each of their latest lookups found its record. */
  #served = true;
  readonly #person: Person;
  readonly #scene: Scene<Report>;

  constructor(person: Person, scene: Scene<Report>) {
    this.#person = person;
    this.#scene = scene;
  }

  /** Says whether they have a connection. */
  async connect(): Promise<boolean> {
    const { sf } = this.#scene;
    const { id } = this.#person;
    if (await connect(sf, id, async (line) => (await this.#say(line)).answer)) this.grant = sf.grants(id).at(-1);
    return this.grant !== undefined;
  }

  /** Within a reuse window they stay away after a lost reply, so that the app must recover it with no caller. */
  get staysAway(): boolean {
    return this.grant !== undefined && this.#scene.rotations.awaitsRecovery(this.grant);
  }

  /** Sends lookups to several processes at once. Says whether each found its record. */
  async lookUp(times: number, { expired }: { expired: boolean }): Promise<boolean> {
    const { sf, random } = this.#scene;
    // A token that is dead before its first use would pause the person's refreshes for a minute.
    if (expired && this.#served) sf.expireAccessTokens(this.#person.id);
    const first = Math.floor(random() * 6);
    const found = Array.from({ length: times }, async (_, index) => {
      if (index > 2) await sleep(random() * 100);
      return this.#lookUpOnce(first + index);
    });
    this.#served = (await Promise.all(found)).every(Boolean);
    return this.#served;
  }

  /** Says whether they get an answer through a refresh, which alone shows that the stored token is the right one. */
  async recover(): Promise<boolean> {
    if (this.staysAway || (!this.grant && !(await this.connect()))) return false;
    return (this.#served || (await this.lookUp(1, { expired: false }))) && this.lookUp(1, { expired: true });
  }

  /** Goes by all that they were ever sent, so that the answer to a resumed command counts too. */
  answersAsSomeoneElse(): number {
    const seenBy = this.#person.inbox.flatMap(({ text }) => [...text.matchAll(/Seen by (\w+)/g)]);
    return seenBy.filter(([, account]) => account !== this.#person.id).length;
  }

  async #lookUpOnce(turn: number): Promise<boolean> {
    const { report } = this.#scene;
    const { answer, silence } = await this.#say(`/user ${ADDRESSES.whoAmI}`, turn);
    const button = linkOf(answer);
    if (!answer) report.commands.add(silence);
    else if (answer.text.includes("Seen by")) report.commands.add("answered with the record");
    else if (!button) {
      report.commands.add("told to try again");
      if (!/try again/i.test(answer.text) || answer.text.includes("on our side")) {
        report.problems.add(`an unexpected answer: ${answer.text.split("\n")[0]}`);
      }
    } else {
      report.commands.add("given a Reconnect button");
      if (!button.label.startsWith("Reconnect")) report.problems.add("a connection vanished");
      if (this.grant) this.#lose(this.grant);
    }
    return answer?.text.includes("Seen by") ?? false;
  }

  #lose(grant: Grant): void {
    const { report, rotations } = this.#scene;
    const before = report.unexcused;
    this.grant = undefined;
    report.lost.add(rotations.causeOfLoss(grant));
    if (report.unexcused > before && before < SHOWN_LOSSES)
      console.log(`${grant.account} lost a grant with no excuse:\n${rotations.evidence(grant)}`);
  }

  async #say(line: string, turn = Math.floor(this.#scene.random() * 6)) {
    const { slack, fleet, report } = this.#scene;
    const serving = fleet.serving();
    const member = serving[turn % serving.length];
    if (!member) throw new Error("No process is serving.");
    slack.pointAt(`http://127.0.0.1:${member.port}/slack/events`);
    const seen = this.#person.inbox.length;
    const sent = await this.#person.command(line);
    if (sent.status !== 200) return { silence: "not acknowledged in time, so Slack showed an error" };

    const ackedAtMs = performance.now();
    const reply = sent.reply({ timeoutMs: ANSWER_MS }).catch(() => undefined);
    // A process that was held up for longer than its post to the `response_url` may take answers by DM.
    const byDm = () =>
      this.#person.inbox.slice(seen).find(({ answers, text }) => !answers && /Seen by|try again/i.test(text));
    const answer = (await untilGone(member, reply)) ?? byDm();
    if (answer && !answer.answers) console.log(`${this.#person.id} was answered by DM.`);
    const end = member.signalled;
    if (!answer && !(end?.signal === "SIGKILL" && end.atMs < ackedAtMs + RUNNING_MS)) {
      report.problems.add(`an acknowledged command got no answer (${end?.signal ?? "no signal"})`);
      const complaints = member.output.stdout.split("\n").filter((entry) => /"level":"?(50|error)/.test(entry));
      console.log(`${this.#person.id} got no answer. The latest error of its process: ${complaints.at(-1)}`);
      return { silence: "acknowledged and never answered" };
    }
    return { answer, silence: "acknowledged, then cut off by SIGKILL" };
  }
}

/** Stops waiting for a reply once the process that owes it has ended, and what it sent last has had time to arrive. */
function untilGone(member: Member, reply: Promise<Message | undefined>): Promise<Message | undefined> {
  return Promise.race([reply, member.finished.then(() => within(1000, reply))]);
}
