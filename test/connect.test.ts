import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { Browser } from "./stand-ins/browser.ts";
import { DATABASES } from "./support/database.ts";
import { linkIn, startAppWorld } from "./support/world.ts";

const WHO = "/user whoami@example.com";
const otherThan = (code: string | undefined) => (code === "000000" ? "111111" : "000000");

describe.each(DATABASES)("connecting, on %s", (database) => {
  test("the answer arrives by itself, once, with each step on another instance", async () => {
    const w = await startAppWorld({ database });
    const others = [await w.start(), await w.start()];
    const prompt = await w.say(w.ada, "/user bob@example.com");
    expect(prompt).toMatchObject({ private: true, unfurls: false });

    const browser = new Browser();
    const page = await w.consent(linkIn(prompt), "ada", browser);
    expect(page.text).toMatch(/Ada Lindqvist \(UADA\).*Acme \(T1\).*ada@acme\.example.*Never give this code/s);
    await w.ada.click(prompt, "Enter code");
    const submitted = await w.ada.submit(await w.ada.nextModal(), { code: page.byId("code")! });

    expect(submitted.view.text).toContain("Salesforce is connected as ada@acme.example");
    expect(await w.ada.next()).toMatchObject({
      via: "response_url",
      private: true,
      text: expect.stringContaining("VP of Operations"),
    });
    expect((await browser.open(page.url)).text).toContain("Your Salesforce account is connected");
    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");
    await Promise.all([w.app, ...others].map((app) => app.stop()));
    expect(w.ada.unread).toEqual([]);
  });

  test("one code entered on several instances at once connects once and answers once", async () => {
    const w = await startAppWorld({ database });
    const other = await w.start();
    const page = await w.consent(linkIn(await w.say(w.ada, WHO)), "ada");

    const replies = await Promise.all([1, 2, 3, 4].map(() => w.say(w.ada, `/vault confirm ${page.byId("code")}`)));
    await Promise.all([w.app.stop(), other.stop()]);

    expect(replies.filter(({ text }) => text.includes("is connected"))).toHaveLength(1);
    expect(w.ada.unread.map(({ text }) => text)).toEqual([expect.stringContaining("Seen by ada")]);
  });

  test("guesses sent all at once still get only five tries", async () => {
    const w = await startAppWorld({ database });
    await w.start();
    const code = (await w.consent(linkIn(await w.say(w.mal, WHO)), "ada")).byId("code");

    const replies = await Promise.all(
      Array.from({ length: 12 }, () => w.say(w.mal, `/vault confirm ${otherThan(code)}`)),
    );

    expect(replies.filter(({ text }) => text.includes("not the code"))).toHaveLength(5);
    expect((await w.say(w.mal, `/vault confirm ${code}`)).text).toContain("No code is waiting");
  });

  test("two callbacks with one state make one exchange", async () => {
    const w = await startAppWorld({ database });
    await w.start();
    const browser = new Browser();
    const callback = w.sf.approve((await browser.open(linkIn(await w.say(w.ada, WHO)))).url, "ada");

    const pages = await Promise.all([browser.open(callback), browser.open(callback)]);

    expect(pages.map(({ status }) => status).sort()).toEqual([200, 200]);
    expect(pages[0]?.byId("code")).toBe(pages[1]?.byId("code"));
    expect((await new Browser().open(callback)).text).toContain("has been used");
    expect(w.sf.requests.filter(({ endpoint }) => endpoint === "token")).toHaveLength(1);
  });
});

