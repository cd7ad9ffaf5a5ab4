// One run on one database: everyone connects, the storm blows, and then each connection is tried in the calm.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { generateKey } from "../../src/crypto/keyring.ts";
import { SECOND, within } from "../../src/time.ts";
import { startSalesforce } from "../stand-ins/salesforce/index.ts";
import { startSlack } from "../stand-ins/slack/index.ts";
import { Caller, type Scene } from "./crowd.ts";
import type { Database } from "./database.ts";
import { createFleet, type Signal } from "./fleet.ts";
import { Mischief } from "./provider.ts";
import { countSecrets, Report } from "./report.ts";

export interface Plan {
  bin: string;
  seed: string;
  people: number;
  /** The storm lasts until this many lookups have found their record, and for at least one round of blows. */
  answers: number;
  /** Successive rounds take these in turn. */
  outagesMs: number[];
  /** Between one blow and the next. */
  lullMs: number;
  signal: AbortSignal;
}

/** Makes the callers' wait 5 s and the lease 13 s. */
const PROVIDER_TIMEOUT_MS = 4 * SECOND;
const SLOWEST_REPLY_MS = 1500;
const PEOPLE_AT_ONCE = 12;
/** Longer than a lease, a few back-offs and the pause after a rejected token. */
const RECOVERY_MS = 90 * SECOND;

/** `later` is given whatever must be closed, however the run ends. */
export async function run(plan: Plan, database: Database, later: (close: () => unknown) => void) {
  const report = new Report();
  const slack = await startSlack();
  later(slack.close);
  const sf = await startSalesforce({ rotation: true, keepRequests: false });
  later(sf.close);
  const key = generateKey();
  const env = {
    DATABASE_URL: database.url,
    VAULT_KEYS: key,
    VAULT_PROVIDER_TIMEOUT_MS: String(PROVIDER_TIMEOUT_MS),
    SLACK_BASE_URL: slack.url,
    SLACK_SIGNING_SECRET: slack.signingSecret,
    SLACK_BOT_TOKEN: slack.botToken,
    SALESFORCE_CLIENT_ID: sf.clientId,
    SALESFORCE_CLIENT_SECRET: sf.clientSecret,
  };
  const fleet = await createFleet(plan.bin, sf.url, env, (problem) => report.problems.add(problem));
  later(fleet.close);
  await Promise.all([fleet.add(), fleet.add(), fleet.add()]);

  const mischief = new Mischief(sf, seeded(`${plan.seed}/provider`), SLOWEST_REPLY_MS, report.faults);
  const scene = { slack, sf, fleet, mischief, report, random: seeded(`${plan.seed}/people`) };
  const callers = slack.addPeople(plan.people).map((person) => new Caller(person, scene));
  await pLimit(4).map(callers, async (caller) => {
    // On a busy machine a cold process can miss Slack's three seconds.
    for (let tries = 1; !(await caller.connect()); tries++) {
      if (tries === 3) throw new Error("Someone could not connect, before any fault was injected.");
    }
  });

  mischief.active = true;
  const idle = [...callers];
  const blows = strike(plan, scene, database).finally(() => {
    mischief.active = false;
  });
  await Promise.all([blows, ...Array.from({ length: PEOPLE_AT_ONCE }, () => keepAsking(scene, idle))]);

  const deadlineMs = performance.now() + RECOVERY_MS;
  await pLimit(PEOPLE_AT_ONCE).map(callers, async (caller) => {
    while (!(await caller.recover())) {
      if (performance.now() > deadlineMs) return report.problems.add("stuck, with no answer and no way to reconnect");
      await sleep(SECOND / 2, undefined, { signal: plan.signal });
    }
    if (caller.answersAsSomeoneElse() > 0) report.problems.add("a person was answered with someone else's token");
  });
  await Promise.all(fleet.serving().map((member) => fleet.stop(member, "SIGTERM")));

  const secrets = [...sf.issued, key, slack.signingSecret, slack.botToken];
  const logs = fleet.members.map(({ output }) => output.stdout + output.stderr).join("\n");
  if (countSecrets(logs, secrets) > 0) report.problems.add("a secret is in a log");
  if (countSecrets(slack.transcript.join("\n"), secrets) > 0) report.problems.add("a secret was sent to Slack");
  // A late or refused acknowledgement is already counted among the lookups.
  for (const broken of slack.violations) if (!/^(late|failed)_ack/.test(broken)) report.problems.add(broken);
  return { report, rotations: sf.counts.refreshes };
}

async function keepAsking({ mischief, random }: Scene, idle: Caller[]): Promise<void> {
  while (mischief.active) {
    const caller = idle.splice(Math.floor(random() * idle.length), 1)[0]!;
    const times = 1 + Math.floor(random() * 6);
    const done = caller.grant ? caller.lookUp(times, { expired: random() < 0.7 }) : caller.connect();
    if (!(await done)) await sleep(SECOND / 4);
    idle.push(caller);
  }
}

/** One blow at a time, so that each loss has one possible cause. */
async function strike(plan: Plan, { fleet, mischief, report }: Scene, database: Database): Promise<void> {
  const random = seeded(`${plan.seed}/blows`);
  const pause = (ms: number) => sleep(ms, undefined, { signal: plan.signal });
  /** Every blow but a blind one falls at the worst moment: the provider has rotated, and its reply is on the way. */
  const aim = () => within(10 * SECOND, mischief.nextRotation());

  async function replace(signal: Signal, host?: string): Promise<void> {
    const serving = fleet.serving();
    const victim = serving.find((member) => member.host === host) ?? serving[Math.floor(random() * serving.length)]!;
    report.faults.add(signal);
    await fleet.stop(victim, signal);
    await fleet.add();
    await pause(plan.lullMs);
  }

  const answered = () => report.commands.get("answered with the record") ?? 0;
  for (let round = 0; round === 0 || answered() < plan.answers; round++) {
    const blind = round % 2 === 1;
    await pause(plan.lullMs);
    await replace("SIGKILL", blind ? undefined : await aim());
    await replace("SIGTERM", blind ? undefined : await aim());
    await aim();
    report.faults.add(database.outageName);
    await database.outage(() => pause(plan.outagesMs[round % plan.outagesMs.length]!));
    await pause(plan.lullMs);
  }
}

/** The seed fixes the choices. It cannot fix the order in which real processes get to them. */
function seeded(seed: string): () => number {
  let drawn = 0;
  return () => createHash("sha256").update(`${seed}/${drawn++}`).digest().readUInt32BE() / 2 ** 32;
}
