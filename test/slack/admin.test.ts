import type { AddressInfo } from "node:net";
import { App, HTTPReceiver } from "@slack/bolt";
import { describe, expect, test } from "vitest";
import type { Person } from "../stand-ins/slack/index.ts";
import { DATABASES } from "../support/database.ts";
import { linkIn, startAppWorld, type World, type WorldOptions } from "../support/world.ts";
import {
  accounts,
  actsAs,
  callsOf,
  codeFor,
  connect,
  dms,
  installOrgWide,
  outage,
  startInstalled,
  startOrg,
  upstream,
  WHO,
} from "./helpers.ts";

const EVERYONE = ["T1/UADA", "T1/UBOB", "T1/UMAL"];
const ACTIONS = ["status", "audit", "reinstall", "share", "reauth salesforce", "revoke salesforce UBOB"];

async function startConnected(options: WorldOptions = {}) {
  const w = await startInstalled({ slack: { shouldEscape: true }, ...options });
  for (const name of ["ada", "bob", "mal"] as const) await connect(w, w[name], name);
  return w;
}

async function confirmSweep(w: World, admin: Person, verb: "reauth" | "revoke") {
  const question = await w.say(admin, `/vault admin ${verb} salesforce`);
  return (await admin.click(question, question.buttons[0]!)).reply();
}

describe("reauth", () => {
  test("for one person stops their use at once, and the DM's button leads back", async () => {
    const w = await startConnected();

    expect((await w.say(w.ada, "/vault admin reauth Salesforce @bob")).text).toContain("<@UBOB> is out of use");
    expect(await accounts(w, ...EVERYONE)).toEqual(["ada", "reauth_required", "mal"]);
    const dm = await w.bob.next();
    expect(dm).toMatchObject({ via: "dm", unfurls: false, text: expect.stringContaining("An admin has asked") });
    expect((await w.say(w.ada, "/vault admin reauth salesforce @bob")).text).toContain("Nothing to do");
    expect((await w.bob.click(dm, "Reconnect Salesforce")).status).toBe(200);
    await w.say(w.bob, `/vault confirm ${await codeFor(w, dm, "bob")}`);

    expect(await accounts(w, "T1/UBOB")).toEqual(["bob"]);
    await expect.poll(() => upstream(w, "bob")).toEqual(["revoked_by_client", "live"]);
    // The one DM has turned into "Connected".
    await expect.poll(() => dms(w.bob)).toEqual([]);
    expect(w.bob.inbox.filter(({ channelId }) => channelId === dm.channelId)).toMatchObject([
      { text: "Connected to Salesforce." },
    ]);
  });

  test.each(DATABASES)("for everyone sends each one DM, with three instances at work, on %s", async (database) => {
    const w = await startConnected({ database });
    const instances = [w.app, await w.start(), await w.start()];

    expect((await confirmSweep(w, w.ada, "reauth")).text).toContain("3 Salesforce connections taken out of use");
    expect(await accounts(w, ...EVERYONE)).toEqual(Array(3).fill("reauth_required"));
    await Promise.all(instances.map(({ vault }) => vault.upkeep()));
    w.clock.advance({ hours: 1 });
    await Promise.all(instances.map(({ vault }) => vault.upkeep()));

    expect([w.ada, w.bob, w.mal].map((person) => dms(person).length)).toEqual([1, 1, 1]);
  });

  test("sends nothing more until Slack's Retry-After has passed, and then leaves nobody out", async () => {
    const w = await startConnected();
    w.slack.fail("chat.postMessage", { retryAfterSeconds: 90 });
    await confirmSweep(w, w.ada, "reauth");
    await w.slack.nextCall("chat.postMessage");

    for (const _ of [1, 2]) {
      await w.app.vault.upkeep();
      expect(callsOf(w, "chat.postMessage")).toHaveLength(1);
      w.clock.advance({ seconds: 45 });
    }
    await w.app.vault.upkeep();

    expect([w.ada, w.bob, w.mal].map((person) => dms(person).length)).toEqual([1, 1, 1]);
  });

  test("tries a DM again after an outage, but not after Slack has refused it for good", async () => {
    const w = await startConnected();
    w.slack.fail("chat.postMessage", { status: 503 });
    w.slack.fail("chat.postMessage", { error: "messages_tab_disabled" });
    for (const name of ["bob", "mal"]) {
      await w.say(w.ada, `/vault admin reauth salesforce @${name === "mal" ? "mallory" : name}`);
      await w.slack.nextCall("chat.postMessage");
    }
    await w.app.vault.upkeep();

    w.clock.advance({ hours: 1 });
    await w.app.vault.upkeep();

    expect([dms(w.bob).length, dms(w.mal).length]).toEqual([1, 0]);
  });
});

