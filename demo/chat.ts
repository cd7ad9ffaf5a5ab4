import { z } from "zod";
import type { OidcCrm } from "../test/stand-ins/oidc-crm/index.ts";
import type { Ack, Person, Slack } from "../test/stand-ins/slack/index.ts";
import { readSealedRows } from "./sealed-row.ts";

const PEOPLE = {
  UADA: { name: "Ada Lindqvist", role: "East team, Slack admin", account: "ada" },
  UBOB: { name: "Bob Okafor", role: "West team", account: "bob" },
};
const COMMANDS = ["/user", "/vault"];
/** The page has no list to pick a person from, so a name counts as a mention however it is typed. */
const MENTION = /(?<!\S)@(ada|bob)(?: Lindqvist| Okafor)?(?!\S)/gi;
/** Each person's one thread with the agent. */
const AGENT_THREAD = "1.000001";

const person = z.enum(["UADA", "UBOB"]);
export const actionSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal(["command", "ask"]), person, line: z.string().trim().min(1).max(4000) }),
  z.object({ type: z.literal("click"), person, surface: z.string(), blockId: z.string(), actionId: z.string() }),
  z.object({ type: z.literal("submit"), person, values: z.record(z.string(), z.string()) }),
  z.object({ type: z.literal(["dismiss", "open_home", "run_job"]), person }),
  z.object({ type: z.literal(["expire_token", "revoke_grant"]), person, inThread: z.boolean() }),
]);

/** A line of the conversation that is not from the app. It sorts by `ts`, like a message. */
interface Aside {
  kind: "typed" | "notice";
  personId: string;
  ts: string;
  threadTs: string | undefined;
  text: string;
}

/** Resolves with a problem, if it had one. */
type Job = (userId: string) => Promise<string | undefined>;

/** What the chat page shows, and what its controls do to the stand-ins. */
export class Chat {
  readonly #slack: Slack;
  readonly #crm: OidcCrm;
  readonly #databasePath: string;
  readonly #runJob: Job;
  readonly #asides: Aside[] = [];

  constructor(slack: Slack, crm: OidcCrm, databasePath: string, runJob: Job) {
    this.#slack = slack;
    this.#crm = crm;
    this.#databasePath = databasePath;
    this.#runJob = runJob;
  }

  watch(watcher: () => void): void {
    this.#slack.watch(watcher);
  }

  snapshot() {
    const rows = readSealedRows(this.#databasePath);
    const people = Object.entries(PEOPLE).map(([id, { name, role }]) => {
      const { inbox, modal, home } = this.#slack.person(id);
      const asides = this.#asides.filter(({ personId }) => personId === id);
      const timeline = [...inbox, ...asides].sort((a, b) => Number(a.ts > b.ts) - Number(a.ts < b.ts));
      return { id, name, role, timeline, modal, home, row: rows.find(({ userId }) => userId === id) };
    });
    return { people, counts: { ...this.#crm.counts, tasks: this.#crm.org.tasks.length } };
  }

  /** Resolves once the app has acknowledged, with a modal's errors by block ID if there are any. */
  async act(action: z.infer<typeof actionSchema>): Promise<Record<string, string>> {
    const who = this.#slack.person(action.person);
    const { account } = PEOPLE[action.person];
    switch (action.type) {
      case "command": {
        this.#aside(who, "typed", action.line);
        const line = action.line.replace(MENTION, (_, handle: string) => `@${handle.toLowerCase()}`);
        if (COMMANDS.includes(line.split(" ")[0] ?? "")) this.#report(who, await who.command(line));
        else this.#aside(who, "notice", `This workspace knows only the commands ${COMMANDS.join(" and ")}.`);
        break;
      }
      case "ask":
        this.#aside(who, "typed", action.line, true);
        this.#report(who, await who.dm(action.line, { threadTs: AGENT_THREAD }));
        break;
      case "click": {
        const surface =
          who.inbox.find(({ ts }) => ts === action.surface) ??
          [who.modal, who.home].find((view) => view?.id === action.surface);
        const button = surface?.buttons.find((it) => it.blockId === action.blockId && it.actionId === action.actionId);
        if (surface && button) this.#report(who, await who.click(surface, button));
        if (button?.url?.startsWith(`${this.#slack.url}/`))
          this.#aside(who, "notice", "That button opens the app's settings at Slack, which the stand-in lacks.");
        break;
      }
      case "submit":
        return who.modal ? this.#report(who, await who.submit(who.modal, action.values)).errors : {};
      case "dismiss":
        if (who.modal) await who.dismiss(who.modal);
        break;
      case "open_home":
        this.#report(who, await who.openHome());
        break;
      case "run_job": {
        const problem = await this.#runJob(who.id);
        if (problem) this.#aside(who, "notice", `The job could not ask: ${problem}`);
        break;
      }
      case "expire_token":
        this.#crm.expireAccessTokens(account);
        this.#aside(
          who,
          "notice",
          "The CRM has expired your access token. Look someone up: it refreshes unseen.",
          action.inThread,
        );
        break;
      case "revoke_grant":
        this.#crm.revokeGrant(account);
        this.#aside(
          who,
          "notice",
          "The CRM has revoked your grant. Look someone up: you will be asked to reconnect.",
          action.inThread,
        );
    }
    return {};
  }

  #report<T extends Ack>(who: Person, ack: T): T {
    if (ack.error || ack.status > 200) this.#aside(who, "notice", `The app failed: ${ack.error ?? ack.status}.`);
    return ack;
  }

  #aside(who: Person, kind: Aside["kind"], text: string, inThread = false): void {
    const ts = `${who.inbox.at(-1)?.ts ?? "0"}+${String(this.#asides.length).padStart(6, "0")}`;
    this.#asides.push({ kind, personId: who.id, ts, threadTs: inThread ? AGENT_THREAD : undefined, text });
  }
}
