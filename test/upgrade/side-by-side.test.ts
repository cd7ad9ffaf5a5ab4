// An upgrade, and the way back: real processes of an earlier release and of this version, on one database.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { generateKey } from "../../src/crypto/keyring.ts";
import { ADDRESSES } from "../stand-ins/salesforce/index.ts";
import type { Person } from "../stand-ins/slack/index.ts";
import { runNode } from "../support/cli.ts";
import { ECHO } from "../support/connected.ts";
import { DATABASES, type DatabaseKind, scratchFolder } from "../support/database.ts";
import { followRunbook } from "../support/runbook.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { useRelease } from "./release.ts";

const RELEASES = { "1.0": useRelease("1.0"), "1.1": useRelease("1.1") };
/** Long enough for an instance that ignored the lease to have sent the token. */
const TEMPTATION_MS = 1000;
const LOOK_UP = `/user ${ADDRESSES.whoAmI}`;

async function startWith(release: keyof typeof RELEASES, database: DatabaseKind) {
  const w = await startWorld({ database });
  const { bin } = RELEASES[release];
  const at = ({ url }: { url: string }) => w.slack.pointAt(`${url}/slack/events`);
  const lookUp = (instance: { url: string }, person: Person) => {
    at(instance);
    return person.command(LOOK_UP);
  };
  const answer = async (sent: ReturnType<typeof lookUp>) => (await (await sent).reply({ timeoutMs: 30_000 })).text;
  return {
    w,
    at,
    lookUp,
    answer,
    spawnOld: () => w.spawn({}, { bin }),
    oldCli: (line: string, env = {}) => runNode([bin, ...line.split(" ")], { ...w.env, ...env }).finished,
    /** The lookup has to refresh first. */
    async expectServes(instance: { url: string }, person: Person, account: string) {
      const { refreshes } = w.sf.counts;
      w.sf.expireAccessTokens();
      expect(await answer(lookUp(instance, person))).toContain(`Seen by ${account}`);
      expect(w.sf.counts).toMatchObject({ refreshes: refreshes + 1, reuses: 0, clashes: 0 });
    },
  };
}

describe.each(["1.0", "1.1"] as const)("release %s", (release) => {
  test.runIf(RELEASES[release].canBuild).each(DATABASES)(
    "serves on after this version migrates, and the two share each refresh, on %s",
    async (database) => {
      const { w, at, lookUp, answer, spawnOld, expectServes } = await startWith(release, database);
      const migrated = () =>
        w.sql(`SELECT vault_ticket."dueAt" FROM vault_ticket`).then(
          () => true,
          () => false,
        );
      const sentTo = (endpoint: string) => w.sf.requests.filter((request) => request.endpoint === endpoint).length;

      // It has its connections open and its statements prepared before the tables change.
      const old = await spawnOld();
      await w.connect(w.ada, "ada");
      expect(await answer(lookUp(old, w.ada))).toContain("Seen by ada");
      expect(await migrated()).toBe(false);
      const current = await w.spawn();
      expect(await migrated()).toBe(true);

      for (const [holder, waiter] of [
        [old, current],
        [current, old],
        [old, current],
      ] as const) {
        w.sf.expireAccessTokens();
        const before = sentTo("token");
        const gate = w.sf.faults.hold("token", "after");
        const first = lookUp(holder, w.ada);
        await Promise.all([first, gate.arrived]);
        const rejections = sentTo("api");
        const second = lookUp(waiter, w.ada);
        await expect.poll(() => sentTo("api")).toBeGreaterThan(rejections);
        await sleep(TEMPTATION_MS);
        gate.open();

        expect(await answer(first)).toContain("Seen by ada");
        expect(await answer(second)).toContain("Seen by ada");
        expect(sentTo("token")).toBe(before + 1);
      }

      // The load balancer sends each step of the browser to the other release.
      for (const [connects, ends] of [
        [old, current],
        [current, old],
      ] as const) {
        at(connects);
        await w.connect(w.bob, "bob");
        w.sf.expireAccessTokens("bob");
        expect(await answer(lookUp(ends, w.bob))).toContain("Seen by bob");
        await w.say(w.bob, "/vault disconnect salesforce");
        await expect.poll(() => w.sf.grants("bob").at(-1)?.ended).toBe("revoked_by_client");
      }

      expect(await old.stop()).toMatchObject({ code: 0 });
      // Once stopped, 1.0 does not start on tables that it does not know, and leaves them as they are.
      if (release === "1.0") await expect(spawnOld()).rejects.toThrow("A newer bolt-vault has migrated this database");
      await expectServes(current, w.ada, "ada");
      expect(old.output.stdout).not.toMatch(/"level":(50|"error")/);
    },
  );
});