describe("revoke", () => {
  test("for one person ends their connection and their unconfirmed grant, upstream too", async () => {
    const w = await startConnected();
    const code = await codeFor(w, await w.say(w.bob, "/vault connect"), "bob");

    expect((await w.say(w.ada, "/vault admin revoke salesforce @bob")).text).toContain("revoked at Salesforce too");

    expect((await w.say(w.bob, `/vault confirm ${code}`)).text).toContain("No code is waiting");
    await expect.poll(() => upstream(w, "bob")).toEqual(["revoked_by_client", "revoked_by_client"]);
    expect(await accounts(w, ...EVERYONE)).toEqual(["ada", "not_connected", "mal"]);
  });

  test("for everyone holds at once, and reaches the provider after its outage", async () => {
    const w = await startConnected();
    w.sf.faults.always((endpoint) => (endpoint === "revoke" ? { kind: "reply", status: 503 } : undefined));

    expect(await confirmSweep(w, w.ada, "revoke")).toMatchObject({ replacement: true, buttons: [] });
    expect(await accounts(w, ...EVERYONE)).toEqual(Array(3).fill("not_connected"));
    await expect.poll(() => w.logs.filter(({ action }) => action === "revocation_failed")).toHaveLength(3);
    expect((await w.say(w.ada, "/vault admin status")).text).toContain("3 revocations pending");
    w.sf.faults.clear();
    w.clock.advance({ minutes: 5 });
    await w.app.vault.upkeep();

    expect(upstream(w, "ada", "bob", "mal")).toEqual(Array(3).fill("revoked_by_client"));
  });
});

test.each(["reauth", "revoke"])("%s does nothing unconfirmed, cancelled, or aimed at nobody", async (verb) => {
  const w = await startConnected();
  const question = await w.say(w.ada, `/vault admin ${verb} salesforce`);
  expect(question.text).toContain("That is 3 connections. Go ahead?");
  expect(await (await w.ada.click(question, "Cancel")).reply()).toMatchObject({ replacement: true, buttons: [] });

  for (const words of ["", "@bob", "hubspot", "salesforce @nobody", "salesforce @bot", "salesforce @bob @mallory"]) {
    const { text, buttons } = await w.say(w.ada, `/vault admin ${verb} ${words}`);
    expect([text, buttons]).toEqual([expect.stringMatching(/Name one|could not tell/), []]);
  }

  expect(await accounts(w, ...EVERYONE)).toEqual(["ada", "bob", "mal"]);
});

describe("scopes", () => {
  const GROWN = { SALESFORCE_SCOPES: "api refresh_token id chatter_api" };

  test.each([
    ["granted", undefined],
    ["withheld", ["api", "refresh_token", "id"]],
  ])("a new one is asked for once, and the command resumes, when it is %s", async (_how, only) => {
    const w = await startAppWorld();
    await connect(w, w.bob, "bob");
    await w.app.stop();
    await w.start(GROWN);
    w.sf.grantOnly(only);

    expect((await w.say(w.bob, "/vault")).text).toContain("Needs another permission");
    const asked = await w.bob.command(WHO);
    const prompt = await asked.reply();
    const confirmed = await w.say(w.bob, `/vault confirm ${await codeFor(w, prompt, "bob")}`);

    expect(prompt.text).toContain("permission that you have not approved yet");
    expect(/granted less than was asked.*chatter_api/.test(confirmed.text)).toBe(only !== undefined);
    expect((await asked.reply()).text).toContain("Seen by bob");
    expect((await w.say(w.bob, WHO)).text).toContain("Seen by bob");
  });
});

