import { expect, onTestFinished, test } from "vitest";
import { createTestVault } from "../src/testing/index.ts";

async function startKit() {
  const kit = await createTestVault({
    apis: {
      github: async (request, { userId }) => {
        if (request.url.endsWith("/broken")) throw new Error("from the API");
        return new Response(
          `${userId} ${request.method} ${new URL(request.url).pathname} ${await request.text()}`.trim(),
        );
      },
    },
  });
  onTestFinished(() => kit.close());
  const gate = kit.vault.require("github");
  kit.app.command("/get", gate, async ({ ack, command, context, respond }) => {
    await ack();
    await respond(await (await context.connections.github.fetch(command.text)).text());
  });
  return { ...kit, gate, ada: kit.person("U1") };
}

test("an unconnected person is prompted, and connecting resumes the listener", async () => {
  const { ada, person } = await startKit();

  expect(await ada.command("/get /user")).toMatchObject([
    { via: "respond", text: expect.stringContaining("Connect your github account") },
  ]);
  expect(await ada.connect("github")).toMatchObject([{ text: "U1 GET /user" }]);
  expect(await ada.command("/get /repos")).toMatchObject([{ text: "U1 GET /repos" }]);
  expect((await person("U2").command("/get /user"))[0]?.text).toContain("Connect");
});

test("a lost grant and a disconnect can be played", async () => {
  const { ada } = await startKit();
  await ada.connect("github");

  ada.loseGrant("github");
  expect((await ada.command("/get /user"))[0]?.text).toContain("Reconnect");
  await ada.connect("github");
  await ada.disconnect("github");
  expect((await ada.command("/get /user"))[0]?.text).toContain("Connect your");
});

test("events, shortcuts, buttons, scopes and the team account reach their listeners", async () => {
  const { app, vault, gate, ada, tenantId } = await startKit();
  app.event("app_mention", gate, async ({ say, event }) => void (await say(event.text)));
  app.message(vault.require({ provider: "github", scopes: ["repo"] }), async ({ context }) =>
    context.vault.reply("dm"),
  );
  app.shortcut("go", gate, async ({ context }) => context.vault.reply("shortcut"));
  app.action("press", gate, async ({ respond }) => void (await respond("button")));
  await ada.connect("github", { scopes: ["repo"] });
  await ada.connect("github", { team: true });

  const sent = [await ada.mention("hi"), await ada.dm("hi"), await ada.shortcut("go"), await ada.click("press")].flat();

  expect(sent.map(({ via, text }) => `${via} ${text}`)).toEqual([
    "chat.postMessage <@UBOT> hi",
    "chat.postMessage dm",
    "chat.postMessage shortcut",
    "respond button",
  ]);
  const response = await vault
    .connection({ tenantId, team: true, provider: "github" })
    .fetch("/issues", { method: "POST", body: "new" });
  expect(await response.text()).toBe("team POST /issues new");
});

test("an error in a listener or in the API fails the action", async () => {
  const { app, ada } = await startKit();
  app.command("/boom", () => Promise.reject(new Error("from the listener")));
  await ada.connect("github");

  await expect(ada.command("/boom")).rejects.toThrow("from the listener");
  await expect(ada.command("/get /broken")).rejects.toThrow("from the API");
});