describe("a link in the wrong hands", () => {
  test("a forwarded link gives its sender nothing, and the grant is revoked after five guesses", async () => {
    const w = await startAppWorld();
    const page = await w.consent(linkIn(await w.say(w.mal, WHO)), "ada");
    expect(page.text).toContain("Mallory Finch (UMAL)");

    expect((await w.say(w.mal, WHO)).text).toContain("Connect your Salesforce account");
    expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("No code is waiting");
    expect((await new Browser().open(page.url)).byId("code")).toBeUndefined();
    const replies = [];
    for (let tries = 0; tries < 5; tries++)
      replies.push(await w.say(w.mal, `/vault confirm ${otherThan(page.byId("code"))}`));

    expect(replies.map(({ text }) => /\d more|last try/.exec(text)?.[0])).toEqual([
      "4 more",
      "3 more",
      "2 more",
      "1 more",
      "last try",
    ]);
    await expect.poll(() => w.sf.grants("ada")[0]?.ended).toBe("revoked_by_client");
  });

  test("a forwarded provider URL is refused before any exchange, and its state is spent", async () => {
    const w = await startAppWorld();
    const { browser: mallory, page: first } = await w.connect(w.mal, "bob");
    await mallory.open(first.url);
    const callback = w.sf.approve((await mallory.open(linkIn(await w.say(w.mal, "/vault connect")))).url, "ada");

    expect((await new Browser().open(callback)).text).toContain("started in another browser");
    expect((await mallory.open(callback)).status).toBe(400);
    expect(w.sf.counts.exchanges).toBe(1);
    expect((await w.say(w.mal, WHO)).text).toContain("Seen by bob");
  });

  test("'This is not me' needs the page's own form, and revokes the grant", async () => {
    const w = await startAppWorld();
    const browser = new Browser();
    const page = await w.consent(linkIn(await w.say(w.mal, WHO)), "ada", browser);

    expect((await browser.submit(page, "This is not me", { csrf: "guess" })).status).toBe(403);
    expect((await new Browser().submit(page, "This is not me")).status).toBe(403);
    expect((await browser.submit(page, "This is not me")).text).toContain("Nothing was connected");

    expect((await w.say(w.mal, `/vault confirm ${page.byId("code")}`)).text).toContain("No code is waiting");
    await expect.poll(() => w.sf.grants("ada")[0]?.ended).toBe("revoked_by_client");
  });

  test("a pending grant leaves a working connection alone, and is revoked if never confirmed", async () => {
    const w = await startAppWorld();
    await w.connect(w.ada, "ada");
    const page = await w.consent(linkIn(await w.say(w.ada, "/vault connect")), "bob");
    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");

    w.clock.advance({ minutes: 10 });
    expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("No code is waiting");
    await w.app.vault.upkeep();

    await expect.poll(() => w.sf.grants("bob")[0]?.ended).toBe("revoked_by_client");
    expect((await w.say(w.ada, WHO)).text).toContain("Seen by ada");
  });
});

describe("a remembered browser", () => {
  async function remembered() {
    const w = await startAppWorld();
    const { browser, page } = await w.connect(w.ada, "ada");
    await browser.open(page.url);
    await w.say(w.ada, "/vault disconnect");
    return { ...w, browser };
  }

  test("needs no code, and the waiting command still runs", async () => {
    const w = await remembered();
    const page = await w.consent(linkIn(await w.say(w.ada, WHO)), "ada", w.browser);

    expect(page.url).toBe(`${w.url}/connect/done?provider=salesforce`);
    expect((await w.ada.next()).text).toContain("Seen by ada");
  });

  test("counts only for its own owner's links", async () => {
    const w = await remembered();
    const page = await w.consent(linkIn(await w.say(w.mal, WHO)), "ada", w.browser);

    expect(page.byId("code")).toMatch(/^\d{6}$/);
    expect((await w.say(w.mal, WHO)).text).toContain("Connect your Salesforce account");
  });

  test("cannot be handed to someone else by writing to the database", async () => {
    const w = await remembered();
    await w.sql(`UPDATE vault_ticket SET "userId" = 'UMAL' WHERE kind = 'browser'`);

    expect((await w.consent(linkIn(await w.say(w.mal, WHO)), "ada", w.browser)).byId("code")).toMatch(/^\d{6}$/);
  });

  test("is forgotten after thirty days, whatever the database says", async () => {
    const w = await remembered();
    await w.sql(`UPDATE vault_ticket SET "expiresAt" = 9e15`);
    w.clock.advance({ days: 30 });

    expect((await w.consent(linkIn(await w.say(w.ada, WHO)), "ada", w.browser)).byId("code")).toMatch(/^\d{6}$/);
  });
});

