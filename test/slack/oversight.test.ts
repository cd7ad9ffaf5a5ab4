// What people and admins see of calls and pauses in Slack.
import { expect, test } from "vitest";
import { ADA, ECHO, startConnected } from "../support/connected.ts";
import { accounts, connect, deliver, startInstalled } from "./helpers.ts";

const env = { VAULT_AUDIT_CALLS: "all" };

test("a person sees their own writes, and an admin filters everyone's", async () => {
  const w = await startConnected({ env });
  await w.connect(w.bob, "bob");
  await w.connection.fetch(`${ECHO}/adas`, { method: "DELETE" });
  const bob = w.app.vault.connection({ ...ADA, userId: "UBOB" });
  await bob.fetch(`${ECHO}/read`);
  await bob.fetch(`${ECHO}/\`<!channel>%0A${"&".repeat(900)}`, { method: "POST" });

  const own = (await w.say(w.bob, "/vault")).text;
  expect(own).toMatch(/Your latest writes.*\n.*POST .*echo\/\?&lt;!channel&gt;\?&amp;.*…` · HTTP 200 · by a job\n/);
  expect(own).not.toMatch(/adas|echo\/read/);
  expect((await w.say(w.ada, "/vault admin audit writes")).text.match(/\*write\*/g)).toHaveLength(2);
  const bobs = (await w.say(w.ada, "/vault admin audit <@UBOB|bob> Salesforce")).text;
  expect([/echo\/read/.test(bobs), /channel/.test(bobs), /adas|UADA/.test(bobs)]).toEqual([true, true, false]);
  expect((await w.say(w.bob, "/vault admin audit")).text).toContain("only for a workspace admin");
});

test("the longest paths still fit Slack's limits", async () => {
  const w = await startConnected({ env });
  for (let count = 0; count < 21; count++) await w.connection.fetch(`/${"&".repeat(900)}`, { method: "POST" });

  expect((await w.say(w.ada, "/vault admin audit writes")).text.match(/\*write\*/g)).toHaveLength(20);
  expect((await w.say(w.ada, "/vault")).text.match(/POST/g)).toHaveLength(5);
});

test("an admin pauses one person's writes, and lifts that; a word that names nobody pauses nothing", async () => {
  const w = await startConnected();
  const write = () => w.connection.fetch(ECHO, { method: "POST" });
  for (const words of ["@ada", "salesfarce", "UADA UBOB"]) await w.say(w.ada, `/vault admin pause ${words}`);
  expect((await w.say(w.bob, "/vault admin pause")).text).toContain("only for a workspace admin");
  await write();

  const paused = await w.say(w.ada, "/vault admin pause <@UADA> writes salesforce");
  await expect(write()).rejects.toThrow("An admin can lift the pause");
  expect((await w.say(w.ada, "/vault")).text).toContain("Writes are paused for now");
  expect((await w.say(w.bob, "/vault")).text).not.toContain("paused");
  await w.bob.click(paused, "Lift");
  expect((await w.bob.next()).text).toContain("only for a workspace admin");
  await w.ada.click(paused, "Lift");
  expect((await w.ada.next()).text).toContain("that pause is lifted");
  expect((await write()).status).toBe(200);
  const event = { tenantId: "T1", userId: "UADA", provider: "salesforce", actor: "UADA", detail: "writes" };
  expect(await w.sql("SELECT * FROM vault_audit_event WHERE action LIKE '%paused' ORDER BY id")).toMatchObject([
    { action: "paused", ...event },
    { action: "unpaused", ...event },
  ]);
});

test("Home pauses and lifts, and no admin lifts the operator's pause", async () => {
  const w = await startConnected();
  await w.app.vault.pause({ tenantId: "T1" });
  await w.app.vault.pause({ tenantId: "T2", userId: "UELSEWHERE" });
  const homeWith = async (label: string) => {
    for (let home = await w.ada.nextHome(); ; home = await w.ada.nextHome()) {
      if (home.buttons.some((button) => button.label === label)) return home;
    }
  };
  await w.ada.openHome();
  await w.ada.click(await homeWith("Pause everything"), "Pause everything");
  const home = await homeWith("Lift");
  await w.ada.click(home, "Lift");
  await w.ada.nextHome();

  expect(home.text).not.toContain("UELSEWHERE");
  expect((await w.say(w.ada, "/vault admin unpause")).text).toMatch(/no admin has made.*Only whoever runs this app/s);
  expect((await w.say(w.ada, "/vault admin status")).text.match(/are paused/g)).toHaveLength(1);
  await expect(w.whoAmI()).rejects.toThrow("Whoever runs this app can lift the pause");
});

test("a pause outlasts an uninstall and a deactivation", async () => {
  const w = await startInstalled();
  await w.app.vault.pause({ tenantId: "T1", userId: "UBOB" });
  await w.say(w.ada, "/vault admin pause UADA");
  await deliver(w, w.slack.deactivate("UBOB"));
  await deliver(w, w.slack.uninstall().appUninstalled);
  w.clock.advance({ days: 8 });
  await w.app.vault.upkeep();

  expect(await w.app.vault.metrics()).toMatch(/pauses\{by="operator"\} 1\n.*pauses\{by="admin"\} 1\n/);
});

test("a pause follows its person into a Grid org", async () => {
  const w = await startInstalled();
  await connect(w, w.ada, "ada");
  await connect(w, w.bob, "bob");
  await w.app.vault.pause({ tenantId: "T1", userId: "UBOB" });
  await deliver(w, w.slack.migrateToGrid({ orgId: "E1", userIds: { UADA: "WADA", UBOB: "WBOB" } }).finished);

  expect(await accounts(w, "E1/WADA", "E1/WBOB")).toEqual(["ada", "call_denied"]);
});
