// Plays one scenario against real instances, and then lets every fault heal to see what is left.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { connectionFor } from "../../src/core/calls/connection.ts";
import { activate } from "../../src/core/consent/activate.ts";
import type { Core } from "../../src/core/core.ts";
import { disconnect } from "../../src/core/lifecycle/disconnect.ts";
import { findConnection, openConnection } from "../../src/core/records/connections.ts";
import { recoverLostReplies } from "../../src/core/refresh/recovery.ts";
import { clientFor, declared } from "../../src/core/registry/providers.ts";
import { hasCode, VaultError } from "../../src/errors.ts";
import type { Grant } from "../../src/oauth/grant.ts";
import { rotateKeys } from "../../src/ops/rotate-keys.ts";
import { upkeep } from "../../src/ops/upkeep.ts";
import { HOUR, MINUTE, within } from "../../src/time.ts";
import type { Fault } from "../stand-ins/oauth/faults.ts";
import type { Salesforce } from "../stand-ins/salesforce/index.ts";
import { Instance, type Taps } from "./instance.ts";
import { Judge } from "./judge.ts";
import { LOSES_REPLY, OTHER_FAULTS, type Scenario, type Step, TOKEN_FAULTS, type TokenFault } from "./steps.ts";

/** What scenarios use one after another, each with a person of its own. */
export interface Stage {
  sf: Salesforce;
  clock: { now: number };
  /** One for each instance. Queries take turns, so they can share a connection to the database. */
  cores: Core[];
  /** The provider's reuse window, which outlasts the steps of any scenario. Zero for none. */
  windowMs: number;
}

/** After this many turns of the event loop with no query or request, the next step begins. No invariant relies on it. */
const QUIET_TURNS = 10;
/** An instance that takes over a lapsed lease first waits for its holder, in real time. */
const TAKE_OVER_MS = 400;

const NEED = { provider: "salesforce", scopes: [], team: false };

