import { describe, expect, test } from "vitest";
import { salesforce } from "../../src/providers/index.ts";
import { host, whoAmI } from "../support/host.ts";
import { startWorld, type World } from "../support/world.ts";
import { callsOf } from "./helpers.ts";

test("a host's authorize that names the installer makes nobody act as them", async () => {
  const w = await startWorld();
  const authorize = async () => ({ botToken: w.slack.botToken, userId: "UADA" });
  const { app, vault } = await host(w, {
    bolt: ({ routes }) => ({ authorize, signingSecret: w.slack.signingSecret, customRoutes: routes }),
  });
  app.command("/whoami", vault.require("salesforce"), async ({ ack, context }) =>
    ack(await whoAmI(context.connections.salesforce)),
  );
  await w.connect(w.ada, "ada");

  expect((await w.say(w.mal, "/whoami")).text).toContain("Connect your Salesforce account");
  expect((await w.say(w.mal, "/vault admin revoke salesforce UADA")).text).toContain("only for a workspace admin");
  expect((await w.say(w.ada, "/whoami")).text).toBe("I am ada");
});

test("neither an outsider's message that names our team nor an old edit runs as a member", async () => {
  const w = await startWorld();
  const { app, vault } = await host(w);
  app.event("message", vault.require("salesforce"), async () => {});
  await w.connect(w.ada, "ada");
  const said = { type: "message", channel: "CT1GENERAL", user: "UADA", team: "T1", ts: "1.1" };

  await w.slack.addPerson({ id: "UOUT", outsiderIn: "T1" }).cause({ ...said, source_team: "TOUTSIDE" });
  await outcomes(w, "message", 1);
  const message = { ...said, edited: { user: "UADA", ts: "1.2" } };
  await w.mal.cause({ type: "message", subtype: "message_changed", channel: said.channel, message });

  expect(await outcomes(w, "message", 2)).toEqual(["outsider", "no_actor"]);
});

test("an invitation does not run a listener as the person invited", async () => {
  const w = await startWorld();
  const { app, vault } = await host(w);
  const ran: string[] = [];
  app.event("member_joined_channel", vault.require("salesforce"), async ({ context }) => {
    ran.push(await whoAmI(context.connections.salesforce));
  });
  await w.connect(w.ada, "ada");

  await w.mal.cause({
    type: "member_joined_channel",
    user: "UADA",
    inviter: "UMAL",
    team: "T1",
    channel: "CT1GENERAL",
  });
  await expect.poll(() => w.logs.filter(({ command }) => command === "member_joined_channel")).toHaveLength(1);

  expect(ran).toEqual([]);
  expect(w.logs.filter(({ level }) => level !== "info")).toMatchObject([
    { kind: "member_joined_channel", msg: expect.stringContaining("no person acted") },
  ]);
});

const TEAM = { provider: "salesforce", team: true } as const;

function ownAccount({ sf }: World) {
  const app = { clientId: sf.clientId, clientSecret: sf.clientSecret, loginUrl: sf.url };
  return { vault: { providers: [salesforce({ ...app, grant: "client_credentials" })] } };
}

async function outcomes(w: World, kind: string, count: number): Promise<unknown[]> {
  const lines = () => w.logs.filter(({ msg, command }) => msg === "request" && command === kind);
  await expect.poll(lines).toHaveLength(count);
  return lines().map(({ outcome }) => outcome);
}

test("an outsider's button in a modal reaches neither a person's account nor the app's own", async () => {
  const w = await startWorld();
  const { app, vault } = await host(w, ownAccount(w));
  const button = { type: "button", action_id: "who", text: { type: "plain_text", text: "Who" } } as const;
  app.shortcut("open", async ({ ack, client, body }) => {
    await ack();
    const blocks = [{ type: "actions", elements: [button] }];
    await client.views.open({ trigger_id: body.trigger_id, view: { type: "modal", title: button.text, blocks } });
  });
  app.action("who", vault.require(TEAM), async ({ ack, context }) => {
    await ack();
    await context.vault.reply(await whoAmI(context.teamConnections.salesforce));
  });
  await w.ada.shortcut("open");
  const modal = await w.ada.nextModal();

  await w.slack.addPerson({ id: "UOUT", outsiderIn: "T1" }).click(modal, "Who");
  expect(await outcomes(w, "block_actions", 1)).toEqual(["outsider"]);
  await w.ada.click(modal, "Who");

  expect((await w.ada.next()).text).toBe("I am integration");
});

