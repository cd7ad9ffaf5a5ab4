import { expect, test } from "vitest";
import { linkIn, startWorld } from "../support/world.ts";
import { actsAs, callsOf, deliver, WHO } from "./helpers.ts";

test("over Socket Mode an app is installed, a person connects and is answered, and an uninstall suspends", async () => {
  const w = await startWorld({ manyWorkspaces: true });
  const { vault } = await w.start({ SLACK_APP_TOKEN: w.slack.appToken, SLACK_SIGNING_SECRET: undefined });
  await w.install();

  const prompt = await w.say(w.ada, WHO);
  const page = await w.consent(linkIn(prompt), "ada");
  await w.ada.click(prompt, "Enter code");
  const submitted = await w.ada.submit(await w.ada.nextModal(), { code: page.byId("code")! });

  expect(submitted.view?.text).toContain("is connected");
  expect((await w.ada.next()).text).toContain("Seen by ada");
  expect((await w.ada.nextHome()).text).toContain("ada@acme.example");
  expect((await fetch(`${w.url}/slack/events`, { method: "POST" })).status).toBe(404);
  await deliver(w, w.slack.uninstall().appUninstalled);
  expect(await actsAs(vault, "T1/UADA")).toBe("suspended");
  expect(JSON.stringify(w.logs)).not.toContain(w.slack.appToken);
});

test("a wrong app token stops the start, and names the setting", async () => {
  const w = await startWorld();
  await expect(w.start({ SLACK_APP_TOKEN: "xapp-1-mistyped" })).rejects.toThrow(/invalid_auth.*SLACK_APP_TOKEN/);
});

test("a socket is replaced when Slack asks, even if Slack is down at the first attempt", async () => {
  const w = await startWorld();
  await w.start({ SLACK_APP_TOKEN: w.slack.appToken });
  w.slack.fail("apps.connections.open", { status: 503 });

  w.slack.refreshSockets();

  const attempts = () => callsOf(w, "apps.connections.open").map(({ error }) => error);
  await expect.poll(attempts, { timeout: 20_000 }).toEqual([undefined, "http_503", undefined]);
  expect((await w.say(w.ada, "/vault")).text).toContain("Your connections");
});
