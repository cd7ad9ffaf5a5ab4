// For a longer hunt: MODEL_SEED=7 MODEL_RUNS=200 npx vitest run test/model.test.ts
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { closeCore, openCore } from "../src/core/core.ts";
import { generateKey, parseKeyring } from "../src/crypto/keyring.ts";
import { salesforce } from "../src/providers/index.ts";
import { DAY, MINUTE, SECOND } from "../src/time.ts";
import { play, type Stage } from "./model/play.ts";
import { INSTANCES, KNOWN_RACES, type Scenario, scenarios } from "./model/steps.ts";
import { startSalesforce } from "./stand-ins/salesforce/index.ts";
import { DATABASES, type DatabaseKind, emptyDatabase } from "./support/database.ts";

const SEED = Number(process.env.MODEL_SEED ?? 1);
/** On each stage. A scenario spends most of its time waiting, so several stages play at once. */
const RUNS = Number(process.env.MODEL_RUNS ?? 3);
/** Every second one has a reuse window. */
const STAGES = 8;

async function openStage(database: DatabaseKind, windowMs: number): Promise<Stage> {
  const clock = { now: Date.now() };
  const now = () => clock.now;
  const sf = await startSalesforce({ now, keepRequests: false, reuseWindowMs: windowMs });
  const keys = [generateKey(), generateKey()];
  const core = await openCore({
    keys: keys.join(),
    publicUrl: "http://localhost",
    databaseUrl: await emptyDatabase(database),
    providers: [
      salesforce({
        clientId: sf.clientId,
        clientSecret: sf.clientSecret,
        loginUrl: sf.url,
        reuseWindowSeconds: windowMs / SECOND,
      }),
    ],
    providerTimeoutMs: 2500,
    unusedDays: 10_000,
    logger: { info() {}, warn() {}, error() {} },
    now,
  });
  onTestFinished(() => closeCore(core).then(sf.close));
  // Halfway through a change of keys: the instances differ on which one seals, so a rotation always has work.
  const cores = Array.from({ length: INSTANCES }, () => ({ ...core, keyring: parseKeyring(keys.reverse().join()) }));
  return { sf, clock, cores, windowMs };
}

test.each(DATABASES)(
  "in any order of events, no spent token is sent, no disconnected grant returns and no grant is lost needlessly, on %s",
  { timeout: 3 * MINUTE + RUNS * 10 * SECOND },
  async (database) => {
    const firstSeed = (SEED * 2 + (database === "sqlite" ? 0 : 1)) * STAGES;
    const stages = await Promise.all(
      Array.from({ length: STAGES }, (_, index) => openStage(database, (index % 2) * 2 * DAY)),
    );

    const results = await Promise.all(
      stages.map((stage, index) => {
        const holds = fc.asyncProperty(scenarios, async (scenario) => {
          const broken = await play(stage, scenario);
          if (broken.length > 0) throw new Error(`${broken.join("; ")} (window: ${stage.windowMs} ms)`);
        });
        const examples = KNOWN_RACES.filter((_, at) => at % (STAGES / 2) === Math.floor(index / 2)).map(
          (steps): [Scenario] => [{ rotation: true, steps }],
        );
        // Shrinking would replay a race hundreds of times, and a scenario is short enough to read.
        const how = {
          seed: firstSeed + index,
          numRuns: examples.length + RUNS,
          examples,
          unbiased: true,
          endOnFailure: true,
        };
        return fc.check(holds, { ...how, includeErrorInReport: true });
      }),
    );

    expect(results.filter(({ failed }) => failed).map((result) => fc.defaultReportMessage(result))).toEqual([]);
  },
);