test("an event in which nobody acted may use the team's account, unless an outsider or a bot is behind it", async () => {
  const w = await startWorld();
  const { app, vault } = await host(w, ownAccount(w));
  const ran: string[] = [];
  app.event(/member_joined_channel|channel_rename/, vault.require(TEAM), async ({ context }) => {
    ran.push(await whoAmI(context.teamConnections.salesforce));
  });
  const outsider = w.slack.addPerson({ id: "UOUT", outsiderIn: "T1" });
  const joined = { type: "member_joined_channel", channel: "CT1GENERAL" };
  const causes = [
    () => w.mal.cause({ ...joined, user: "UADA", team: "T1", inviter: "UMAL" }),
    () => outsider.cause({ ...joined, user: "UOUT", team: "TOUTSIDE" }),
    () => outsider.cause({ ...joined, user: "UADA", team: "T1", inviter: "UOUT" }),
    () => w.mal.cause({ ...joined, user: "UOTHERBOT", team: "T1", bot_id: "BOTHER" }),
  ];
  for (const [index, cause] of causes.entries()) {
    await cause();
    await outcomes(w, joined.type, index + 1);
  }
  await w.ada.cause({ type: "channel_rename", channel: { id: "CT1GENERAL", name: "all" } });
  await outcomes(w, "channel_rename", 1);
  await outsider.cause({ type: "channel_rename", channel: { id: "CT1GENERAL", name: "theirs" } });

  expect(await outcomes(w, joined.type, 4)).toEqual(["ok", "outsider", "outsider", "bot"]);
  expect(await outcomes(w, "channel_rename", 2)).toEqual(["ok", "outsider"]);
  expect(ran).toEqual(["I am integration", "I am integration"]);
});

describe("a workflow step", () => {
  test.each([
    ["fails with a reason if it needs a person", "salesforce", false, "completeError", "no person acted"],
    ["fails with a reason if the team has no account", TEAM, false, "completeError", "no working one"],
    ["runs with the team's account", TEAM, true, "completeSuccess", "I am bob"],
  ] as const)("%s", async (_name, need, isShared, method, text) => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    app.function("who", vault.require(need), async ({ context, complete }) => {
      await complete({ outputs: { who: await whoAmI(context.teamConnections.salesforce) } });
    });
    await w.connect(w.ada, "ada");
    if (isShared) await w.connect(w.ada, "bob", "/vault admin share salesforce");

    await w.mal.cause({
      type: "function_executed",
      function: { callback_id: "who" },
      inputs: { user_id: "UADA" },
      function_execution_id: "Fx1",
      bot_access_token: w.slack.botToken,
    });

    expect(JSON.stringify((await w.slack.nextCall(`functions.${method}`)).args)).toContain(text);
    expect(w.logs.filter(({ action }) => action === "refused")).toEqual([]);
  });
});

describe("asking Slack who is a member", () => {
  async function startReacting() {
    const w = await startWorld();
    const { app, vault } = await host(w);
    app.event("reaction_added", vault.require("salesforce"), async ({ context }) =>
      context.vault.reply(await whoAmI(context.connections.salesforce)),
    );
    await w.connect(w.ada, "ada");
    const react = async () => {
      await w.ada.cause({ type: "reaction_added", user: "UADA", item: { channel: "CT1GENERAL", ts: "1.1" } });
      return (await w.ada.next()).text;
    };
    return { w, react };
  }

  test("is done once in five minutes, and a refusal is named and not remembered", async () => {
    const { w, react } = await startReacting();
    const before = callsOf(w, "users.info").length;
    expect([await react(), await react()]).toEqual(["I am ada", "I am ada"]);
    expect(callsOf(w, "users.info")).toHaveLength(before + 1);

    w.clock.advance({ minutes: 5 });
    w.slack.fail("users.info", { retryAfterSeconds: 30 });

    expect([await react(), await react()]).toEqual([expect.stringContaining("Slack is too busy"), "I am ada"]);
  });
});
