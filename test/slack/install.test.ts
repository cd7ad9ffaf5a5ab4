import { createEmulator } from "emulate";
import { describe, expect, onTestFinished, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import { DATABASES } from "../support/database.ts";
import { linkIn, startAppWorld, startWorld, type World } from "../support/world.ts";
import {
  accounts,
  callsOf,
  connect,
  deliver,
  hold,
  installOrgWide,
  outage,
  startInstalled,
  startOrg,
  WHO,
} from "./helpers.ts";

const ADA_IN_T1 = { person: "UADA", place: "T1" };
const installations = (w: World) => w.sql(`SELECT * FROM vault_connection WHERE "userId" = '@bot' ORDER BY provider`);
const rotations = (w: World) => callsOf(w, "oauth.v2.access").filter(({ args }) => args.grant_type === "refresh_token");

describe("installing", () => {
  test("two workspaces each get their own bot, whose token is stored only sealed", async () => {
    const w = await startInstalled({ slack: { tokenRotation: true } });
    w.slack.addWorkspace({ id: "T2", name: "<b>Globex</b>" });
    const other = w.slack.addPerson({ id: "UADA", teamId: "T2" });

    expect((await w.install("T2")).text).toContain("installed in <b>Globex</b>");
    for (const person of [w.ada, other]) await person.openHome();

    expect([(await w.ada.nextHome()).teamId, (await other.nextHome()).teamId]).toEqual(["T1", "T2"]);
    const rows = await installations(w);
    expect(rows.map(({ tenantId }) => tenantId)).toEqual(["T1", "T2"]);
    expect(rows.flatMap(Object.values).map(String).join()).not.toContain("xox");
  });

  test("in an org, installs per workspace share people's connections", async () => {
    const w = await startOrg();
    for (const place of ["TA", "TB"]) await w.install(place, "WMAX");

    await connect(w, w.max, "max");

    expect((await w.say(w.slack.person("WMAX", "TB"), WHO)).text).toContain("Seen by max");
    expect((await w.say(w.slack.addPerson({ id: "WCY", teamId: "TC" }), WHO)).text).toContain("reinstall");
  });

  test("one org-wide install, which names no team, serves commands, buttons and modals in two workspaces", async () => {
    const w = await startOrg();
    await installOrgWide(w);
    const maxInB = w.slack.person("WMAX", "TB");

    const prompt = await w.say(maxInB, WHO);
    const page = await w.consent(linkIn(prompt), "bob");
    await maxInB.click(prompt, "Enter code");
    await maxInB.submit(await maxInB.nextModal(), { code: page.byId("code")! });

    expect((await maxInB.next()).text).toContain("Seen by bob");
    expect((await w.say(w.max, WHO)).text).toContain("Seen by bob");
    expect(await installations(w)).toMatchObject([{ tenantId: "E1" }]);
  });

  test("it works against `emulate`, whose bot then tells an admin from a member", async () => {
    const w = await startWorld({ manyWorkspaces: true });
    const probe = await listen(() => {});
    await probe.close();
    const { clientId: client_id, clientSecret: client_secret } = w.slack;
    const oauth_apps = [{ client_id, client_secret, name: "Vault", redirect_uris: [`${w.url}/slack/oauth_redirect`] }];
    const port = Number(new URL(probe.url).port);
    const baseUrl = `http://127.0.0.1:${port}`;
    const seed = { slack: { team: { name: "Emulated" }, users: [{ name: "bob" }], oauth_apps, strict_scopes: true } };
    const emulator = await createEmulator({ service: "slack", port, baseUrl, seed });
    onTestFinished(() => emulator.close());
    const { vault } = await w.start({ SLACK_BASE_URL: baseUrl });

    const browser = new Browser();
    const picker = await browser.open(`${w.url}/slack/install`);
    const label = /<button\b[^>]*>(.*?)<\/button>/s
      .exec(picker.html)![1]!
      .replace(/<\/?span[^>]*>/g, "")
      .replace(/<[^>]*>/g, " ");
    const page = await browser.submit(picker, label.replace(/\s+/g, " ").trim());

    expect(page.text).toContain("installed in Emulated");
    const teamId = String((await installations(w))[0]?.tenantId);
    const { botToken } = await vault.authorize({ teamId, enterpriseId: undefined, isEnterpriseInstall: false });
    const listed = await fetch(`${baseUrl}/api/users.list`, {
      method: "POST",
      headers: { authorization: `Bearer ${botToken}` },
    });
    const { members } = (await listed.json()) as { members: { id: string; name: string }[] };
    w.slack.addWorkspace({ id: teamId });
    const named = (name: string) => w.slack.addPerson({ id: members.find((user) => user.name === name)!.id, teamId });
    expect((await w.say(named("admin"), "/vault admin status")).text).toContain("Nobody has connected");
    expect((await w.say(named("bob"), "/vault admin status")).text).toContain("only for a workspace admin");
  });

  test.each(DATABASES)("a state works once, even on two instances at once, on %s", async (database) => {
    const w = await startAppWorld({ manyWorkspaces: true, database });
    await w.start();
    const browser = new Browser();
    const asked = await browser.open(`${w.url}/slack/install`);
    const callback = (await browser.submit(asked, "Allow", ADA_IN_T1, { follow: false })).location!;

    const pages = await Promise.all([browser.open(callback), browser.open(callback)]);

    expect(pages.map(({ status }) => status).sort()).toEqual([200, 400]);
    expect(callsOf(w, "oauth.v2.access")).toHaveLength(1);
  });

  test("two tabs in one browser both finish, and leave one installation", async () => {
    const w = await startAppWorld({ manyWorkspaces: true });
    const browser = new Browser();
    const tabs = [await browser.open(`${w.url}/slack/install`), await browser.open(`${w.url}/slack/install`)];

    const pages = await Promise.all(tabs.map((tab) => browser.submit(tab, "Allow", ADA_IN_T1)));

    expect(pages.map(({ status }) => status)).toEqual([200, 200]);
    expect(await installations(w)).toHaveLength(1);
  });

  test("a cancel, another browser, an old state and a failure each say so, link to a new start and store nothing", async () => {
    const w = await startAppWorld({ manyWorkspaces: true });
    const browser = new Browser();
    const begin = () => browser.open(`${w.url}/slack/install`);
    const state = async () => new URL((await begin()).url).searchParams.get("state");
    const cancelled = await browser.submit(await begin(), "Cancel");
    const elsewhere = await new Browser().submit(await begin(), "Allow", ADA_IN_T1);
    const stale = await begin();
    w.clock.advance({ minutes: 11 });
    const late = await browser.submit(stale, "Allow", ADA_IN_T1);
    const blocked = await browser.open(`${w.url}/slack/oauth_redirect?error=invalid_scope&state=${await state()}`);
    expect(callsOf(w, "oauth.v2.access")).toEqual([]);
    w.slack.fail("oauth.v2.access", { error: "bad_client_secret" });
    const refused = await w.install();
    outage(w);
    const unanswered = await w.install();

    const pages = [cancelled, elsewhere, late, blocked, refused, unanswered];
    expect(pages.map(({ status, text }) => `${status} ${text}`)).toEqual(
      [
        /^403.*cancelled/,
        /^400.*another browser/,
        /^400.*ten minutes/,
        /^502.*Slack did not/,
        /^502.*bad_client_secret/,
        /^502.*no answer/,
      ].map((said) => expect.stringMatching(said)),
    );
    for (const { html } of pages) expect(html).toContain(`href="${w.url}/slack/install"`);
    expect(await installations(w)).toEqual([]);
  });

  test("an org install begun in Slack's own pages, with no state, starts over and then succeeds", async () => {
    const w = await startOrg();
    const browser = new Browser();
    const olga = { person: "WOLGA", place: "E1" };
    const query = { client_id: w.slack.clientId, scope: "commands", redirect_uri: `${w.url}/slack/oauth_redirect` };
    const readyMade = await browser.open(`${w.slack.url}/oauth/v2/authorize?${new URLSearchParams(query)}`);

    const again = await browser.submit(readyMade, "Allow", olga);

    expect(callsOf(w, "oauth.v2.access")).toEqual([]);
    expect((await browser.submit(again, "Allow", olga)).text).toContain("installed in Org E1");
  });

  test("with one configured token there is no install page", async () => {
    const w = await startAppWorld();
    expect((await new Browser().open(`${w.url}/slack/install`)).status).toBe(404);
  });
});

describe.each(DATABASES)("Slack's token rotation, on %s", (database) => {
  const rotating = { database, slack: { tokenRotation: true } };

  test("parallel commands on three instances spend each refresh token once, before and after expiry", async () => {
    const w = await startInstalled(rotating);
    await Promise.all([w.start(), w.start()]);

    for (const hours of [11, 13, 13]) {
      w.clock.advance({ hours });
      const replies = await Promise.all([1, 2, 3, 4, 5, 6].map(() => w.say(w.ada, "/vault admin status")));
      for (const { text } of replies) expect(text).toContain("Nobody has connected");
    }

    expect(rotations(w).map(({ error }) => error)).toEqual([undefined, undefined, undefined]);
  });

  test("a slow rotation does not overwrite a reinstall", async () => {
    const w = await startInstalled(rotating);
    const other = await w.start();
    w.clock.advance({ hours: 25 });
    const rotation = hold(w, "oauth.v2.access");
    const upkeep = other.vault.upkeep();
    await rotation.arrived();

    await w.install();
    const reinstalled = await installations(w);
    rotation.open();
    await upkeep;

    expect((await installations(w)).map(({ sealed }) => sealed)).toEqual(reinstalled.map(({ sealed }) => sealed));
    w.clock.advance({ hours: 13 });
    expect((await w.say(w.ada, "/vault admin status")).text).toContain("Nobody has connected");
  });
});

describe("reinstalling", () => {
  test("keeps everyone's connections, and an admin is told beforehand what will change", async () => {
    const w = await startInstalled();
    await connect(w, w.bob, "bob");

    const offer = await w.say(w.ada, "/vault admin reinstall");
    expect((await w.ada.click(offer, "Reinstall")).status).toBe(200);
    await w.install();

    expect(offer.text).toContain("keeps everyone's connections. It will add no Slack permissions");
    expect(linkIn(offer)).toBe(`${w.url}/slack/install`);
    expect(await accounts(w, "T1/UBOB")).toEqual(["bob"]);
  });

  test("a lacking scope is named with the link until a reinstall adds it", async () => {
    const w = await startAppWorld({ manyWorkspaces: true });
    const browser = new Browser();
    const earlier = (await browser.open(`${w.url}/slack/install`)).url.replace("chat%3Awrite%2C", "");
    await browser.submit(await browser.open(earlier), "Allow", ADA_IN_T1);

    const notice = await w.say(w.bob, WHO);
    const asked = await w.ada.command("/vault admin reinstall");
    await asked.reply();

    expect([notice.text, linkIn(notice)]).toEqual([expect.stringContaining("(chat:write)"), `${w.url}/slack/install`]);
    expect((await asked.reply()).text).toContain("It will add these Slack permissions: chat:write.");
    await w.install();
    expect((await w.say(w.bob, "/vault")).text).toContain("Your connections");
  });

  test("with one configured token, a lacking scope and a dead token lead to Slack's list of apps", async () => {
    const w = await startAppWorld({ slack: { scopes: ["commands", "chat:write"] } });
    const lacking = await w.say(w.ada, "/vault admin status");
    w.slack.revokeBotToken();
    const dead = await w.say(w.ada, "/vault admin status");

    expect(lacking.text).toContain("(users:read)");
    expect(dead.text).toContain("access to Slack has ended");
    expect([linkIn(lacking), linkIn(dead)]).toEqual([`${w.slack.url}/apps`, `${w.slack.url}/apps`]);
  });

  test("after the bot token is revoked, every command gives the link", async () => {
    const w = await startInstalled();
    await connect(w, w.bob, "bob");
    await deliver(w, w.slack.revokeBotToken());

    for (const line of [WHO, "/vault"]) expect(linkIn(await w.say(w.bob, line))).toBe(`${w.url}/slack/install`);
    await w.install();

    expect((await w.say(w.bob, WHO)).text).toContain("Seen by bob");
  });

  test("a rotation that fails for now asks for another try, and one that is refused asks for a reinstall", async () => {
    const w = await startInstalled({ slack: { tokenRotation: true } });
    w.clock.advance({ hours: 13 });
    w.slack.fail("oauth.v2.access", { error: "bad_client_secret" });
    expect((await w.say(w.bob, "/vault")).text).toContain("Try again");
    w.clock.advance({ minutes: 1 });
    expect((await w.say(w.bob, "/vault")).text).toContain("Your connections");

    w.slack.revokeBotToken();
    w.clock.advance({ hours: 13 });

    expect(linkIn(await w.say(w.bob, "/vault"))).toBe(`${w.url}/slack/install`);
  });
});