describe("the waiting command", () => {
  test("is answered by DM once its response_url has died", async () => {
    const w = await startAppWorld();
    const prompt = await w.say(w.ada, WHO);
    const page = await w.consent(linkIn(prompt), "ada");
    w.slack.fail("response_url", { status: 404 });
    await w.ada.click(prompt, "Enter code");
    await w.ada.submit(await w.ada.nextModal(), { code: page.byId("code")! });

    expect(await w.ada.next()).toMatchObject({ via: "dm", text: expect.stringContaining("Seen by ada") });
  });

  test("runs once if it was typed twice, beside a different one", async () => {
    const w = await startAppWorld();
    for (const line of [WHO, "/user lena@example.com", WHO]) await w.say(w.ada, line);
    await w.connect(w.ada, "ada");
    await w.app.stop();

    expect(w.ada.unread.map(({ fallback }) => fallback).sort()).toEqual([
      "1 match for lena@example.com",
      "1 match for whoami@example.com",
    ]);
  });

  test("is dropped after 25 minutes, while its link still works", async () => {
    const w = await startAppWorld();
    const link = linkIn(await w.say(w.ada, WHO));
    w.clock.advance({ minutes: 25 });
    const page = await w.consent(link, "ada");

    expect((await w.say(w.ada, `/vault confirm ${page.byId("code")}`)).text).toContain("is connected");
    await w.app.stop();
    expect(w.ada.unread).toMatchObject([{ text: expect.stringContaining("Ask again") }]);
  });
});

