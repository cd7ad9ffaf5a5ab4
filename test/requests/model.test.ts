// Two instances, and random orders of all that can happen to a request.
// For a longer hunt: MODEL_SEED=7 MODEL_RUNS=20 npx vitest run test/requests/model.test.ts
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { latch } from "../agents/agent.ts";
import { Browser } from "../stand-ins/browser.ts";
import { DATABASES } from "../support/database.ts";
import { whoAmI } from "../support/host.ts";
import { startWorld } from "../support/world.ts";
import { mention, startInstance, WITHDRAWALS, writes } from "./instance.ts";

const SEED = Number(process.env.MODEL_SEED ?? 1);
const RUNS = Number(process.env.MODEL_RUNS ?? 2);
const WEIGHTS = {
  deliver: 7,
  redeliver: 4,
  connect: 3,
  revoke: 1,
  withdraw: 2,
  approve: 4,
  allow: 1,
  deny: 1,
  cancel: 1,
  lapse: 1,
  crash: 2,
};
const steps = fc.array(
  fc.record({
    kind: fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array(weight).fill(kind))),
    person: fc.nat(2),
    instance: fc.nat(1),
    choice: fc.nat(999),
    pauseMs: fc.constantFrom(0, 0, 5, 60),
  }),
  { minLength: 70, maxLength: 70 },
);
const cases = DATABASES.flatMap((database) =>
  Array.from({ length: RUNS }, (_, run) => [database, SEED * 1000 + run + (database === "sqlite" ? 0 : 500)]),
);