describe.runIf(RELEASES["1.1"].canBuild).each(DATABASES)("going back to release 1.1, on %s", (database) => {
  test("it starts, serves, refreshes and rotates keys where this version has been, and upgrading again works", async () => {
    const { w, at, spawnOld, oldCli, expectServes } = await startWith("1.1", database);
    const current = await w.spawn();
    await w.connect(w.ada, "ada");
    await expectServes(current, w.ada, "ada");
    // This leaves a kind of ticket that 1.1 does not know.
    const waiting = await w.mal.command(LOOK_UP);
    const link = linkIn(await waiting.reply());
    await current.stop();

    const old = await spawnOld();
    await expectServes(old, w.ada, "ada");
    await w.connect(w.bob, "bob");
    await old.stop();
    const keys = { VAULT_KEYS: `${generateKey()},${w.key}` };
    expect(JSON.parse((await oldCli("keys rotate --json", keys)).stdout)).toMatchObject({
      unreadable: 0,
      remaining: 0,
    });
    expect(old.output.stdout).not.toMatch(/"level":(50|"error")/);

    const again = await w.spawn({ VAULT_KEYS: keys.VAULT_KEYS.split(",")[0] });
    await expectServes(again, w.ada, "ada");
    await expectServes(again, w.bob, "bob");
    at(again);
    await w.say(w.mal, `/vault confirm ${(await w.consent(link, "bob")).byId("code")}`);
    expect((await waiting.reply({ timeoutMs: 30_000 })).text).toContain("Seen by bob");
  });

  test("by the runbook, it ignores a pause and heeds VAULT_WRITES, and the pause holds again afterwards", async () => {
    const { w, oldCli, expectServes, answer, lookUp } = await startWith("1.1", database);
    const newer = await w.spawn({ VAULT_AUDIT_CALLS: "all" });
    await w.connect(w.ada, "ada");
    await expectServes(newer, w.ada, "ada");
    const { key } = JSON.parse(
      (await w.cli("api-key create --name x --tenant T1 --provider salesforce --json")).stdout,
    );
    await w.cli("pause --tenant T1");
    expect(await followRunbook(w, "Go back to the previous release")).toMatch(/^warn +pause /m);
    await newer.stop();

    const old = await w.spawn({ VAULT_AUDIT_CALLS: "all", VAULT_WRITES: "deny" }, { bin: RELEASES["1.1"].bin });
    await expectServes(old, w.ada, "ada");
    const headers = { authorization: `Bearer ${key}`, "vault-user": "UADA" };
    expect((await fetch(`${old.url}/v1/proxy/salesforce${ECHO}`, { method: "POST", headers })).status).toBe(403);
    expect((await oldCli("audit --tenant T1")).stdout).toContain('"action":"paused"');
    await old.stop();
    const keys = generateKey();
    expect((await oldCli("keys rotate", { VAULT_KEYS: `${keys},${w.key}` })).code).toBe(0);

    expect(await answer(lookUp(await w.spawn({ VAULT_KEYS: keys }), w.ada))).toContain("paused for now");
  });

  test("it backs up and restores there; this version restores its backup, and it refuses this version's", async () => {
    const { w, spawnOld, oldCli, expectServes } = await startWith("1.1", database);
    const [ofOld, ofCurrent] = ["old", "current"].map((name) => join(scratchFolder(), name));
    const current = await w.spawn();
    await w.connect(w.ada, "ada");
    await current.stop();
    expect(await w.cli(`backup ${ofCurrent}`)).toMatchObject({ code: 0 });

    expect(await oldCli(`restore ${ofCurrent} --yes`)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/A newer bolt-vault wrote this backup.*Nothing was changed/),
    });
    for (const restore of [oldCli, w.cli]) {
      expect(await oldCli(`backup ${ofOld}`)).toMatchObject({ code: 0 });
      await w.sql("DELETE FROM vault_connection");
      expect(await restore(`restore ${ofOld} --yes`)).toMatchObject({ code: 0 });
      for (const spawn of [spawnOld, w.spawn]) {
        const instance = await spawn();
        await expectServes(instance, w.ada, "ada");
        await instance.stop();
      }
    }
  });

  test("a request that it left waiting is answered by this version, once", async () => {
    const { w, spawnOld } = await startWith("1.1", database);
    const old = await spawnOld();
    const waiting = await w.ada.command(LOOK_UP);
    const link = linkIn(await waiting.reply());
    await old.stop();
    expect(await w.sql("SELECT id FROM vault_ticket WHERE kind = 'waiting'")).toHaveLength(1);

    const current = await w.spawn();
    await w.say(w.ada, `/vault confirm ${(await w.consent(link, "ada")).byId("code")}`);

    expect((await waiting.reply({ timeoutMs: 30_000 })).text).toContain("Seen by ada");
    await current.stop();
    expect(w.slack.transcript.filter((line) => line.includes("Seen by ada"))).toHaveLength(1);
    expect(await w.sql("SELECT id FROM vault_ticket WHERE kind = 'waiting'")).toEqual([]);
  });
});