describe("who is an admin", () => {
  test("not the installer, nor anyone while Slack cannot be asked", async () => {
    const w = await startConnected();
    await w.install("T1", "UMAL");

    for (const words of ACTIONS) {
      expect((await w.say(w.mal, `/vault admin ${words}`)).text).toContain("only for a workspace admin");
    }
    outage(w, "users.info");
    expect((await w.say(w.ada, "/vault admin revoke salesforce UBOB")).text).toContain("Try again");

    expect(await accounts(w, ...EVERYONE)).toEqual(["ada", "bob", "mal"]);
  });

  test("a demotion holds at the next press of every button, and an owner counts", async () => {
    const w = await startConnected();
    const question = await w.say(w.ada, "/vault admin revoke salesforce");
    await w.ada.openHome();
    const home = await w.ada.nextHome();
    w.slack.updatePerson("UADA", { admin: false });
    w.slack.updatePerson("UBOB", { owner: true });

    await w.ada.click(question, "Revoke all");
    expect((await w.ada.next()).text).toContain("only for a workspace admin");
    const adminButtons = home.buttons.filter(({ actionId }) => actionId.includes("admin"));
    expect(adminButtons).toHaveLength(7);
    for (const button of adminButtons) {
      await w.ada.click(home, button);
      expect((await w.ada.next()).text).toContain("only for a workspace admin");
    }

    expect((await w.say(w.bob, "/vault admin status")).text).toContain("3 connected");
  });

  test("an admin sees and reaches nothing of another workspace, even with the same user IDs", async () => {
    const w = await startConnected();
    w.slack.addWorkspace({ id: "T2" });
    const boss = w.slack.addPerson({ id: "UBOB", teamId: "T2", admin: true });
    const member = w.slack.addPerson({ id: "UADA", teamId: "T2" });
    await w.install("T2", "UBOB");
    await connect(w, member, "twin");

    expect((await w.say(member, "/vault admin status")).text).toContain("only for a workspace admin");
    expect((await w.say(boss, WHO)).text).toContain("Connect your Salesforce account");
    expect((await w.say(boss, "/vault admin status")).text).toContain("1 connected");
    expect((await w.say(boss, "/vault admin audit")).text).not.toContain("UMAL");
    expect((await w.say(boss, "/vault admin revoke salesforce UMAL")).text).toContain("Nothing to do");
    await confirmSweep(w, boss, "reauth");
    expect((await member.next()).via).toBe("dm");
    await confirmSweep(w, boss, "revoke");

    expect(await accounts(w, ...EVERYONE, "T2/UADA")).toEqual(["ada", "bob", "mal", "not_connected"]);
    expect(dms(w.ada)).toEqual([]);
  });

  test.each([true, false])("in an org it takes an org admin (org-wide install: %s)", async (orgWide) => {
    const w = await startOrg();
    if (orgWide) await installOrgWide(w);
    else for (const place of ["TA", "TB"]) await w.install(place, "WWANDA");
    await connect(w, w.ben, "ben");

    const refused = [];
    for (const words of ACTIONS) {
      if ((await w.say(w.wanda, `/vault admin ${words}`)).text.includes("only for an org admin")) refused.push(words);
    }
    await confirmSweep(w, w.slack.person("WOLGA", "TB"), "reauth");

    // A workspace's admin may still reinstall what is installed in that workspace alone.
    expect(refused).toEqual(ACTIONS.filter((words) => orgWide || words !== "reinstall"));
    expect((await w.ben.next()).text).toContain("An admin has asked");
  });
});

