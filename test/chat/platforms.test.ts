// One suite for every platform that Chat SDK reaches for us.
import { describe, expect, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { startDiscord } from "../stand-ins/chat/discord.ts";
import { startGoogleChat } from "../stand-ins/chat/gchat.ts";
import type { StandIn } from "../stand-ins/chat/stage.ts";
import { startTeams } from "../stand-ins/chat/teams.ts";
import { startTelegram } from "../stand-ins/chat/telegram.ts";
import { ECHO } from "../support/connected.ts";
import { type Handler, linkIn, startChatWorld, TASK } from "./world.ts";

const PLATFORMS: Record<string, () => Promise<StandIn>> = {
  "Microsoft Teams": startTeams,
  "Google Chat": startGoogleChat,
  Discord: startDiscord,
  Telegram: startTelegram,
};
const policy = ({ writes }: { writes: boolean }) =>
  writes ? ({ decision: "ask", remember: "thread" } as const) : "allow";
const labelsOf = ({ buttons }: { buttons: { label: string }[] }) => buttons.map(({ label }) => label);

describe.each(Object.entries(PLATFORMS))("%s", (chatName, start) => {
  test("a private prompt, the code in a DM, and the same turn goes on", async () => {
    const w = await startChatWorld(start);
    await w.startBot();
    const { done } = await w.say(w.ada, "who am I");
    const prompt = await w.next(w.ada, "Connect your Salesforce account");
    expect(labelsOf(prompt)).toEqual(["Connect Salesforce", "Not now"]);

    const page = await w.consent(linkIn(prompt), "ada");
    const code = page.byId("code");
    expect(page.text).toMatch(new RegExp(`In ${chatName}, send the app a direct message that says confirm ${code}`));
    expect(page.text).toContain(`Ada (${w.ada.id})`);
    await w.tell(w.bob, `confirm ${code}`, "dm");
    await w.next(w.bob, "No code is waiting");
    await w.say(w.ada, `Confirm ${code}.`, "dm");

    await w.next(w.ada, "Salesforce is connected");
    await w.next("everyone", "Done as ada");
    await done;
    expect(w.heard).toEqual([expect.stringContaining("who am I")]);
    expect(w.logs.filter(({ level }) => level === "error")).toEqual([]);
  });

  test("a turn that waits swallows neither the code nor what others write", async () => {
    const w = await startChatWorld(start);
    await w.startBot();
    await w.connect(w.bob, "bob");
    await w.say(w.ada, "who am I");
    await w.next(w.ada, "Connect your");
    await w.say(w.ada, "and here", "dm");
    const code = await w.codeFor(await w.next(w.ada, "Connect your"), "ada");

    await w.say(w.bob, "who am I");
    await w.next("everyone", "Done as bob");
    await w.say(w.ada, code, "dm");

    await w.next(w.ada, "Done as ada");
    await w.next("everyone", "Done as ada");
  });

  test("a request is resumed once, by a process that started later", async () => {
    const w = await startChatWorld(start);
    const first = await w.startBot();
    await w.say(w.ada, "task once");
    const prompt = await w.next(w.ada, "Connect your");
    await first.stop();

    const { stop } = await w.startBot();
    const confirmation = w.platform.message(w.ada, `confirm ${await w.codeFor(prompt, "ada")}`, "dm");
    await Promise.all([w.deliver(confirmation.clone()), w.deliver(confirmation)]);

    await w.next("everyone", "Done as ada");
    await stop();
    expect(w.sf.org.tasks).toEqual([{ account: "ada", fields: { Subject: "once" } }]);
    expect(w.stage.shown.filter(({ text }) => text.includes("No code"))).toEqual([]);
  });

  test("Not now ends the request, and only its sender's press does", async () => {
    const w = await startChatWorld(start);
    const { stop } = await w.startBot();
    await w.say(w.ada, "task never");
    const prompt = await w.next(w.ada, "Connect your");
    const asShown = structuredClone(prompt);
    await w.press(w.bob, asShown, "Not now");
    expect(prompt).toEqual(asShown);

    await w.press(w.ada, prompt, "Not now");
    expect(prompt).toMatchObject({ text: expect.stringContaining("will not carry on"), buttons: [] });
    await w.connect(w.ada, "ada");
    await stop();
    expect(w.sf.org.tasks).toEqual([]);
  });

  test("a code that others can read is void, whoever typed it and however", async () => {
    const w = await startChatWorld(start);
    await w.startBot();
    const ways = [
      (code: string) => w.tell(w.bob, `confirm ${code}`),
      (code: string) => w.tell(w.ada, `confirm ${code}`),
      (code: string) => w.tell(w.ada, `it says ${code.slice(0, 3)} ${code.slice(3)}, what now?`, "channel", false),
      // As Markdown, this is the number of a list's item.
      (code: string) => w.tell(w.ada, `${code}. Is that it?`, "channel", false),
      (code: string) => w.tell(w.ada, `ticket 420 ${code.slice(0, 3)} ${code.slice(3)}`, "channel", false),
    ];
    for (const expose of ways) {
      // Bob has forwarded his link to Ada.
      await w.say(w.bob, "connect", "dm");
      const code = await w.codeFor(await w.next(w.bob, "Connect your"), "ada");
      await expose(code);
      await w.tell(w.bob, `confirm ${code}`, "dm");
      await w.next(w.bob, "No code is waiting");
    }

    await w.next(w.ada, "that code is now void");
    await expect.poll(() => w.sf.grants("ada").map(({ ended }) => ended)).toEqual(ways.map(() => "revoked_by_client"));
    expect(w.heard).toEqual([]);
  });

  test("only the person who was asked answers an approval, and its card ends true", async () => {
    const w = await startChatWorld(start);
    await w.startBot({ policy });
    await w.connect(w.ada, "ada");
    await w.say(w.ada, "task first;second");
    const card = await w.next(w.ada, '"Subject": "first"');
    expect(labelsOf(card)).toEqual(["Approve", "Allow in this thread", "Deny"]);
    const asShown = structuredClone(card);

    await w.press(w.bob, card, "Approve");
    await w.next(w.bob, "Only the person who was asked");
    expect(w.sf.org.tasks).toEqual([]);
    await w.press(w.ada, asShown, "Approve");
    await w.press(w.ada, asShown, "Approve");
    const second = await w.next(w.ada, '"Subject": "second"');
    await w.press(w.ada, second, "Deny");

    await expect.poll(() => card).toMatchObject({ text: expect.stringContaining("It was sent."), buttons: [] });
    expect(second).toMatchObject({ text: expect.stringContaining("You denied"), buttons: [] });
    expect(w.sf.org.tasks.map(({ fields }) => fields.Subject)).toEqual(["first"]);
    expect(w.heard).toHaveLength(1);
  });

  test("an allowance covers one thread, which a whole DM is not, and status withdraws it", async () => {
    const w = await startChatWorld(start);
    await w.startBot({ policy });
    await w.connect(w.ada, "ada");
    await w.say(w.ada, "task a;b", "dm");
    await w.press(w.ada, await w.next(w.ada, "Approve a call"), "Allow in this thread");
    await w.next(w.ada, "Done as ada");
    await w.say(w.ada, "task c", "dm");
    await w.next(w.ada, '"Subject": "c"');

    await w.tell(w.ada, "status", "dm");
    await w.press(w.ada, await w.next(w.ada, '"Subject": "c"'), "Deny");
    const allowance = await w.next(w.ada, "you have allowed");
    await w.press(w.ada, allowance, "Withdraw");

    expect(allowance).toMatchObject({ text: expect.stringContaining("is withdrawn"), buttons: [] });
    expect(w.sf.org.tasks.map(({ fields }) => fields.Subject)).toEqual(["a", "b"]);
  });

  test("a proposal is sent by whichever process takes the Approve", async () => {
    const w = await startChatWorld(start);
    const first = await w.startBot();
    await w.connect(w.ada, "ada");
    const connection = first.vault.connection({ tenantId: w.tenantId, userId: w.ada.id, provider: "salesforce" });
    const init = { method: "POST", headers: { "content-type": "application/json" }, body: '{"Subject":"later"}' };
    const { id } = await connection.propose(TASK, { ...init, summary: "Add a task" });
    await first.stop();

    const { vault } = await w.startBot();
    await w.press(w.ada, await w.next(w.ada, "Add a task"), "Approve");

    await expect.poll(() => vault.proposal(id)).toEqual({ status: "sent", httpStatus: 201 });
    expect(w.sf.org.tasks).toHaveLength(1);
  });

  test("outside text stays text, and a card says how much of a call did not fit", async () => {
    const w = await startChatWorld(start);
    const hostile = "[a](https://evil.example/x) <a href=x>b</a> <@1> **c** _d_ ``` {{emoji:fire}} &lt; \\ @everyone";
    const handler: Handler = async (_thread, _message, { connect, reply }) => {
      await reply(hostile);
      const connection = await connect("salesforce");
      for (const body of [hostile, "`<é\\".repeat(2000)])
        await connection.fetch(ECHO, { method: "POST", body }).catch(() => {});
    };
    await w.startBot({ handler, policy: ({ writes }) => (writes ? { decision: "ask", summary: hostile } : "allow") });
    await w.connect(w.ada, "ada");
    await w.say({ ...w.ada, name: hostile }, "go");
    const plain = ({ text }: { text: string }) => text.replaceAll("\u200b", "");

    expect(plain(await w.next(w.ada, "[a]"))).toBe(hostile);
    const short = await w.next(w.ada, "Approve a call");
    expect(plain(short).split(hostile)).toHaveLength(3);
    await w.press(w.ada, short, "Deny");

    const long = await w.next(w.ada, "Approve a call");
    const hidden = Number(/cut short\. ([\d,]+) more/.exec(long.text)?.[1]?.replace(",", ""));
    expect(hidden + /│ (`<é\S*)/.exec(long.text)![1]!.length).toBe(8000);
    expect(long.text).toContain("Only you can answer.");
  });

  test("a long reply arrives whole, and an empty one not at all", async () => {
    const w = await startChatWorld(start);
    const long = `Title\n===\n\n---\n+ a\n7. b\n9. c\n\n    d_e\n${"A sentence (1-2). ".repeat(700)}x${"😀".repeat(3000)}`;
    await w.startBot({ handler: (_thread, _message, { reply }) => reply("").then(() => reply(long)) });
    await w.tell(w.ada, "go");

    const texts = w.stage.shown.map(({ text }) => text);
    expect(texts.join("").replace(/\s/g, "")).toBe(long.replace(/\s/g, ""));
    expect(texts.filter((text) => /\p{Cs}/u.test(text))).toEqual([]);
  });

  test("what cannot be said in private is not said, and the person learns how to mend that", async () => {
    const w = await startChatWorld(start);
    await w.startBot({ policy, waitMs: 0 });
    await w.connect(w.bob, "bob");
    w.stage.closed.add("in place");
    await w.tell(w.ada, "who am I");
    await w.next(w.ada, "Connect your");
    await w.next("everyone", "Ada: I have sent you a direct message");

    w.stage.closed.add("dm");
    const before = w.stage.shown.length;
    await w.tell(w.ada, "again");
    await w.tell(w.bob, "task unseen");
    await w.next("everyone", "Bob: I could not");

    expect(w.stage.shown.slice(before).map(({ seenBy, text }) => [seenBy, text])).toEqual(
      ["Ada", "Bob"].map((name) => [
        "everyone",
        expect.stringContaining(`${name}: I could not message you in private`),
      ]),
    );
    expect(w.sf.org.tasks).toEqual([]);
  });

  test("status and disconnect are the vault's, and words that only look like them are the host's", async () => {
    const w = await startChatWorld(start);
    await w.startBot({ handler: async () => {} });
    await w.connect(w.ada, "ada");
    await w.tell(w.ada, "status");
    await w.next(w.ada, "Salesforce: Connected as ada");
    await w.tell(w.ada, "confirm 12345", "dm");
    await w.next(w.ada, "A code is six digits");
    await w.tell(w.ada, "disconnect Salesforce", "dm");
    await w.next(w.ada, "revoked at Salesforce");
    expect(w.heard).toEqual([]);

    const hosts = ["confirm the order", "connect me to sales", "status of order 7", "connect <@12>", "123456"];
    for (const text of hosts) await w.tell(w.ada, text, "dm");
    await w.tell(w.ada, "status", "channel", false);
    expect(w.heard).toHaveLength(hosts.length + 1);
  });

  test("bots, nobody and outsiders run no handler", async () => {
    const w = await startChatWorld(start);
    const ran: unknown[] = [];
    await w.startBot({
      handler: async (_thread, _message, { person }) => ran.push(person),
      tenantOf: ({ userId }) => (userId === w.bob.id ? undefined : "acme"),
    });
    for (const text of ["hello", "connect"]) {
      await w.tell({ ...w.ada, isBot: true }, text);
      for (const request of w.platform.fromNobody(text)) await (await w.deliver(request)).done;
    }
    expect(w.stage.shown).toEqual([]);
    await w.tell(w.bob, "hello");
    await w.next(w.bob, "only for members");
    await w.tell(w.ada, "hello");

    expect(ran).toEqual([{ tenantId: w.tenantId, userId: w.ada.id }]);
  });

  test("a dead connection brings one Reconnect message, and a known browser needs no code", async () => {
    const w = await startChatWorld(start);
    const { vault } = await w.startBot();
    const browser = new Browser();
    await w.say(w.ada, "connect salesforce", "dm");
    const page = await w.consent(linkIn(await w.next(w.ada, "Connect your")), "ada", browser);
    await w.tell(w.ada, `confirm ${page.byId("code")}`, "dm");
    await w.next(w.ada, "is connected");
    await browser.open(page.url);
    w.sf.revokeGrant("ada");
    const connection = vault.connection({ tenantId: w.tenantId, userId: w.ada.id, provider: "salesforce" });
    await expect(connection.fetch(ECHO)).rejects.toMatchObject({ code: "needs_connection" });

    w.clock.advance({ hours: 1 });
    await vault.upkeep();
    await vault.upkeep();
    expect(w.stage.shown.filter(({ text }) => text.includes("has ended"))).toHaveLength(1);
    await w.consent(linkIn(await w.next(w.ada, "has ended")), "ada", browser);

    await w.next(w.ada, "is connected");
    expect((await connection.fetch(ECHO)).status).toBe(200);
  });

  test("the host says who may share an account, and offboards with one call", async () => {
    const w = await startChatWorld(start);
    const { vault } = await w.startBot({
      policy,
      tenantOf: () => "acme",
      isAdmin: ({ userId }) => userId === w.ada.id,
    });
    await w.tell(w.bob, "share salesforce", "dm");
    await w.next(w.bob, "Only an admin");
    await w.tell(w.ada, "share salesforce", "dm");
    await w.tell(w.ada, `confirm ${await w.codeFor(await w.next(w.ada, "the team will share"), "ada")}`, "dm");
    await w.tell(w.bob, "as the team");
    await w.next("everyone", "Done as ada");

    await w.connect(w.bob, "bob");
    await w.say(w.bob, "task too late");
    const card = await w.next(w.bob, "Approve a call");
    await expect(vault.offboard({ tenantId: "acme", userId: w.bob.id })).rejects.toThrow(`${w.platform.name}:acme`);
    await vault.offboard({ tenantId: w.tenantId, userId: w.bob.id });
    await w.press(w.bob, card, "Approve");

    expect(w.sf.grants("bob").map(({ ended }) => ended)).toEqual(["revoked_by_client"]);
    expect(w.sf.org.tasks).toEqual([]);
  });

  test("a delegation's holder gets its prompt shown in the conversation", async () => {
    const w = await startChatWorld(start);
    const handler: Handler = async (thread, _message, { delegate }) => {
      const { fetch } = await delegate({ providers: ["salesforce"] });
      const { account } = (await (await fetch(`/v1/proxy/salesforce${ECHO}`)).json()) as { account: string };
      await thread.post(`The agent is ${account}`);
    };
    await w.startBot({ handler });
    const asking = w.say(w.ada, "go");
    await w.say(w.ada, `confirm ${await w.codeFor(await w.next(w.ada, "Connect your"), "ada")}`, "dm");

    await w.next("everyone", "The agent is ada");
    await asking;
  });
});
