import { expect, test } from "vitest";
import type { Person } from "../stand-ins/slack/index.ts";
import { linkIn, startAppWorld } from "../support/world.ts";
import { accounts, callsOf, codeFor, connect, dms, installOrgWide, startOrg, upstream, WHO } from "./helpers.ts";

async function homeOf(person: Person) {
  await person.openHome();
  return person.nextHome();
}

test("a member connects, sees the account and its last use, and disconnects, all from Home", async () => {
  const w = await startAppWorld();
  const empty = await homeOf(w.bob);
  expect(empty.text).toMatch(/Salesforce.*Not connected/s);
  expect(empty.buttons.map(({ label }) => label)).toEqual(["Connect"]);

  await w.bob.click(empty, "Connect");
  const modal = await w.bob.nextModal();
  await w.bob.submit(modal, { code: await codeFor(w, modal, "bob") });
  expect((await w.bob.nextHome()).text).toMatch(/Connected.*bob@acme\.example.*Reconnect.*Disconnect/s);
  w.clock.advance({ days: 3 });
  await w.say(w.bob, WHO);
  const used = await homeOf(w.bob);
  expect(used.text).toContain(`Last used <!date^${Math.floor(w.clock.now() / 1000)}^`);
  await w.bob.click(used, "Disconnect");

  expect((await w.bob.nextHome()).text).toContain("Not connected");
  expect(upstream(w, "bob")).toEqual(["revoked_by_client"]);
});

test("a dead connection shows as expired, and Reconnect mends it", async () => {
  const w = await startAppWorld();
  await connect(w, w.bob, "bob");
  w.sf.revokeGrant("bob");
  expect(await accounts(w, "T1/UBOB")).toEqual(["expired"]);

  const home = await homeOf(w.bob);
  await w.bob.click(home, "Reconnect");
  const modal = await w.bob.nextModal();
  await w.bob.submit(modal, { code: await codeFor(w, modal, "bob") });

  expect(home.text).toContain("Expired");
  expect(await accounts(w, "T1/UBOB")).toEqual(["bob"]);
});

test("a forgotten browser needs a code again, and other people's browsers stay remembered", async () => {
  const w = await startAppWorld();
  const [bob, mal] = [await w.connect(w.bob, "bob"), await w.connect(w.mal, "ada")];
  for (const { browser, page } of [bob, mal]) await browser.open(page.url);
  await w.bob.nextHome();
  const home = await homeOf(w.bob);
  expect(home.text).toContain("1 browser");

  await w.bob.click(home, "Forget browsers");

  expect((await w.bob.nextHome()).text).not.toContain("Forget browsers");
  const again = async (person: Person, { browser }: typeof bob) =>
    w.consent(linkIn(await w.say(person, "/vault connect")), "bob", browser);
  expect((await again(w.bob, bob)).byId("code")).toMatch(/^\d{6}$/);
  expect((await again(w.mal, mal)).text).toContain("account is connected");
});

test("an admin sees counts, and pages through who must reconnect until they are demoted", async () => {
  const w = await startAppWorld();
  const people = w.slack.addPeople(13);
  for (const person of people) await connect(w, person, person.id);
  for (const { id } of people.slice(1)) w.sf.revokeGrant(id);
  await accounts(w, ...people.map(({ id }) => `T1/${id}`));
  const listed = ({ text }: { text: string }) => text.match(/(?<=<@)\w+/g) ?? [];

  const first = await homeOf(w.ada);
  await w.ada.click(first, "Next");
  const second = await w.ada.nextHome();
  const status = await w.say(w.ada, "/vault admin status");
  const turned = await (await w.ada.click(status, "Next")).reply();

  expect(first.text).toContain("1 connected · 12 expired");
  expect([...listed(first), ...listed(second)].sort()).toEqual(
    people
      .slice(1)
      .map(({ id }) => id)
      .sort(),
  );
  expect([listed(turned), turned.replacement]).toEqual([listed(second), true]);
  w.slack.updatePerson("UADA", { admin: false });
  await w.ada.click(second, "Previous");
  expect((await w.ada.nextHome()).text).not.toMatch(/expired|<@/);
  expect((await (await w.ada.click(turned, "Previous")).reply()).text).toContain("only for a workspace admin");
});

test("a rejected client secret is shown to admins alone, and costs nobody a connection", async () => {
  const w = await startAppWorld();
  await connect(w, w.bob, "bob");
  await w.app.stop();
  await w.start({ SALESFORCE_CLIENT_SECRET: "mistyped" });
  w.sf.expireAccessTokens();
  await w.say(w.bob, WHO);

  expect((await homeOf(w.ada)).text).toMatch(/1 connected.*invalid_client/s);
  expect((await homeOf(w.bob)).text).not.toMatch(/invalid_client|Admin/);
});

test("an admin reads the audit and shares an account without leaving the tab", async () => {
  const w = await startAppWorld();
  const home = await homeOf(w.ada);

  await w.ada.click(home, "Share an account");
  const offer = await w.ada.nextModal();
  const page = await w.consent(linkIn(offer), "bob");
  await w.ada.click(offer, "Enter code");
  const { view } = await w.ada.submit(await w.ada.nextModal(), { code: page.byId("code")! });
  expect(view.text).toContain("The team's Salesforce account is connected");

  await w.ada.click(home, "Show audit log");
  expect((await w.ada.nextModal({ where: ({ title }) => title === "Audit log" })).text).toContain("admin share");
  expect(dms(w.ada)).toEqual([]);
});

test("an admin's buttons ask first, act, and redraw the tab", async () => {
  const w = await startAppWorld();
  await connect(w, w.bob, "bob");
  const home = await homeOf(w.ada);
  expect(home.buttons.filter(({ confirm }) => confirm).map(({ label }) => label)).toEqual([
    "Pause writes",
    "Pause everything",
    "Make everyone reconnect",
    "Revoke all",
  ]);

  await w.ada.click(home, "Make everyone reconnect");
  expect((await w.ada.nextHome()).text).toContain("1 asked to reconnect");
  await expect.poll(() => dms(w.bob)).toHaveLength(1);
  await w.ada.click(home, "Revoke all");

  expect((await w.ada.nextHome()).text).toContain("Nobody has connected");
  await expect.poll(() => upstream(w, "bob")).toEqual(["revoked_by_client"]);
});

test("in an org, only an org admin's Home has the admin part", async () => {
  const w = await startOrg();
  await installOrgWide(w);
  const homes = await Promise.all([w.olga, w.wanda, w.ben].map(homeOf));
  expect(homes.map(({ text }) => text.includes("Revoke all"))).toEqual([true, false, false]);
});

test("the Messages tab draws nothing, and a Home that cannot be drawn sends no DM", async () => {
  const w = await startAppWorld();
  await w.bob.openHome("messages");
  w.slack.fail("users.info", { retryAfterSeconds: 30 });
  await w.bob.openHome();
  await w.app.stop();
  expect([callsOf(w, "views.publish"), dms(w.bob)]).toEqual([[], []]);
});
