import { expect, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import type { Person } from "../stand-ins/slack/index.ts";
import { linkIn, startWorld, type World } from "../support/world.ts";
import { accounts, callsOf, codeFor, installOrgWide, outage, startInstalled, startOrg, WHO } from "./helpers.ts";

const SIGN_IN = { env: { VAULT_PROOF: "signin" } };
const toProvider = (w: World) => ({ stopAt: (url: string) => url.startsWith(w.sf.url) });

/** Opens a new link of `owner`'s, and signs in as `who`. */
async function signIn(w: World, owner: Person, who: Record<string, string>, browser = new Browser()) {
  return browser.submit(await browser.open(linkIn(await w.say(owner, WHO))), "Allow", who);
}

test("the owner signs in and consents, on any instances, and the command runs with no code", async () => {
  const w = await startInstalled(SIGN_IN);
  await w.start();
  const browser = new Browser();
  const prompt = await w.say(w.bob, WHO);
  expect(prompt.text).not.toMatch(/code/i);

  const consent = await browser.submit(await browser.open(linkIn(prompt)), "Allow", { person: "UBOB" });

  expect((await browser.submit(consent, "bob")).text).toContain("account is connected");
  expect((await w.bob.next()).text).toContain("Seen by bob");
  expect(JSON.stringify(w.logs)).not.toContain("xoxp-");
});

test("it works beside one configured bot token", async () => {
  const w = await startWorld(SIGN_IN);
  await w.start({ SLACK_CLIENT_ID: w.slack.clientId, SLACK_CLIENT_SECRET: w.slack.clientSecret });
  expect((await signIn(w, w.bob, { person: "UBOB" })).url).toContain(w.sf.url);
});

test("a forwarded link stops before the provider, even for the same user ID in another workspace", async () => {
  const w = await startInstalled(SIGN_IN);
  w.slack.addWorkspace({ id: "T2" });
  w.slack.addPerson({ id: "UMAL", teamId: "T2" });

  for (const who of [
    { person: "UADA", place: "T1" },
    { person: "UMAL", place: "T2" },
  ]) {
    expect(await signIn(w, w.mal, who)).toMatchObject({ status: 403, text: expect.stringContaining("someone else") });
  }

  expect((await w.say(w.ada, "/vault admin audit")).text).toContain("signed_in_as_another");
});

test("an ID token with any one thing wrong is refused", async () => {
  const w = await startInstalled(SIGN_IN);
  const wrongClaims = [
    { iss: "https://slack.example" },
    { aud: "9000.9000" },
    { exp: Math.floor(w.clock.now() / 1000) - 1 },
    { exp: undefined },
    { nonce: "another" },
    { nonce: "" },
    { nonce: undefined },
    { sub: "UMAL" },
    { "https://slack.com/user_id": "UMAL" },
    { "https://slack.com/team_id": "T2" },
    { "https://slack.com/team_id": undefined },
  ];

  for (const tampering of [
    ...wrongClaims.map((claims) => ({ claims })),
    { key: "foreign" },
    { key: "none" },
  ] as const) {
    w.slack.tamperWithNextIdToken(tampering);
    expect((await signIn(w, w.bob, { person: "UBOB" })).status, JSON.stringify(tampering)).toBe(403);
  }

  expect((await signIn(w, w.bob, { person: "UBOB" })).url).toContain(w.sf.url);
});

test("in an org, any of its workspaces will do, and the same ID in another org will not", async () => {
  const w = await startOrg(SIGN_IN);
  await installOrgWide(w);
  w.slack.addWorkspace({ id: "TX", orgId: "E2" });
  w.slack.addPerson({ id: "WMAX", teamId: "TX" });

  expect((await signIn(w, w.max, { person: "WMAX", place: "TB" })).url).toContain(w.sf.url);
  expect((await signIn(w, w.max, { person: "WMAX", place: "TX" })).status).toBe(403);
});

test("another browser can finish neither the sign-in nor the consent, and its attempt spends the state", async () => {
  const w = await startInstalled(SIGN_IN);
  const [mallory, victim] = [new Browser(), new Browser()];
  const link = linkIn(await w.say(w.mal, WHO));
  const back = (await mallory.submit(await mallory.open(link), "Allow", { person: "UMAL" }, { follow: false }))
    .location!;

  expect((await victim.open(back)).text).toContain("another browser");
  expect((await mallory.open(back)).status).toBe(400);
  const provider = (await mallory.submit(await mallory.open(link), "Allow", { person: "UMAL" }, toProvider(w)))
    .location!;
  const callback = w.sf.approve(provider, "ada");

  expect((await victim.open(callback)).text).toContain("another browser");
  expect((await mallory.open(callback)).status).toBe(400);
  expect([callsOf(w, "openid.connect.token").length, w.sf.counts.exchanges]).toEqual([1, 0]);
});

test("a cancelled or unreachable sign-in does not fall back to the code", async () => {
  const w = await startInstalled(SIGN_IN);
  const browser = new Browser();
  const cancelled = await browser.submit(await browser.open(linkIn(await w.say(w.bob, WHO))), "Cancel");
  outage(w, "openid.connect.token");
  const unreachable = await signIn(w, w.bob, { person: "UBOB" });

  for (const page of [cancelled, unreachable]) {
    expect([page.status, page.text, page.byId("code")]).toEqual([
      403,
      expect.stringContaining("did not work"),
      undefined,
    ]);
  }
});

test("once sign-in is turned on, an earlier code, modal, state or remembered browser counts for nothing", async () => {
  const w = await startInstalled();
  const { browser, page } = await w.connect(w.ada, "ada");
  await browser.open(page.url);
  const prompt = await w.say(w.mal, WHO);
  const code = await codeFor(w, prompt, "ada");
  await w.mal.click(prompt, "Enter code");
  const modal = await w.mal.nextModal();
  const begun = await browser.open(linkIn(prompt));
  await w.app.stop();
  const app = await w.start(SIGN_IN.env);

  expect((await w.say(w.mal, `/vault confirm ${code}`)).text).toContain("No code is used here");
  expect((await w.mal.submit(modal, { code })).errors).toEqual({
    code: expect.stringContaining("No code is used here"),
  });
  expect((await (await w.mal.click(prompt, "Enter code")).reply()).text).toContain("No code is used here");
  expect((await browser.submit(begun, "ada")).status).toBe(403);
  expect((await browser.open(linkIn(await w.say(w.ada, "/vault connect")))).text).toContain("Sign in with Slack");
  expect(await accounts({ ...w, app }, "T1/UMAL")).toEqual(["not_connected"]);
});
