// What every workload runs in: the stand-ins, three processes, and the faults at the provider.
import { createHash } from "node:crypto";
import pLimit from "p-limit";
import { generateKey } from "../../src/crypto/keyring.ts";
import { SECOND } from "../../src/time.ts";
import { Browser } from "../stand-ins/browser.ts";
import { type Salesforce, startSalesforce } from "../stand-ins/salesforce/index.ts";
import { type Message, type Slack, startSlack } from "../stand-ins/slack/index.ts";
import type { Database } from "./database.ts";
import { createFleet, type Fleet } from "./fleet.ts";
import { ACK_MS, type Plan, PROVIDER_TIMEOUT_MS } from "./plan.ts";
import { Mischief } from "./provider.ts";
import { countSecrets, type Findings } from "./report.ts";
import { Rotations } from "./rotations.ts";

export interface Site {
  database: Database;
  folder: string;
  /** Is given whatever must be closed, however the run ends. */
  later(close: () => unknown): void;
}

export interface Scene<Report extends Findings = Findings> {
  slack: Slack;
  sf: Salesforce;
  fleet: Fleet;
  mischief: Mischief;
  rotations: Rotations;
  report: Report;
  random: () => number;
  /** Stops the processes, and reports any secret that got out and any of Slack's rules that was broken. */
  end(): Promise<void>;
}

export async function setScene<Report extends Findings>(
  plan: Plan,
  { database, folder, later }: Site,
  bin: string,
  report: Report,
): Promise<Scene<Report>> {
  const slack = await startSlack({ ackTimeoutMs: ACK_MS });
  later(slack.close);
  const sf = await startSalesforce({ rotation: true, keepRequests: false, reuseWindowMs: plan.windowMs });
  later(sf.close);
  const key = generateKey();
  const env = {
    VAULT_KEYS: key,
    VAULT_PROVIDER_TIMEOUT_MS: String(PROVIDER_TIMEOUT_MS),
    SLACK_BASE_URL: slack.url,
    SLACK_SIGNING_SECRET: slack.signingSecret,
    SLACK_BOT_TOKEN: slack.botToken,
    SALESFORCE_CLIENT_ID: sf.clientId,
    SALESFORCE_CLIENT_SECRET: sf.clientSecret,
    SALESFORCE_REUSE_WINDOW_SECONDS: String(plan.windowMs / SECOND),
  };
  const fail = (problem: string) => report.problems.add(problem);
  const fleet = await createFleet({ bin, folder, providerUrl: sf.url, database, env, fail });
  later(fleet.close);
  await Promise.all([fleet.add(), fleet.add(), fleet.add()]);

  async function end(): Promise<void> {
    await Promise.all(fleet.serving().map((member) => fleet.stop(member, "SIGTERM")));
    const secrets = [...sf.issued, key, slack.signingSecret, slack.botToken];
    const logs = fleet.members.map(({ output }) => output.stdout + output.stderr).join("\n");
    if (countSecrets(logs, secrets) > 0) fail("a secret is in a log");
    if (countSecrets(slack.transcript.join("\n"), secrets) > 0) fail("a secret was sent to Slack");
    // A process that is paused, or has no database, cannot help a late or refused acknowledgement.
    for (const broken of slack.violations) if (!/^(late|failed)_ack/.test(broken)) fail(broken);
  }

  const rotations = new Rotations(fleet.members, plan.windowMs);
  const mischief = new Mischief(sf, seeded(`${plan.seed}/provider`), plan.latestReplyMs, report.faults, rotations);
  return { slack, sf, fleet, mischief, rotations, report, random: seeded(`${plan.seed}/people`), end };
}

export const linkOf = (message: Message | undefined) => message?.buttons.find(({ url }) => url?.includes("/connect/"));

/** The whole flow, which a fault may break off at any step. Says whether the person was told that it got through. */
export async function connect(
  sf: Salesforce,
  account: string,
  say: (line: string) => Promise<Message | undefined>,
): Promise<boolean> {
  const link = linkOf(await say("/vault connect"))?.url;
  if (!link) return false;
  const browser = new Browser();
  const page = await browser
    .open(link, { follow: false })
    .then(({ location }) => {
      const { pathname, search } = new URL(location ?? "");
      return browser.open(sf.approve(sf.url + pathname + search, account));
    })
    .catch(() => undefined);
  const code = page?.byId("code");
  const confirmed = code ? await say(`/vault confirm ${code}`) : undefined;
  return confirmed?.text.includes("is connected") ?? false;
}

/** Before the first fault. On a busy machine a cold process can miss the provider's time limit. */
export async function connectAll(people: { connect(): Promise<boolean> }[]): Promise<void> {
  await pLimit(3).map(people, async (person) => {
    for (let tries = 1; !(await person.connect()); tries++) {
      if (tries === 10) throw new Error("Someone could not connect, before any fault was injected.");
    }
  });
}

/** The seed fixes the choices. It cannot fix the order in which real processes get to them. */
export function seeded(seed: string): () => number {
  let drawn = 0;
  return () => createHash("sha256").update(`${seed}/${drawn++}`).digest().readUInt32BE() / 2 ** 32;
}
