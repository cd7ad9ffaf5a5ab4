import { expect, test } from "vitest";
import { linkIn, startAppWorld } from "../support/world.ts";
import {
  type AppWorld,
  accounts,
  callsOf,
  codeFor,
  connect,
  deliver,
  dms,
  installOrgWide,
  startOrg,
  upstream,
  WHO,
} from "./helpers.ts";

const SHARE = "/vault admin share salesforce";

async function killTeamAccount(w: AppWorld, tenant: string): Promise<void> {
  w.sf.revokeGrant("shared");
  expect(await accounts(w, `${tenant}/team`)).toEqual(["expired"]);
}

test("a shared account is the team's alone: refreshed, audited and revoked like any other, and never a fallback", async () => {
  const w = await startAppWorld();
  const page = await w.consent(linkIn(await w.say(w.ada, SHARE)), "bob");
  expect(page.text).toContain("as the team account");
  expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("The team's Salesforce account");
  w.sf.expireAccessTokens();

  expect(await accounts(w, "T1/team", "T1/UADA")).toEqual(["bob", "not_connected"]);
  expect((await w.say(w.ada, WHO)).text).toContain("Connect your Salesforce account");
  expect((await w.say(w.ada, "/vault disconnect")).text).toContain("nothing to disconnect");
  expect((await w.say(w.ada, "/vault admin status")).text).toContain("Team account: connected");
  expect((await w.say(w.ada, "/vault admin audit")).text).toMatch(/connected.*the team account.*by <@UADA>/);
  await w.say(w.ada, "/vault admin revoke salesforce team");

  expect(upstream(w, "bob")).toEqual(["revoked_by_client"]);
});

test("it outlives the admin who shared it, whose own connection ends", async () => {
  const w = await startAppWorld();
  await connect(w, w.ada, "shared", SHARE);
  await connect(w, w.ada, "ada");

  await deliver(w, w.slack.deactivate("UADA"));
  w.clock.advance({ days: 8 });
  await w.app.vault.upkeep();

  expect(await accounts(w, "T1/team", "T1/UADA")).toEqual(["shared", "not_connected"]);
});

test("when it dies, today's admins each get one DM, wherever Slack lists them, and any of them can mend it", async () => {
  const w = await startAppWorld();
  await connect(w, w.ada, "shared", SHARE);
  w.slack.updatePerson("UADA", { admin: false });
  w.slack.updatePerson("UBOB", { admin: true });
  w.slack.addPeople(250);
  const owner = w.slack.addPerson({ id: "UOWNER", owner: true });
  await killTeamAccount(w, "T1");

  for (const _ of [1, 2]) {
    await w.app.vault.upkeep();
    w.clock.advance({ hours: 1 });
  }

  expect([w.ada, w.bob, w.mal, owner].map((person) => dms(person).length)).toEqual([0, 1, 0, 1]);
  expect(callsOf(w, "users.list")).toHaveLength(2);
  await w.say(owner, `/vault confirm ${await codeFor(w, await owner.next(), "next")}`);
  expect(await accounts(w, "T1/team", "T1/UOWNER")).toEqual(["next", "not_connected"]);
});

test("one admin whom Slack will not reach does not keep the others from being told", async () => {
  const w = await startAppWorld();
  await connect(w, w.ada, "shared", SHARE);
  w.slack.updatePerson("UBOB", { admin: true });
  await killTeamAccount(w, "T1");
  w.slack.fail("chat.postMessage", { error: "channel_not_found" });

  await w.app.vault.upkeep();

  expect(dms(w.bob)).toHaveLength(1);
});

test.each([true, false])(
  "in an org its org admins are told, though the workspace where it was shared has gone (org-wide: %s)",
  async (orgWide) => {
    const w = await startOrg();
    w.slack.addPerson({ id: "WCY", teamId: "TC" });
    if (orgWide) await installOrgWide(w, ["TA", "TC", "TB"]);
    else for (const place of ["TA", "TB"]) await w.install(place, "WMAX");
    await connect(w, w.olga, "shared", SHARE);
    await deliver(w, orgWide ? w.slack.revokeTeamAccess("E1", ["TA"]) : w.slack.uninstall("TA").appUninstalled);
    await killTeamAccount(w, "E1");

    await w.app.vault.upkeep();

    expect([w.olga, w.wanda].map((person) => dms(person).length)).toEqual([1, 0]);
  },
);

test("an ex-admin's link, code and old button share nothing", async () => {
  const w = await startAppWorld();
  const prompt = await w.say(w.ada, SHARE);
  const code = await codeFor(w, prompt, "ada");
  w.slack.updatePerson("UADA", { admin: false });

  expect((await w.consent(linkIn(prompt), "ada")).text).toContain("Only an admin can share");
  expect((await w.say(w.ada, `/vault confirm ${code}`)).text).toContain("Only an admin can share");
  w.clock.advance({ days: 8 });
  expect((await (await w.ada.click(prompt, "Connect Salesforce")).reply()).text).toContain(
    "only for a workspace admin",
  );

  expect(await accounts(w, "T1/team")).toEqual(["not_connected"]);
  await expect.poll(() => upstream(w, "ada")).toEqual(["revoked_by_client"]);
});
