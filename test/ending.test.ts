import { describe, expect, test } from "vitest";
import { ADA, startConnected } from "./support/connected.ts";
import { DATABASES, emptyDatabase } from "./support/database.ts";
import { linkIn } from "./support/world.ts";

const DOWN = { kind: "reply", status: 503 } as const;

describe.each(DATABASES)("on %s", (database) => {
  describe("a disconnect", () => {
    test("holds at once on another instance", async () => {
      const w = await startConnected({ database });
      const elsewhere = (await w.vault()).connection(ADA);
      await w.whoAmI(elsewhere);
      w.sf.faults.next("revoke", DOWN);
      await w.say(w.ada, "/vault disconnect");

      await expect(w.whoAmI(elsewhere)).rejects.toMatchObject({ code: "needs_connection", reason: "not_connected" });
      await expect(elsewhere.accessToken()).rejects.toMatchObject({ code: "needs_connection" });
    });

    test("says that revocation is pending, and retries it through an outage and a restart", async () => {
      const w = await startConnected({ database });
      w.sf.faults.next(
        "revoke",
        DOWN,
        { kind: "drop", when: "before" },
        { kind: "reply", status: 401, body: { error: "invalid_client" } },
      );
      expect((await w.say(w.ada, "/vault disconnect")).text).toContain("pending");
      await w.app.stop();

      const instances = [await w.start(), await w.start()];
      for (const expected of [undefined, undefined, "revoked_by_client", "revoked_by_client"]) {
        w.clock.advance({ minutes: 2 });
        await Promise.all(instances.map(({ vault }) => vault.upkeep()));
        expect(w.sf.grants("ada")[0]?.ended).toBe(expected);
      }
      expect(w.sf.requests.filter(({ endpoint }) => endpoint === "revoke")).toHaveLength(4);
      expect(await w.sql("SELECT id FROM vault_revocation")).toEqual([]);
    });
  });

  describe("upkeep", () => {
    test("keeps an idle grant alive, with one refresh however many instances run it", async () => {
      const w = await startConnected({ database, salesforce: { refreshIdleMs: 30 * 86_400_000 } });
      const instances = [w.app, await w.start(), await w.start()];
      for (let step = 0; step < 8; step++) {
        w.clock.advance({ days: 8 });
        await Promise.all(instances.map(({ vault }) => vault.upkeep()));
      }

      expect(w.sf.counts).toMatchObject({ refreshes: 4, reuses: 0 });
      expect(await w.whoAmI()).toBe("ada");
    });

    test("tells the owner of a dead grant once, with a Reconnect button", async () => {
      const w = await startConnected({ database });
      const instances = [w.app, await w.start()];
      w.sf.revokeGrant("ada");
      for (const _ of [1, 2]) {
        w.clock.advance({ days: 16 });
        await Promise.all(instances.map(({ vault }) => vault.upkeep()));
      }

      expect(w.ada.unread).toMatchObject([
        { via: "dm", buttons: [{ label: "Reconnect Salesforce" }, { label: "Enter code" }] },
      ]);
    });

    test("ends and revokes a grant that only upkeep has touched for 180 days", async () => {
      const w = await startConnected({ database });
      await w.connect(w.bob, "bob");
      w.clock.advance({ days: 100 });
      await w.whoAmI();
      await w.app.vault.upkeep();
      w.clock.advance({ days: 81 });
      await w.app.vault.upkeep();

      expect(w.sf.grants().map(({ account, ended }) => [account, ended])).toEqual([
        ["ada", undefined],
        ["bob", "revoked_by_client"],
      ]);
    });

    test("clears expired links, browsers, waiting commands and old audit events", async () => {
      const w = await startConnected({ database, env: { VAULT_AUDIT_RETENTION_DAYS: "5" } });
      await w.say(w.bob, "/user bob@example.com");
      const kinds = (await w.sql("SELECT DISTINCT kind FROM vault_ticket")).map(({ kind }) => kind);
      expect(kinds.sort()).toEqual(["callback", "confirmed", "link", "receipt", "request", "visit"]);
      w.clock.advance({ days: 8 });
      await w.app.vault.upkeep();

      expect(await w.sql("SELECT id FROM vault_ticket")).toEqual([]);
      expect(await w.sql("SELECT action FROM vault_audit_event")).toEqual([]);
    });

    test("reports a corrupt row, and goes on past it and past a stuck lease", async () => {
      const w = await startConnected({ database });
      await w.connect(w.bob, "bob");
      await w.connect(w.mal, "bob");
      w.clock.advance({ days: 16 });
      await w.sql(`UPDATE vault_connection SET sealed = ? WHERE "userId" = 'UADA'`, Buffer.from("damaged"));
      await w.sql(
        `UPDATE vault_connection SET "leaseId" = 'stuck', "leaseUntil" = ? WHERE "userId" = 'UMAL'`,
        w.clock.now() + 1000,
      );
      await w.app.vault.upkeep();

      expect(w.logs.filter(({ msg }) => msg === "a stored record is unreadable")).toHaveLength(1);
      expect(w.sf.counts.refreshes).toBe(1);
    });
  });

  describe("the breach switch", () => {
    test("asks first, stops all use though the provider is down, and finishes when run again", async () => {
      const w = await startConnected({ database });
      await w.connect(w.bob, "bob");
      expect(await w.cli("revoke --all")).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/ends 2 connections.*--yes/s),
      });
      expect(await w.whoAmI()).toBe("ada");

      w.sf.faults.next("revoke", DOWN);
      const first = await w.cli("revoke --all --yes --json");
      expect([first.code, JSON.parse(first.stdout)]).toEqual([1, { ended: 2, pending: 1 }]);
      await expect(w.whoAmI()).rejects.toMatchObject({ code: "needs_connection" });

      const second = await w.cli("revoke --all --yes --json");
      expect([second.code, JSON.parse(second.stdout)]).toEqual([0, { ended: 0, pending: 0 }]);
      expect(w.sf.grants().map(({ ended }) => ended)).toEqual(Array(2).fill("revoked_by_client"));
    });
  });
});

