// No message, page or Home tab says what is not so, and a double click never hides the first result.
import { describe, expect, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import type { Person } from "../stand-ins/slack/index.ts";
import { linkIn, startAppWorld } from "../support/world.ts";
import { WHO } from "./helpers.ts";

const screenOf = (person: Person) => person.inbox.map(({ text }) => text).join("\n");

async function homeOf(person: Person) {
  await person.openHome();
  await expect.poll(() => person.home).toBeDefined();
  return person.home!;
}

describe("a Home tab that is left open", () => {
  test.each([
    ["reauth salesforce", "An admin has asked you to reconnect"],
    ["revoke salesforce", "Not connected"],
    ["revoke salesforce UBOB", "Not connected"],
  ])("follows /vault admin %s", async (words, state) => {
    const w = await startAppWorld();
    await w.connect(w.bob, "bob");
    await w.connect(w.mal, "ada");
    await expect.poll(() => w.mal.home).toBeDefined();
    await w.bob.openHome();
    await expect.poll(() => w.logs.some(({ command }) => command === "app_home_opened")).toBe(true);
    const answer = await w.say(w.ada, `/vault admin ${words}`);
    if (answer.buttons[0]) await w.ada.click(answer, answer.buttons[0]);

    await expect.poll(() => w.bob.home?.text).toContain(state);
    await expect.poll(() => w.ada.home?.text).toMatch(/^(?!.*pending).*Admin/s);
    // A tab that was never opened is left until it is.
    expect(w.mal.home?.text).toContain("large_green_circle");
  });

  test("has its Reconnect dialog say Connected, in a remembered browser", async () => {
    const w = await startAppWorld();
    const { browser, page } = await w.connect(w.ada, "ada");
    await browser.open(page.url);
    await w.ada.click(await homeOf(w.ada), "Reconnect");
    await w.consent(linkIn(await w.ada.nextModal()), "ada", browser);

    expect(await w.ada.nextModal()).toMatchObject({ title: "Connected", buttons: [] });
  });
});

describe("a double click", () => {
  test.each([
    ["/vault admin revoke salesforce", "Revoke all", "1 Salesforce connection ended"],
    ["/vault admin reauth salesforce", "Make everyone reconnect", "1 Salesforce connection taken out of use"],
    ["/vault", "Disconnect", "Salesforce is disconnected"],
  ])("after %s on %s leaves the first result, on two instances", async (line, label, result) => {
    const w = await startAppWorld();
    const other = await w.start();
    await w.connect(w.ada, "ada");
    const message = await w.say(w.ada, line);
    await Promise.all([w.ada.click(message, label), w.ada.click(message, label)]);
    await Promise.all([w.app.stop(), other.stop()]);

    expect(screenOf(w.ada)).toContain(result);
    expect(screenOf(w.ada)).not.toMatch(/Nothing to do|nothing to disconnect/);
  });

  test("on Not now leaves the first result", async () => {
    const w = await startAppWorld();
    const prompt = await w.say(w.ada, WHO);
    await w.ada.click(prompt, "Not now");
    await w.ada.next();
    await w.ada.click(prompt, "Not now");
    await w.app.stop();

    expect(screenOf(w.ada)).toBe("All right. I will not carry on with that request.");
  });
});

describe("old buttons", () => {
  test("go from the status card, as it disconnects and connects", async () => {
    const w = await startAppWorld();
    await w.connect(w.ada, "ada");
    const status = await w.say(w.ada, "/vault");
    const redrawn = () => w.ada.next({ where: ({ ts }) => ts === status.ts });
    await w.ada.click(status, "Disconnect");
    const without = await redrawn();
    await w.ada.click(without, "Connect");
    const modal = await w.ada.nextModal();
    await w.ada.submit(modal, { code: (await w.consent(linkIn(modal), "ada")).byId("code")! });

    expect(without.text).toContain("Not connected");
    expect((await redrawn()).text).toContain("large_green_circle");
  });

  test("go from an admin's DM, however its owner reconnects", async () => {
    const w = await startAppWorld();
    await w.connect(w.bob, "bob");
    await w.say(w.ada, "/vault admin reauth salesforce UBOB");
    const dm = await w.bob.next();
    await w.connect(w.bob, "bob");

    expect(await w.bob.next()).toMatchObject({ ts: dm.ts, text: "Connected to Salesforce.", buttons: [] });
  });
});

test.each(["reauth", "revoke"])("when an admin's %s cancels a code, both are told", async (verb) => {
  const w = await startAppWorld();
  await w.consent(linkIn(await w.say(w.bob, "/vault connect")), "bob");

  expect((await w.say(w.ada, `/vault admin ${verb} salesforce UBOB`)).text).toMatch(
    /^1 Salesforce connection cancelled/,
  );
  expect((await w.bob.next()).text).toContain("its code no longer works");
});

test("a second account's message names the one that it replaces", async () => {
  const w = await startAppWorld();
  await w.connect(w.ada, "ada");

  expect((await w.connect(w.ada, "ada")).reply.text).not.toContain("place");
  expect((await w.connect(w.ada, "bob")).reply.text).toMatch(/connected as .*bob.* takes the place of .*ada/i);
});

describe("a page", () => {
  test("that said Connected says what is true when it is reloaded", async () => {
    const w = await startAppWorld();
    const { browser, page } = await w.connect(w.ada, "ada");
    const done = await browser.open(page.url);
    expect(done.text).toContain("Your Salesforce account is connected");
    expect((await new Browser().open(done.url)).text).not.toContain("is connected");
    await w.say(w.ada, "/vault disconnect");
    expect((await browser.open(done.url)).text).toContain("is not connected now");

    const team = await w.connect(w.ada, "bob", "/vault admin share salesforce");
    expect((await team.browser.open(team.page.url)).text).toMatch(/The team.*s Salesforce account is connected/);
  });

  test("says in plain words that the provider is down", async () => {
    const w = await startAppWorld();
    w.sf.faults.next("token", { kind: "drop", when: "before" });
    const { text } = await w.consent(linkIn(await w.say(w.ada, WHO)), "ada");

    expect(text).toContain("Salesforce is not answering");
    expect(text).not.toMatch(/ECONN|UND_ERR/);
  });

  test("keeps Start again when it is reloaded", async () => {
    const w = await startAppWorld();
    const { location } = await new Browser().open(linkIn(await w.say(w.ada, WHO)), { follow: false });
    const [other, callback] = [new Browser(), w.sf.approve(location!, "ada")];
    const first = await other.open(callback);

    expect(first.text).toContain("Start again");
    expect((await other.open(callback)).html).toBe(first.html);
  });
});
