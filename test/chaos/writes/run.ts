// One run of writes: the storm blows, every kind of write is tried again in the calm, and the audit is read.
import { join } from "node:path";
import { cli } from "../../support/cli.ts";
import { storm } from "../blows.ts";
import { type Plan, RECOVERY_MS } from "../plan.ts";
import { connectAll, type Site, setScene } from "../scene.ts";
import { type AuditEvent, Judge, REASONS } from "./judge.ts";
import { tellStory } from "./stories.ts";
import { Writer } from "./writer.ts";

export async function runWrites(plan: Plan, site: Site) {
  const judge = new Judge();
  const scene = await setScene(plan, site, join(plan.root, "test/chaos/writes/bot.js"), judge);
  const { slack, sf, fleet, mischief, random } = scene;
  sf.org.onWrite = (write) => judge.see(write);
  slack.pointAt(`${fleet.url}/slack/events`);
  const writers = slack.addPeople(plan.people).map((person) => new Writer(person, scene));
  await connectAll(writers);

  await storm(plan, scene, site.database, {
    people: writers,
    count: () => judge.writes,
    // The provider has a write, most often one that was approved, and its reply is on the way.
    worstMoment: () => mischief.nextWrite(random() < 0.7 ? /\/ask\// : /./),
    turn(writer) {
      if (writer.account && random() < plan.expiredShare) sf.expireAccessTokens(writer.account);
      return tellStory(writer, scene, plan.batch);
    },
  });

  // A vault that sent nothing would break no rule.
  const before = new Map(judge.explained);
  const missing = () => Object.values(REASONS).filter((reason) => judge.explained.get(reason) === before.get(reason));
  const deadlineMs = performance.now() + RECOVERY_MS;
  const calm = writers.slice(0, plan.atOnce).map(async (writer) => {
    while (missing().length > 0 && performance.now() < deadlineMs) await tellStory(writer, scene, plan.batch);
  });
  await Promise.all(calm);
  for (const reason of missing()) judge.problems.add(`after the storm, no write was sent because ${reason}`);
  await scene.end();

  for (const writer of writers) writer.glance();
  judge.compare(await auditOfCalls(site.database.url));
  return { report: judge, done: `${judge.writes} writes` };
}

async function auditOfCalls(databaseUrl: string): Promise<AuditEvent[]> {
  const { code, stdout, stderr } = await cli("audit", { DATABASE_URL: databaseUrl });
  if (code !== 0) throw new Error(`The audit could not be read: ${stderr}`);
  const events = stdout.split("\n").flatMap((line) => (line ? JSON.parse(line) : []));
  return events.filter(({ action }) => action === "call" || action === "call_ended");
}
