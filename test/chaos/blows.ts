// The faults that strike a process or the database. They fall one at a time, so that each loss has one possible cause.
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND, within } from "../../src/time.ts";
import type { Database } from "./database.ts";
import type { Member, Signal } from "./fleet.ts";
import { LEASE_MS, type Plan, PROVIDER_TIMEOUT_MS, type Round } from "./plan.ts";
import { type Scene, seeded } from "./scene.ts";

interface Blow {
  name: string;
  forMs?: number;
  fall(victim: Member): Promise<void>;
}

interface Workload<Person> {
  people: Person[];
  /** Says whether it got anywhere. */
  turn(person: Person): Promise<boolean>;
  /** How far it has come towards the plan's goal. */
  count(): number;
  /** Resolves, with the ID of a process, when a blow to that process would do most harm. */
  worstMoment(): Promise<string | undefined>;
}

/** People take turns under all the faults, until the plan is done. */
export async function storm<Person>(plan: Plan, scene: Scene, database: Database, workload: Workload<Person>) {
  const { mischief, random } = scene;
  const idle = [...workload.people];
  const takeTurns = async (): Promise<void> => {
    while (mischief.active) {
      const person = idle.splice(Math.floor(random() * idle.length), 1)[0]!;
      await sleep((await workload.turn(person)) ? plan.restMs : SECOND / 4);
      idle.push(person);
    }
  };
  mischief.active = true;
  const blows = strike(plan, scene, database, workload).finally(() => {
    mischief.active = false;
  });
  await Promise.all([blows, ...Array.from({ length: plan.atOnce }, takeTurns)]);
}

async function strike(plan: Plan, scene: Scene, database: Database, { count, worstMoment }: Workload<unknown>) {
  const random = seeded(`${plan.seed}/blows`);
  const { fleet, report } = scene;
  for (let round = 0; ; round++) {
    for (const blow of blowsOf(plan, scene, database, plan.rounds[round % plan.rounds.length]!, random)) {
      if (performance.now() > plan.stopAtMs || (round > 0 && count() >= plan.goal)) return;
      await sleep(plan.lullMs, undefined, { signal: plan.signal });
      const isBlind = round > 0 && random() < 0.3;
      const pid = isBlind ? undefined : await within(10 * SECOND, worstMoment());
      const serving = fleet.serving();
      const name = blow.forMs ? `${blow.name}, for ${blow.forMs / SECOND} s` : blow.name;
      report.faults.add(name);
      if (plan.goal > 0) console.log(`${Math.round(performance.now())} ms, ${count()} of ${plan.goal}: ${name}`);
      await blow.fall(serving.find((member) => member.pid === pid) ?? serving[Math.floor(random() * serving.length)]!);
    }
  }
}

function blowsOf(plan: Plan, scene: Scene, database: Database, { oneMs, allMs }: Round, random: () => number): Blow[] {
  const { fleet, rotations } = scene;
  const pause = (ms: number) => sleep(ms, undefined, { signal: plan.signal });

  const replace = (signal: Signal): Blow => ({
    name: signal,
    async fall(victim) {
      await Promise.all([fleet.stop(victim, signal), fleet.add()]);
      while ([...rotations.keys()].some((grant) => rotations.awaitsRecovery(grant))) await pause(SECOND / 4);
    },
  });
  const absence = (name: string, forMs: number, fall: Blow["fall"]): Blow => ({
    name,
    forMs,
    fall: (victim) => fleet.absent(victim, name, forMs, () => fall(victim)),
  });
  const cut = async (members: Member[], forMs: number): Promise<void> => {
    for (const { link } of members) link?.cut();
    await pause(forMs);
    for (const { link } of members) link?.mend({ lost: random() < 0.5 });
  };
  /** A readiness check is a transaction, so each outage has some to cancel. */
  const probing = async (): Promise<void> => {
    for (const { port } of fleet.serving()) void fetch(`http://127.0.0.1:${port}/readyz`).catch(() => {});
    await pause(allMs);
  };
  // A spinning process takes a core from the rest, and SIGSTOP already outlasts the lease.
  const spinMs = Math.min(oneMs, LEASE_MS / 3);
  const hangMs = 1.5 * PROVIDER_TIMEOUT_MS;

  const overNetwork = [
    absence("database cut off from one process", oneMs, (victim) => cut([victim], oneMs)),
    {
      name: "database cut off from all, with connects that hang",
      forMs: allMs,
      fall: () => cut(fleet.serving(), allMs),
    },
  ];
  return [
    replace("SIGKILL"),
    absence("SIGSTOP", oneMs, async ({ child }) => {
      child.kill("SIGSTOP");
      await pause(oneMs);
      child.kill("SIGCONT");
    }),
    ...(database.port ? overNetwork : []),
    ...Object.entries(database.outages).map(([name, outage]) => ({ name, forMs: allMs, fall: () => outage(probing) })),
    absence("busy event loop", spinMs, async (victim) => {
      victim.order("spin", spinMs);
      await pause(spinMs);
    }),
    {
      name: "connects to the provider hang",
      forMs: hangMs,
      async fall() {
        for (const member of fleet.serving()) member.order("hang connects", hangMs);
        await pause(hangMs);
      },
    },
    replace("SIGTERM"),
  ];
}
