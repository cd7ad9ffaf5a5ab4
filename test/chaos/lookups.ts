// One run of lookups: everyone connects, the storm blows, and then each connection is tried in the calm.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { SECOND } from "../../src/time.ts";
import { storm } from "./blows.ts";
import { Caller } from "./crowd.ts";
import { type Plan, RECOVERY_MS } from "./plan.ts";
import { Report } from "./report.ts";
import { connectAll, type Site, setScene } from "./scene.ts";

export async function runLookups(plan: Plan, site: Site) {
  const report = new Report();
  const scene = await setScene(plan, site, join(plan.root, "dist/cli/main.js"), report);
  const { slack, sf, mischief, random } = scene;
  const callers = slack.addPeople(plan.people).map((person) => new Caller(person, scene));
  await connectAll(callers);

  await storm(plan, scene, site.database, {
    people: callers,
    count: () => report.commands.total,
    // The provider has rotated, and its reply is on the way.
    worstMoment: () => mischief.nextRotation(),
    async turn(caller) {
      const times = 1 + Math.floor(random() * 6);
      const expired = random() < plan.expiredShare;
      return !caller.staysAway && (caller.grant ? caller.lookUp(times, { expired }) : caller.connect());
    },
  });

  const deadlineMs = performance.now() + RECOVERY_MS;
  const inTurn = pLimit(plan.atOnce);
  const recoveries = callers.map(async (caller) => {
    while (!(await inTurn(() => caller.recover()))) {
      if (performance.now() > deadlineMs) return report.problems.add("stuck, with no answer and no way to reconnect");
      await sleep(SECOND / 2, undefined, { signal: plan.signal });
    }
    if (caller.answersAsSomeoneElse() > 0) report.problems.add("a person was answered with someone else's token");
  });
  await Promise.all(recoveries);
  await scene.end();
  return { report, done: `${sf.counts.refreshes} rotations` };
}