describe.each(["a workspace", "a workspace in an org", "an org-wide install"])("outsiders in %s", (host) => {
  /** A library user's app with a listener for mentions. Gives the texts that it ran for. */
  async function attachListeners(w: World): Promise<unknown[]> {
    const { clientId, clientSecret, signingSecret, apiUrl } = w.slack;
    const vault = await w.vault({ slack: { clientId, clientSecret, home: true } });
    const receiver = new HTTPReceiver({ signingSecret, customRoutes: vault.routes });
    const app = new App({ receiver, authorize: vault.authorize, clientOptions: { slackApiUrl: apiUrl } });
    const ranFor: unknown[] = [];
    vault.attach(app);
    app.event("app_mention", vault.require("salesforce"), async ({ event }) => void ranFor.push(event.text));
    const server = await receiver.start({ port: 0, host: "127.0.0.1" });
    w.admit((server.address() as AddressInfo).port, () => receiver.stop());
    return ranFor;
  }

  test("can do nothing, with an admin's own user ID, from a workspace or from an org that has the app too", async () => {
    const w = await startOrg();
    const [tenant, teamId] = host === "a workspace" ? ["T1", "T1"] : ["E1", "TA"];
    const admin = host === "a workspace" ? w.ada : w.olga;
    if (host === "an org-wide install") await installOrgWide(w);
    else await w.install(teamId, admin.id);
    w.slack.install(host === "an org-wide install" ? "E1" : teamId);
    w.slack.addWorkspace({ id: "TX", orgId: "E2" });
    w.slack.addPerson({ id: "WEVE", teamId: "TX", orgAdmin: true });
    await w.install("E2", "WEVE");
    w.slack.grantTeamAccess("E2", ["TX"]);
    await connect(w, admin, "ada");
    await w.app.stop();
    const ranFor = await attachListeners(w);
    const status = await w.say(admin, "/vault");
    const question = await w.say(admin, "/vault admin revoke salesforce");
    const prompt = await w.say(admin, "/vault connect");
    const code = await codeFor(w, prompt, "bob");
    await admin.click(prompt, "Enter code");
    const modal = await admin.nextModal();

    const guests = [{ id: "UOUT" }, { id: admin.id }, { id: admin.id, teamId: "TX" }, { id: "WOUT", teamId: "TX" }];
    for (const guest of guests) {
      const outsider = w.slack.addPerson({ ...guest, outsiderIn: teamId, admin: true, orgAdmin: true });
      for (const [message, label] of [
        [status, "Disconnect"],
        [question, "Revoke all"],
        [prompt, "Enter code"],
      ] as const) {
        expect((await (await outsider.click(message, label)).reply()).text).toContain("only for members");
      }
      expect(await outsider.submit(modal, { code })).toMatchObject({ status: 200, responseAction: undefined });
      await outsider.mention("from outside");
    }
    await admin.mention("from inside");
    await expect.poll(() => w.logs.filter(({ command }) => command === "app_mention")).toHaveLength(5);

    expect(ranFor).toEqual([expect.stringContaining("from inside")]);
    expect(admin.unread).toEqual([]);
    expect(await actsAs(await w.vault(), `${tenant}/${admin.id}`)).toBe("ada");
    expect((await w.say(admin, `/vault confirm ${code}`)).text).toContain("is connected");
  });
});

test("the audit shows who did what and when, and neither a secret nor a looked-up address", async () => {
  const w = await startInstalled();
  const prompt = await w.say(w.bob, "/user vip@example.com");
  const code = await codeFor(w, prompt, "bob");
  await w.say(w.bob, `/vault confirm ${code}`);
  await w.bob.next();
  w.sf.expireAccessTokens();
  w.clock.advance({ minutes: 2 });
  await w.say(w.bob, "/user vip@example.com");
  await w.say(w.mal, "/vault admin revoke vip@example.com");
  await w.say(w.ada, "/vault admin revoke salesforce UBOB");
  expect(await w.sql("SELECT id FROM vault_audit_event WHERE action = 'used'")).toEqual([]);

  const { text } = await w.say(w.ada, "/vault admin audit");

  const told = [
    /installed.*UADA/,
    /\*connected.*UBOB/,
    /refreshed.*UBOB/,
    /used.*×\d.*UBOB/,
    /refused.*UMAL/,
    /\*revoked.*UBOB/,
    /admin revoke.*UBOB.*by <@UADA>/,
  ];
  for (const line of told) expect(text).toMatch(new RegExp(`<!date.*${line.source}`));
  const kept = text + JSON.stringify(await w.sql("SELECT action, actor, detail FROM vault_audit_event"));
  for (const secret of ["vip", "xox", `\`${code}`, linkIn(prompt).split("=")[1]!, ...w.sf.issued]) {
    expect(kept).not.toContain(secret);
  }
});