test.each(cases)(
  "no request writes twice or unapproved, and each ends in sight of its sender, on %s (seed %i)",
  { timeout: 600_000 },
  async (database, seed) => {
    const w = await startWorld({ database });
    const people = [w.ada, w.bob, w.mal].map((person) => ({ person, account: undefined, connections: 0 }));
    const [asked, finish] = [new Map(), latch()];
    const policy = ({ writes, args }) => ({ decision: writes && args.asks ? "ask" : "allow", remember: "thread" });

    /** Each request makes two writes, and then says how they went. */
    async function start() {
      const instance = await startInstance(w, { policy });
      const { app, vault } = instance;
      const work = async ({ event, context }) => {
        const { id, asks, cancel, stalls } = asked.get(event.text);
        const connection = context.connections?.salesforce ?? (await context.vault.connect("salesforce"));
        for (const write of [`${id}/1`, `${id}/2`]) {
          // Its first run may still be at work when its process dies, before it has written or after.
          if (stalls.delete(write)) await finish.opened;
          await whoAmI(connection, {
            method: "POST",
            body: JSON.stringify({ write, asks }),
            signal: cancel.signal,
          }).catch((error) => {
            if (error.code !== "call_denied" && error.name !== "AbortError") throw error;
          });
        }
        await context.vault.reply("Done");
      };
      for (const [at, middleware] of [
        vault.require("salesforce"),
        vault.onDemand(),
        vault.onDemand({ waitMs: 0 }),
      ].entries()) {
        app.event(
          "app_mention",
          async ({ event, next }) => asked.get(event.text).listener === at && next(),
          middleware,
          work,
        );
      }
      return instance;
    }
    const live = [await start(), await start()];
    const crashed = [];
    const presses = [];
    const pressed = new Set();
    const deliver = (at, { event }) => void live[at].deliver(event);

    async function answer(label, { who, choice }) {
      const cards = who.person.inbox.filter(
        (card) => !pressed.has(card) && card.buttons.some((button) => button.label === label),
      );
      const card = cards[choice % cards.length];
      if (!card) return;
      pressed.add(card);
      const request = [...asked.values()].find(({ threadTs }) => threadTs === card.threadTs);
      presses.push({
        label,
        text: card.text,
        request,
        isTooLate: request.cancel.signal.aborted || request.isWithdrawn,
      });
      await who.person.click(card, label);
    }

    let minutes = 0;
    const acts = {
      deliver({ who, instance, choice }) {
        const [id, threadTs] = [`r${asked.size}`, `${asked.size + 1}.000001`];
        const event = mention(who.person.id, id, threadTs);
        const wasUnconnectedAt = who.account ? undefined : who.connections;
        asked.set(id, {
          id,
          who,
          event,
          threadTs,
          wasUnconnectedAt,
          listener: choice % 3,
          asks: choice % 2 === 0,
          cancel: new AbortController(),
          stalls: new Set([`${id}/${Math.floor(choice / 10) % 4}`]),
        });
        deliver(instance, asked.get(id));
        if (choice % 5 === 0) deliver(1 - instance, asked.get(id));
      },
      redeliver: ({ instance, request }) => request && deliver(instance, request),
      async connect({ who }) {
        who.account = `${who.person.id.toLowerCase()}x${++who.connections}x`;
        const link = await live[0].vault.connectUrl({ tenantId: "T1", userId: who.person.id, provider: "salesforce" });
        const browser = new Browser();
        const code = (await browser.open(w.sf.approve((await browser.open(link)).url, who.account))).byId("code");
        await (await who.person.command(`/vault confirm ${code}`)).reply();
      },
      revoke({ who }) {
        if (who.account) w.sf.revokeGrant(who.account);
      },
      async withdraw({ who, instance, request, choice }) {
        // Only one that its sender has seen to be there.
        if (
          !request ||
          !who.person.inbox.some(({ threadTs, buttons }) => threadTs === request.threadTs && buttons.length > 0)
        )
          return;
        await live[instance].deliver(Object.values(WITHDRAWALS)[choice % 3](request.event));
        request.isWithdrawn = true;
        request.mustNotRun ||= request.wasUnconnectedAt === who.connections;
      },
      approve: (step) => answer("Approve", step),
      allow: (step) => answer("Allow in this thread", step),
      deny: (step) => answer("Deny", step),
      cancel: ({ request }) => request?.cancel.abort(),
      lapse({ instance, choice }) {
        // Slack delivers nothing again after as long as a request is remembered.
        const more = Math.min([1, 6, 26][choice % 3], 50 - minutes);
        minutes += more;
        w.clock.advance({ minutes: more });
        void live[instance].vault.upkeep();
      },
      async crash({ instance }) {
        live[instance].freeze();
        crashed.push(live[instance]);
        live[instance] = await start();
        // Slack tries again with whatever was not acknowledged, and here with the rest too.
        for (const request of asked.values()) deliver(instance, request);
      },
    };
    for (const { kind, person, pauseMs, ...step } of fc.sample(steps, { seed, numRuns: 1 })[0]) {
      const who = people[person];
      const own = [...asked.values()].filter((request) => request.who === who);
      await acts[kind]({ ...step, who, request: own.at(-1 - (step.choice % 3)) });
      await sleep(pauseMs);
    }

    finish.open();
    const hasEnded = ({ who, threadTs, isWithdrawn }) =>
      isWithdrawn ||
      who.person.inbox.some(
        (message) =>
          message.private &&
          message.threadTs === threadTs &&
          /^Done|(ask|try|request) again|then try/i.test(message.text),
      );
    const unended = async () => {
      w.clock.advance({ minutes: 6 });
      await live[0].vault.upkeep();
      return [...asked.values()].filter((request) => !hasEnded(request)).map(({ id }) => id);
    };
    await expect.poll(unended, { interval: 700, timeout: 120_000 }).toEqual([]);
    // A process that was only paused comes back, and must do no harm.
    await Promise.all([...crashed, ...live].map((instance) => instance.stop()));

    const ledger = writes(w).map(({ body, account }) => ({ ...JSON.parse(body), account }));
    const isAllowed = ({ write, asks, account }) => {
      const request = asked.get(write.split("/")[0]);
      if (request.mustNotRun || !account.startsWith(request.who.person.id.toLowerCase())) return false;
      const own = presses.filter(
        (press) => press.request === request && press.text.includes(account) && !press.isTooLate,
      );
      return (
        !asks ||
        own.some(({ label, text }) => label === "Allow in this thread" || (label === "Approve" && text.includes(write)))
      );
    };
    expect(ledger.map(({ write }) => write).filter((write, at, all) => all.indexOf(write) !== at)).toEqual([]);
    expect(ledger.filter((write) => !isAllowed(write))).toEqual([]);
    expect(ledger).not.toEqual([]);
  },
);