test("the breach switch reaches only what it is aimed at, and must be aimed", async () => {
  const w = await startConnected();
  for (const line of ["revoke --yes", "revoke --all --tenant T1 --yes", "revoke --provider salesfarce --yes"])
    expect((await w.cli(line)).code).toBe(1);
  expect((await w.cli("revoke --tenant T2 --yes")).stderr).toContain("knows no such tenant");
  const elsewhere = await w.cli("revoke --all --yes", { DATABASE_URL: await emptyDatabase("sqlite") });
  expect(elsewhere).toMatchObject({ code: 1, stderr: expect.stringMatching(/no database at.*never been used/s) });
  expect(await w.whoAmI()).toBe("ada");

  expect((await w.cli("revoke --tenant t1 --provider salesforce --yes")).stdout).toContain("Ended 1");
});

test("a gateway's 400 is not taken for a revocation", async () => {
  const w = await startConnected();
  w.sf.faults.next("revoke", { kind: "reply", status: 400, body: "<html>Bad Request</html>" });

  expect((await w.say(w.ada, "/vault disconnect")).text).toContain("pending");
});

test("a damaged key ID in one record does not stop the breach switch", async () => {
  const w = await startConnected();
  await w.connect(w.bob, "bob");
  const sealed = (await w.sql(`SELECT sealed FROM vault_connection WHERE "userId" = 'UBOB'`))[0]?.sealed as Buffer;
  await w.sql(`UPDATE vault_connection SET sealed = ? WHERE "userId" = 'UBOB'`, sealed.fill("x", 2, 3));

  expect(JSON.parse((await w.cli("revoke --all --yes --json")).stdout)).toEqual({ ended: 2, pending: 0 });
});

test.each(["an admin", "the operator"])(
  "a browser talked out of its code needs one again once %s has revoked",
  async (who) => {
    const w = await startConnected();
    const { browser, page } = await w.connect(w.mal, "bob");
    await browser.open(page.url);

    await (who === "an admin"
      ? w.say(w.ada, "/vault admin revoke salesforce <@UMAL>")
      : w.cli("revoke --provider salesforce --yes"));

    expect((await w.consent(linkIn(await w.say(w.mal, "/vault connect")), "bob", browser)).byId("code")).toMatch(
      /^\d{6}$/,
    );
  },
);

test("a pass of upkeep makes at most a hundred refreshes at one provider", async () => {
  const people = Array.from({ length: 104 }, (_, index) => `person${index}`);
  const w = await startConnected({ salesforce: { accounts: ["ada", ...people] } });
  for (const [index, person] of w.slack.addPeople(104).entries()) await w.connect(person, people[index]!);
  w.clock.advance({ days: 16 });

  await w.app.vault.upkeep();
  expect(w.sf.counts.refreshes).toBe(100);
  await w.app.vault.upkeep();
  expect(w.sf.counts.refreshes).toBe(105);
});