describe("links and pages", () => {
  test("fetching a link does not use it up, and each visit has its own state and PKCE challenge", async () => {
    const w = await startAppWorld();
    const link = linkIn(await w.say(w.ada, WHO));
    expect((await fetch(link, { method: "HEAD" })).status).toBe(200);
    const visits = await Promise.all(
      [1, 2].map(async () => new URL((await new Browser().open(link)).url).searchParams),
    );

    for (const query of visits)
      expect(Object.fromEntries(query)).toMatchObject({
        response_type: "code",
        code_challenge_method: "S256",
        scope: "api refresh_token",
        state: expect.stringMatching(/^[\w-]{43}$/),
      });
    for (const name of ["state", "code_challenge"]) expect(visits[0]?.get(name)).not.toBe(visits[1]?.get(name));
    expect((await w.consent(link, "ada")).byId("code")).toMatch(/^\d{6}$/);
  });

  test("a week-old link says so, and its button brings a new one", async () => {
    const w = await startAppWorld();
    const prompt = await w.say(w.ada, WHO);
    w.clock.advance({ days: 7 });

    expect(await new Browser().open(linkIn(prompt))).toMatchObject({
      status: 410,
      text: expect.stringContaining("expired"),
    });
    const fresh = await (await w.ada.click(prompt, "Connect Salesforce")).reply();
    expect((await w.consent(linkIn(fresh), "ada")).byId("code")).toMatch(/^\d{6}$/);
  });

  test.each([
    ["denied consent", (url: URL) => url.searchParams.set("error", "access-denied"), 403, "not approved"],
    ["markup in an error", (url: URL) => url.searchParams.set("error", "<script>x</script>"), 502, "did not finish"],
    ["no state", (url: URL) => url.searchParams.delete("state"), 400, "has been used"],
    ["an altered state", (url: URL) => url.searchParams.set("state", "x".repeat(43)), 400, "has been used"],
    ["a doubled state", (url: URL) => url.searchParams.append("state", "x"), 400, "wrong place"],
    [
      "another provider's path",
      (url: URL) => Object.assign(url, { pathname: "/oauth/callback/other" }),
      400,
      "wrong place",
    ],
  ])("a callback with %s makes no token request", async (_name, spoil, status, text) => {
    const other = {
      CUSTOM_PROVIDERS: "other",
      OTHER_CLIENT_ID: "a",
      OTHER_CLIENT_SECRET: "b",
      OTHER_API_URL: "http://127.0.0.1:1",
      OTHER_ISSUER: "http://127.0.0.1:1",
    };
    const w = await startAppWorld({ env: other });
    const browser = new Browser();
    const callback = new URL(w.sf.approve((await browser.open(linkIn(await w.say(w.ada, WHO)))).url, "ada"));
    spoil(callback);

    const page = await browser.open(callback.href);

    expect(page).toMatchObject({ status, text: expect.stringContaining(text) });
    expect(page.html).not.toContain("<script>x");
    expect(w.sf.requests.filter(({ endpoint }) => endpoint === "token")).toEqual([]);
  });

  test("a state lapses after fifteen minutes, and a code from one flow fails in another", async () => {
    const w = await startAppWorld();
    const browser = new Browser();
    const link = linkIn(await w.say(w.ada, WHO));
    const approve = async () => new URL(w.sf.approve((await browser.open(link)).url, "ada"));
    const [first, second] = [await approve(), await approve()];
    second.searchParams.set("code", first.searchParams.get("code")!);

    expect((await browser.open(second.href)).text).toContain("invalid_grant");
    w.clock.advance({ minutes: 15 });
    expect((await browser.open(first.href)).text).toContain("has expired");
  });

  test("a wrong client secret is the operator's fault, and the code is sent only once", async () => {
    const w = await startAppWorld({ env: { SALESFORCE_CLIENT_SECRET: "not-the-secret" } });
    const page = await w.consent(linkIn(await w.say(w.ada, WHO)), "ada");

    expect(page.text).toMatch(/not set up correctly.*invalid_client/s);
    expect(w.sf.requests.filter(({ endpoint }) => endpoint === "token")).toHaveLength(1);
    expect(w.logs).toContainEqual(expect.objectContaining({ level: "error", action: "operator_fault" }));
  });

  test("pages are private, load nothing from elsewhere, and keep outside text as text", async () => {
    const w = await startAppWorld();
    const eve = w.slack.addPerson({ id: "UEVE", name: `<img src=x onerror="alert(1)">` });
    const page = await w.consent(linkIn(await w.say(eve, WHO)), "ada");

    expect(page.url).not.toMatch(/[?&](code|state)=/);
    expect(Object.fromEntries(page.headers)).toMatchObject({
      "cache-control": "no-store",
      "referrer-policy": "no-referrer",
      "content-security-policy": expect.stringMatching(
        /^default-src 'none'; style-src 'sha256-[^*]+frame-ancestors 'none'$/,
      ),
    });
    expect(page.html).not.toContain("<img");
    expect(page.html.match(/https?:\/\/[^/"]+/g)?.filter((origin) => origin !== w.url)).toEqual([]);
  });

  test("behind HTTPS the cookie is Secure and cannot be planted by a subdomain", async () => {
    const w = await startAppWorld({ env: { PUBLIC_URL: "https://bot.example/vault/" } });
    const link = new URL(linkIn(await w.say(w.ada, WHO)));
    expect(link.href).toMatch(/^https:\/\/bot\.example\/vault\/connect\/start/);

    for (const path of [link.pathname, "/connect/start"]) {
      const reply = await fetch(w.url + path + link.search, { redirect: "manual" });
      expect(reply.headers.get("set-cookie")).toMatch(
        /^__Host-vault_guest=[\w-]{43}; Max-Age=\d+; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
      );
    }
  });

  test("a person gets thirty links, and sixty visits, in ten minutes", async () => {
    const w = await startAppWorld();
    const link = linkIn(await w.say(w.ada, "/vault connect"));
    for (let count = 1; count < 30; count++) linkIn(await w.say(w.ada, "/vault connect"));
    for (let count = 0; count < 60; count++) expect((await fetch(link, { redirect: "manual" })).status).toBe(303);

    expect((await w.say(w.ada, WHO)).text).toContain("too many attempts");
    expect((await fetch(link, { redirect: "manual" })).status).toBe(429);
    expect(linkIn(await w.say(w.bob, WHO))).toContain("/connect/");
    w.clock.advance({ minutes: 10 });
    expect(linkIn(await w.say(w.ada, WHO))).toContain("/connect/");
  });
});

describe("the vault command", () => {
  test("shows status and help, and disconnects upstream", async () => {
    const w = await startAppWorld();
    expect((await w.say(w.ada, "/vault")).text).toContain("Not connected");
    expect((await w.say(w.ada, "/vault HELP")).text).toMatch(/\/user EMAIL.*\/vault disconnect/s);
    expect((await w.say(w.ada, "/vault frobnicate")).text).toContain("did not understand");
    expect((await w.say(w.ada, "/vault connect <!channel>")).text).toContain("Name one of these providers: salesforce");
    await w.connect(w.ada, "ada", "/vault  Connect “Salesforce”");
    expect((await w.say(w.ada, "/vault status")).text).toMatch(/Connected.*ada@acme\.example/s);

    expect((await w.say(w.ada, "/vault disconnect")).text).toContain("revoked at Salesforce");
    expect(w.sf.grants("ada")[0]?.ended).toBe("revoked_by_client");
    expect((await w.say(w.ada, "/vault disconnect")).text).toContain("nothing to disconnect");
  });

  test("a code may be spaced or quoted, and text that is no code costs no try", async () => {
    const w = await startAppWorld();
    const code = (await w.consent(linkIn(await w.say(w.ada, "/vault connect")), "ada")).byId("code")!;
    for (let count = 0; count < 6; count++)
      expect((await w.say(w.ada, "/vault confirm 12345")).text).toContain("six digits");

    expect((await w.say(w.ada, `/vault confirm \`${code.slice(0, 3)} ${code.slice(3)}\``)).text).toContain(
      "is connected",
    );
  });

  test("connecting again replaces the grant, and revokes the old one", async () => {
    const w = await startAppWorld();
    await w.connect(w.ada, "ada");
    await w.connect(w.ada, "bob");

    expect((await w.say(w.ada, WHO)).text).toContain("Seen by bob");
    await expect.poll(() => w.sf.grants("ada")[0]?.ended).toBe("revoked_by_client");
  });
});

test("the database files hold no token, link, code, cookie, response_url or looked-up address", async () => {
  const w = await startAppWorld();
  const sent = await w.ada.command("/user grace@example.com");
  const link = linkIn(await sent.reply());
  const browser = new Browser();
  const page = await w.consent(link, "ada", browser);
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
  await browser.open(page.url);
  w.clock.advance({ hours: 3 });
  await w.say(w.ada, WHO);

  const folder = dirname(w.databaseUrl.slice("file:".length));
  const stored = readdirSync(folder)
    .map((name) => readFileSync(join(folder, name), "latin1"))
    .join("");
  const cookies = JSON.stringify(browser.cookies(w.url)).match(/[\w-]{43}/g) ?? [];
  const secrets = [...w.sf.issued, ...cookies, link.slice(-43), sent.responseUrl, "grace@example.com", w.sf.apiUrl];

  expect(stored).toContain("UADA");
  expect(cookies).toHaveLength(2);
  expect(secrets.filter((secret) => stored.includes(secret))).toEqual([]);
  expect(secrets.filter((secret) => JSON.stringify(w.logs).includes(secret))).toEqual([]);
});
