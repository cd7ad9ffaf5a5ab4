import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readAddress } from "../src/app/crm/address.ts";
import { startConnected } from "./support/connected.ts";
import { linkIn, startAppWorld } from "./support/world.ts";

describe("the answer", () => {
  test("is a private card, read with each person's own token", async () => {
    const w = await startConnected();
    await w.connect(w.bob, "bob");
    const [ada, bob] = [await w.say(w.ada, "/user bob@example.com"), await w.say(w.bob, "/user bob@example.com")];

    expect(ada.private).toBe(true);
    expect(ada.text).toMatch(
      /Bob Marsh.*Contact.*VP of Operations.*Harborlight Freight.*bob@example\.com.*Phone: .*Owner: /s,
    );
    expect(linkIn(ada)).toMatch(new RegExp(`^${w.sf.apiUrl}/\\w+$`));
    expect(bob.text).toContain("Juniper Robotics");
    expect((await w.ada.click(ada, "Open in Salesforce")).status).toBe(200);
  });

  test("fits no match, several matches, and more than can be shown", async () => {
    const w = await startConnected();

    expect((await w.say(w.ada, "/user west@example.com")).text).toContain("Nobody that you can see in Salesforce");
    expect((await w.say(w.ada, "/user grace@example.com")).text).toMatch(/2 matches.*Contact.*Lead/s);
    const many = await w.say(w.ada, "/user info@example.com");
    expect(many.buttons).toHaveLength(5);
    expect(many.text).toContain("more matches than the 5 shown");
    expect((await w.say(w.ada, "/user sparse@example.com")).text).not.toMatch(/null|undefined/);
  });

  test.each([
    [["Contact.Phone"], /Grace.*Company: .*hides these Contact fields from you: phone\./s],
    [["Account", "Contact.Title"], /hides these Contact fields from you: title, company\./],
    [["Lead"], /Contact in Salesforce.*Leads were not searched/s],
    [["Contact.Email"], /Lead in Salesforce.*Contacts were not searched/s],
    [["Contact", "Lead"], /does not let you search Contacts or Leads/],
  ])("says so when %j is hidden from the person", async (hidden, expected) => {
    const w = await startConnected();
    w.sf.org.hide("ada", ...hidden);

    expect((await w.say(w.ada, "/user grace@example.com")).text).toMatch(expected);
  });

  test.each([
    ["api_limit", "reached its API limit"],
    ["api_disabled", "API Enabled"],
    ["session_not_valid", "session and IP policies"],
  ] as const)("explains %s, and refreshes nothing", async (block, expected) => {
    const w = await startConnected();
    w.sf.org.block(block);

    expect((await w.say(w.ada, "/user bob@example.com")).text).toContain(expected);
    expect(w.sf.counts.refreshes).toBe(0);
  });

  test.each([
    ["an HTML page", { status: 500, body: "<html>oops</html>" }],
    ["JSON of another shape", { status: 200, body: { records: "none" } }],
    ["more than a megabyte", { status: 200, body: { records: [], padding: "x".repeat(2 ** 21) } }],
  ])("to %s is an error whose reference is in the log", async (_name, reply) => {
    const w = await startConnected();
    w.sf.faults.next("api", { kind: "reply", ...reply });

    const { text } = await w.say(w.ada, "/user bob@example.com");

    expect(text).toContain("could not use");
    await expect
      .poll(() => w.logs)
      .toContainEqual(expect.objectContaining({ command: "/user", requestId: /Reference: (\w+)/.exec(text)?.[1] }));
  });

  test("keeps a record's markup out of every field that Slack interprets", async () => {
    const w = await startConnected();
    const card = await w.say(w.ada, "/user markup@example.com");

    expect(card.text).toContain("<!channel>");
    expect(
      JSON.stringify(card.blocks)
        .match(/"type":"mrkdwn","text":"[^"]*"/g)
        ?.join(),
    ).not.toMatch(/[<>&]/);
    expect(card.fallback).not.toMatch(/[<>]/);
  });

  test("is acknowledged while Salesforce hangs", async () => {
    const w = await startConnected();
    w.clock.advance({ hours: 3 });
    const gate = w.sf.faults.hold("token", "before");

    const sent = await w.ada.command("/user bob@example.com");
    await gate.arrived;
    expect(sent.status).toBe(200);
    gate.open();

    expect((await sent.reply()).text).toContain("Bob Marsh");
  });

  test("follows a Reconnect when the grant has died", async () => {
    const w = await startConnected();
    w.sf.revokeGrant("ada");
    const prompt = await w.say(w.ada, "/user bob@example.com");
    expect(prompt.buttons[0]?.label).toBe("Reconnect Salesforce");

    await w.app.vault.upkeep();
    await w.say(w.ada, `/vault confirm ${(await w.consent(linkIn(prompt), "ada")).byId("code")}`);

    expect((await w.ada.next()).text).toContain("Bob Marsh");
    expect(w.ada.inbox.filter(({ via }) => via === "dm")).toEqual([]);
  });
});