/** Gives the invariants that were broken. */
export async function play(stage: Stage, { rotation, steps }: Scenario): Promise<string[]> {
  const { sf, clock, cores, windowMs } = stage;
  const account = randomUUID();
  const person = { tenantId: "T1", teamId: "T1", userId: account };
  const slot = { ...person, provider: "salesforce" };
  const judge = new Judge(sf, rotation, windowMs > 0);
  const running = new Set<Promise<unknown>>();
  const held: (() => void)[] = [];
  const faults: TokenFault[] = [];
  // Queries take turns, so that the judge sees every state of the store. The chaos run has them collide.
  const inTurn = pLimit(1);
  let quietTurns = 0;
  let healed = false;

  const taps: Taps = {
    query: (call, changes) =>
      inTurn(async () => {
        const result = await call();
        const row = changes ? await findConnection(cores[0]!, slot) : undefined;
        if (changes) judge.sawStored(row && openConnection(cores[0]!, row).grant.refreshToken);
        quietTurns = 0;
        return result;
      }),
    hold: () => new Promise<void>((release) => (healed ? release() : held.push(release))),
    refresh: (from, grant: Grant, send) => judge.sawRefresh(from, grant.refreshToken ?? "", send),
  };
  const instances = cores.map((core) => new Instance(core, taps));
  const lives = [...instances];

  sf.setRotation(rotation);
  sf.faults.always((endpoint, { body }): Fault | undefined => {
    quietTurns = 0;
    const grant = sf.grantOf(new URLSearchParams(body).get("refresh_token") ?? "");
    const name = endpoint === "token" && grant?.account === account ? faults.shift() : undefined;
    if (!name) return undefined;
    if (rotation && LOSES_REPLY.includes(name)) judge.cutOff.add(grant!);
    if (name !== "requestHeld" && name !== "replyHeld" && name !== "replyHangs") return TOKEN_FAULTS[name];
    const verdict = async () => {
      const before = grant!.refreshes;
      await taps.hold();
      if (name === "requestHeld" && grant!.refreshes > before) judge.reordered.add(grant!);
      return name === "replyHangs" ? "drop" : "continue";
    };
    return { kind: "hold", when: name === "requestHeld" ? "before" : "after", wait: verdict };
  });

  /** Says whether the API answered. */
  async function use(core: Core): Promise<boolean> {
    const goneBefore = new Set(judge.gone);
    const connection = connectionFor(core, { ...person, actor: "job", isVouchedFor: true, log: core.log }, NEED);
    const response = await connection.fetch("/services/data/v66.0/echo/model");
    const text = await response.text();
    if (!response.ok) return false;
    const grant = sf.grantOf(JSON.parse(text).headers.authorization.replace("Bearer ", ""))!;
    judge.demand(!goneBefore.has(grant), "a disconnected grant was used");
    return true;
  }

  async function ending(end: () => Promise<unknown>): Promise<void> {
    const before = judge.current;
    judge.endings++;
    await end().finally(() => judge.endings--);
    judge.demand(!before || judge.gone.has(before), "a grant outlived its disconnect");
  }

  async function reconnect(core: Core): Promise<void> {
    const client = await clientFor(core, slot);
    const authorization = { codeVerifier: account + account, scopes: [...client.provider.oauth.scopes] };
    const callback = new URL(sf.approve(await client.authorizeUrl("state", authorization), account));
    const { grant } = await client.exchange(callback.searchParams, authorization);
    if (grant)
      await ending(() =>
        activate(core, client.provider, { person, provider: slot.provider, forTeam: false, grant }, "code"),
      );
  }

  function start(job: Promise<unknown>): Promise<unknown> {
    const done: Promise<unknown> = job
      .catch((error) => judge.demand(error instanceof VaultError, `a call threw ${error}`))
      .finally(() => running.delete(done));
    running.add(done);
    return done;
  }

  async function quiet(): Promise<void> {
    for (quietTurns = 0; running.size > 0 && quietTurns < QUIET_TURNS; quietTurns++) {
      await within(1, Promise.all(running));
      await inTurn(() => {});
    }
  }

  async function wait(): Promise<void> {
    await quiet();
    await within(TAKE_OVER_MS, Promise.all(running));
  }

  function take(step: Step): unknown {
    const instance = instances["on" in step ? step.on : 0]!;
    const { core } = instance;
    if ("stall" in step && step.stall) instance.stall = step.stall;
    if ("connectHangs" in step && step.connectHangs) instance.nextConnectHangs = true;
    if ("fault" in step && step.kind !== "fail" && step.fault) faults.push(step.fault);
    switch (step.kind) {
      case "use":
        if (step.expired) sf.expireAccessTokens(account);
        return void start(use(core));
      case "useEverywhere":
        sf.expireAccessTokens(account);
        return [...instances, ...instances].map((each) => start(use(each.core)));
      case "takeOver":
        clock.now += MINUTE;
        sf.expireAccessTokens(account);
        start(use(core));
        return wait();
      case "wait":
        return wait();
      case "outlastTimeLimit":
        return sleep(core.settings.waitMs);
      case "pause":
        instance.paused ??= taps.hold().then(() => {
          instance.paused = undefined;
        });
        return undefined;
      case "disconnect":
        return void start(ending(() => disconnect(core, slot, { actor: account })));
      case "reconnect":
        return void start(reconnect(core));
      case "rotateKeys":
        return void start(rotateKeys(core).then(({ unreadable }) => judge.demand(!unreadable, "a record is damaged")));
      case "upkeep":
        return void start(upkeep(core));
      case "release":
        held.splice(step.which % held.length, 1)[0]?.();
        return undefined;
      case "leap":
        clock.now += windowMs ? Math.min(step.ms, windowMs / 40) : step.ms;
        return undefined;
      case "database":
        instance.database = step.state;
        return undefined;
      case "databaseEverywhere":
        for (const each of instances) each.database = step.state;
        return undefined;
      case "crash":
        instance.crash();
        instances[step.on] = new Instance(cores[step.on]!, taps);
        return lives.push(instances[step.on]!);
      case "fail":
        return sf.faults.next(step.endpoint, OTHER_FAULTS[step.fault]);
      case "provider":
        return step.event === "expires" ? sf.expireAccessTokens(account) : sf.revokeGrant(account);
    }
  }

  async function idle(): Promise<void> {
    await Promise.all(running);
    await Promise.all(lives.map(({ core }) => core.work.idle()));
  }

  await reconnect(instances[0]!.core);
  for (const step of steps) {
    await take(step);
    await quiet();
  }

  healed = true;
  sf.faults.clear();
  for (const instance of lives) instance.database = "up";
  for (const release of held) release();
  await quiet();
  // With no caller. Past any lease and back-off, a lost reply is asked for again.
  for (let isIdle = false; !isIdle; ) {
    isIdle =
      (await within(
        TAKE_OVER_MS,
        idle().then(() => true),
      )) ?? false;
    clock.now += 3 * MINUTE;
    await recoverLostReplies(instances[0]!.core, declared(cores[0]!, slot.provider));
  }
  await idle();

  // The connection now works through a refresh, or its owner is asked to reconnect. It is never stuck.
  const { core: last } = instances[0]!;
  const core = { ...last, settings: { ...last.settings, waitMs: MINUTE, timeoutMs: MINUTE } };
  const { current } = judge;
  clock.now += windowMs + 3 * HOUR;
  const outcome = await use(core).catch((error: unknown) => error);
  if (!hasCode(outcome, "needs_connection")) judge.demand(outcome === true, `the connection is stuck: ${outcome}`);
  else if (current) judge.sawLoss(current);

  await idle();
  await ending(() => disconnect(core, slot, { actor: account }));
  await idle();
  clock.now += 3 * HOUR;
  await upkeep(core);
  await idle();
  for (const grant of judge.gone) judge.demand(grant.ended, "a disconnected grant is still alive at the provider");
  await Promise.all(lives.map(({ core }) => core.audit.close()));
  return judge.violations;
}
