// What a person does in one turn. A story only sets things going, and a fault may break it off anywhere: what may be
// sent is for the judge to say.
import { SECOND } from "../../../src/time.ts";
import type { Scene } from "../scene.ts";
import type { Call, Judge } from "./judge.ts";
import type { Scripted, Writer } from "./writer.ts";

const ECHO = "/services/data/v66.0/echo";
const PROPOSAL = { isProposal: true };
let serial = 0;

/** Says whether the bot answered. */
export async function tellStory(writer: Writer, { sf, report, random }: Scene<Judge>, batch: number): Promise<boolean> {
  const thread = writer.startThread();
  const pick = <T>(...choices: T[]): T => choices[Math.floor(random() * choices.length)]!;
  const some = <T>(most: number, make: () => T): T[] => Array.from({ length: 1 + Math.floor(random() * most) }, make);
  const call = (policy: Call["policy"], answers: Scripted["answers"] = [], more: Partial<Call> = {}): Scripted => ({
    ...{ thread, policy, method: pick("POST", "PATCH", "PUT", "DELETE"), path: `${ECHO}/${policy}/${++serial}` },
    ...{ body: `write ${serial}: ${pick("é", "e\u0301", "書", "🙂")} ${random()}`, isProposal: false },
    ...{ asked: 0, replaced: [], isAbandoned: false, writes: [] },
    ...more,
    answers,
    cards: [],
  });
  /** Other bytes for the same address. */
  const like = ({ policy, method, path }: Call, answers: Scripted["answers"] = [], more: Partial<Call> = {}) =>
    call(policy, answers, { method, path, ...more });
  const allowed = () => some(batch, () => some(batch, () => call(random() < 0.02 ? "deny" : "allow")));
  const decided = (): Scripted["answers"] => [pick("Approve", "Approve", "Approve", "Deny")];

  const stories = {
    allowed: () => writer.ask(allowed()),

    /** Nobody waits for an answer that may never come. */
    async failing() {
      void writer.ask([some(batch, () => call("allow"))], { mayFail: true });
      return [];
    },

    held: () => writer.ask([some(2, () => call("ask", decided())), ...allowed()]),

    proposed: () => writer.ask([some(2, () => call(pick("allow", "ask", "ask", "deny"), decided(), PROPOSAL))]),

    /** The request waits for them to connect, and goes on in place or in another run. */
    revoked() {
      if (writer.account) sf.revokeGrant(writer.account);
      return writer.ask(allowed());
    },

    async allowance() {
      const first = call("remember", ["Allow in this thread"]);
      const covered = () => some(batch, () => like(first, ["Allow in this thread"]));
      await writer.ask([[first], ...some(batch, covered)]);
      // It covers no other address, thread or account.
      const other = pick("address", "thread", "account", "nothing");
      if (other === "address") return writer.ask([[call("remember")]]);
      if (other === "thread") return writer.ask([[like(first, [], { thread: writer.startThread() })]]);
      if (other === "nothing") return writer.ask(some(batch, covered));
      await writer.connect();
      return writer.ask([[like(first)]]);
    },

    /** The caller gives up, and the card is approved late. That pays for the same call once, and for no other. */
    async abandoned() {
      const held = call("ask", [undefined]);
      const outcomes = await writer.ask([[held]], { giveUpMs: SECOND / 2, once: true });
      const [card] = held.cards;
      if (!card) return outcomes;
      held.isAbandoned = outcomes.includes("gave_up");
      report.acts.add("calls given up on");
      const meanwhile = pick("nothing", "nothing", "nothing", "other bytes", "reconnects", "has reconnected");
      if (meanwhile === "has reconnected") await writer.connect();
      const pressing = writer.press(card, "Approve");
      if (meanwhile !== "nothing" || random() < 0.5) await pressing;
      if (meanwhile === "reconnects") await writer.connect();
      if (meanwhile === "other bytes") await writer.ask([[like(held)]]);
      await Promise.all(some(2, () => writer.ask([[held]])));
      return writer.ask([[held]]);
    },
  };
  const { allowed: plain, ...others } = stories;
  const story = pick(plain, plain, plain, others.held, others.allowance, others.abandoned, ...Object.values(others));
  return (await story()).length > 0;
}