describe("an address", () => {
  test("gives the same answer however it was dressed", async () => {
    const w = await startConnected();
    const forms = {
      "bob@example.com": [
        "<mailto:bob@example.com|bob@example.com>",
        "<mailto:bob@example.com>",
        "<mailto:bob@example.com|vip@example.com>",
        "  BoB@Example.COM ",
        "“bob@example.com”",
        "‘bob@example.com’",
        "\u00a0bob@example.com\u200b",
        "&lt;bob@example.com&gt;",
        "`bob@example.com`",
        "mailto:bob@example.com.",
      ],
      "sean.o'brien@example.com": [
        "Sean.O’Brien@example.com",
        "sean.o'<mailto:brien@example.com|brien@example.com>",
        "'sean.o'brien@example.com'",
      ],
      "maya+crm@example.com": ["<mailto:Maya+CRM@example.com|Maya+CRM@example.com>"],
    };
    for (const [clean, dressed] of Object.entries(forms)) {
      const expected = await w.say(w.ada, `/user ${clean}`);
      expect(expected.fallback).toBe(`1 match for ${clean}`);
      for (const text of dressed) expect((await w.say(w.ada, `/user ${text}`)).blocks, text).toEqual(expected.blocks);
    }
  });

  test("that is none gets usage, before any connecting", async () => {
    const w = await startAppWorld();
    for (const text of [
      "",
      "bob",
      "a@b.com c@d.com",
      "<@UBOB>",
      "<!channel>",
      "x' OR Name != '@a.com",
      "a\\@b.com",
      "a@b.com\nb",
      `${"a".repeat(4000)}@b.com`,
    ]) {
      expect(await w.say(w.ada, `/user ${text}`), text).toMatchObject({
        private: true,
        text: expect.stringContaining("one e-mail address"),
      });
    }
  });

  test("stays one string literal in SOQL, and text in Slack", async () => {
    const w = await startConnected();
    const reply = await w.say(w.ada, "/user x'or'a&amp;b'!='@example.com");

    expect(reply.text).toContain("Nobody that you can see in Salesforce has the address x'or'a&b'!='@example.com");
    expect(reply.fallback).toContain("a&amp;b");
  });

  test("is read from any text without a throw, and reading it again changes nothing", () => {
    const piece = fc.constantFrom(
      "bob",
      "O",
      "@",
      "example.com",
      "<mailto:",
      "|",
      ">",
      "<",
      "&amp;",
      "’",
      '"',
      " ",
      "\\",
      ".",
      "+",
    );
    const text = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.array(piece).map((parts) => parts.join("")),
      fc.emailAddress(),
    );
    fc.assert(
      fc.property(text, (typed) => {
        const address = readAddress(typed);
        if (address === undefined) return;
        expect(address).toMatch(/^[^\s<>\\"@]+@[^\s<>\\"'@]+$/);
        expect(readAddress(address)).toBe(address);
      }),
      { seed: 1, numRuns: 2000 },
    );
  });
});
