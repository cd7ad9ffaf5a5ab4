// What waiting costs: in queries, in room, and in the time that a request is said to have taken.
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { expect, onTestFinished, test, vi } from "vitest";
import { closeCore, openCore } from "../../src/core/core.ts";
import { complete, host, whoAmI } from "../support/host.ts";
import { startWorld } from "../support/world.ts";
import { ask, saying } from "./agent.ts";

/** An instance's core, since thousands of prompts through Slack would take minutes. */
async function startCore() {
  const w = await startWorld();
  const { databaseUrl, key: keys, logger } = w;
  const core = await openCore({ publicUrl: w.url, keys, databaseUrl, logger, providers: [], now: w.clock.now });
  onTestFinished(() => closeCore(core));
  return core;
}

test("a thousand waiters cost the statements of one, and none run once nobody waits", async () => {
  const core = await startCore();
  await core.store.tickets.byId("loads Prisma");
  const db = new Sqlite(":memory:");
  const statement = Object.getPrototypeOf(db.prepare("SELECT 1"));
  db.close();
  const spies = ["all", "get", "run"].map((method) => vi.spyOn(statement, method));
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  const statementsIn5s = async (count: number) => {
    const holds = Array.from({ length: count }, (_, id) => core.signals.hold(String(id), async () => {}));
    for (const spy of spies) spy.mockClear();
    for (let step = 0; step < 50; step++) {
      await vi.advanceTimersByTimeAsync(100);
      await core.work.idle();
    }
    for (const letGo of holds) letGo();
    return spies.flatMap((spy) => spy.mock.calls).length;
  };

  expect([await statementsIn5s(1), await statementsIn5s(1000), await statementsIn5s(0)]).toEqual([10, 10, 0]);
});

test("an instance takes 5,000 waiters, and another once one has gone", async () => {
  const core = await startCore();
  const waiters = Array.from({ length: 5001 }, () => core.signals.startWait(60_000));
  expect(waiters.indexOf(undefined)).toBe(5000);

  waiters[0]?.end("woken");
  waiters.push(core.signals.startWait(60_000));
  for (const waiter of waiters) waiter?.end("aborted");
  expect(await Promise.all([waiters[0]?.outcome, waiters[5001]?.outcome])).toEqual(["woken", "aborted"]);
});

test.each(["a connection", "an approval"])("the wait for %s is not counted as the request's time", async (what) => {
  const w = await startWorld();
  const { app, vault, stop } = await host(w, { vault: { policy: ({ writes }) => (writes ? "ask" : "allow") } });
  let ownMs = 0;
  app.message(vault.onDemand(), async ({ context }) => {
    const startedAt = performance.now();
    const write = async () => whoAmI(await context.vault.connect("salesforce"), { method: "POST" });
    await context.vault.reply(await (what === "a connection" ? ask(context) : write()));
    ownMs = performance.now() - startedAt;
  });
  if (what === "an approval") await w.connect(w.ada, "ada");
  await w.ada.dm("go");
  const message = await w.ada.next();
  await sleep(400);
  await (what === "a connection" ? complete(w, w.ada, message) : w.ada.click(message, "Approve"));
  await w.ada.next(saying("I am ada"));
  await stop();

  expect(w.logs.find(({ msg, command }) => msg === "request" && command === "message")?.ms).toBeLessThan(ownMs - 200);
});
