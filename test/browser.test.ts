import type { Locator } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { startDemo } from "../demo/demo.ts";
import { launchChromium } from "./support/chromium.ts";

const button = (within: Pick<Locator, "getByRole">, name: string | RegExp) => within.getByRole("button", { name });

test("a newcomer goes through the demo in Chromium", { timeout: 180_000 }, async ({ skip }) => {
  const browser = await launchChromium(skip);
  const demo = await startDemo();
  onTestFinished(demo.close);
  const context = await browser.newContext();
  const pageProblems: string[] = [];
  context.on("weberror", (problem) => pageProblems.push(problem.error().message));
  context.on("console", (message) => {
    if (message.text().includes("Content Security Policy")) pageProblems.push(message.text());
  });
  const chat = await context.newPage();
  await chat.goto(demo.url);
  const messages = chat.getByRole("log");

  async function type(line: string): Promise<void> {
    await chat.getByLabel("Command").fill(line);
    await chat.keyboard.press("Enter");
  }

  async function consent(linkName: string, personName: string) {
    const opening = context.waitForEvent("page");
    await messages.getByRole("link", { name: linkName }).last().click();
    const tab = await opening;
    await button(tab, `Allow as ${personName}`).click();
    return tab;
  }

  async function connect(personName: string): Promise<void> {
    const tab = await consent("Connect Salesforce", personName);
    const code = await tab.locator("#code").innerText();
    await chat.bringToFront();
    await button(messages, "Enter code").last().click();
    await chat.getByRole("dialog").getByRole("textbox").fill(code.replace(/\D/g, ""));
    await chat.keyboard.press("Enter");
    await tab.getByRole("heading", { name: /^Connected/ }).waitFor();
    await tab.close();
    if (await chat.getByRole("dialog").isVisible()) await chat.keyboard.press("Escape");
  }

  // The first lookup asks for a connection, and is then answered without being typed again.
  await type("/user bob@example.com");
  await connect("Ada Lindqvist");
  await messages.getByText("Harborlight Freight").waitFor();
  await chat.locator("#sealed").waitFor();

  // An expired token is refreshed unseen, and markup in a record stays text.
  await button(chat, "Expire the access token").click();
  await messages.getByText("has expired your access token").waitFor();
  await type("/user markup@example.com");
  await messages.getByText("<script>alert(1)</script>").waitFor();
  expect(await messages.locator('a[href*="evil.example"], .mention').count()).toBe(0);
  expect(demo.crm.counts.refreshes).toBe(1);

  // A revoked grant needs consent again, but this browser is remembered and needs no code.
  await button(chat, "Revoke the grant").click();
  await messages.getByText("has revoked your grant").waitFor();
  await type("/user lena@example.com");
  const tab = await consent("Reconnect Salesforce", "Ada Lindqvist");
  await tab.getByRole("heading", { name: /^Connected/ }).waitFor();
  await tab.close();
  await messages.getByText("Foxglove Studio").waitFor();

  // Another person gets their own record for the same address.
  await button(chat, /Bob Okafor/).click();
  await type("/user bob@example.com");
  await connect("Bob Okafor");
  await messages.getByText("Juniper Robotics").waitFor();
  expect(await messages.innerText()).not.toContain("Harborlight Freight");

  await button(chat, "App Home").click();
  const home = chat.getByRole("region", { name: "App Home" });
  await button(home, "Disconnect").waitFor();
  expect(await home.innerText()).not.toContain("Admin");

  // The admin makes him reconnect, and sees that on her own Home.
  await button(chat, /Ada Lindqvist/).click();
  await button(chat, "# sales").click();
  await type("/vault admin reauth salesforce @Bob Okafor");
  await messages.getByText("Reconnect button").waitFor();
  await button(chat, "App Home").click();
  await home.getByText("1 connected · 1 asked to reconnect").waitFor();

  // Disconnecting revokes at the CRM and takes the row away. Its answer is announced on Home.
  const { revocations } = demo.crm.counts;
  await button(home, "Disconnect").click();
  await button(chat.getByRole("dialog"), "Disconnect").click();
  await button(chat, "Read it").click();
  await messages.getByText("Salesforce is disconnected").waitFor();
  await chat.locator("#sealed").waitFor({ state: "detached" });
  expect(demo.crm.counts.revocations).toBe(revocations + 1);

  // The agent prompts in the middle of a turn, and that same turn goes on to a write, which waits for Approve.
  await button(chat, "Agent thread").click();
  await chat.getByText("The model is scripted").waitFor();
  await button(chat, /Log that I called him/).click();
  await connect("Ada Lindqvist");
  await button(messages, "Approve").waitFor();
  const thread = await messages.innerText();
  expect(thread).toMatch(/Harborlight Freight.*sobjects\/Task.*Call with Bob Marsh/s);
  expect([thread.match(/I will look for/g)?.length, demo.crm.org.tasks]).toEqual([1, []]);
  await button(messages, "Approve").click();
  await messages.getByText("the call is logged").waitFor();
  await button(messages, "Approve").waitFor({ state: "detached" });

  // A grant that has died is mended in mid-turn too, and a denied write is not sent.
  await button(chat, "Revoke the grant").click();
  await messages.getByText("has revoked your grant").waitFor();
  await chat.getByLabel("Message", { exact: true }).fill("Log a call with grace@example.com");
  await chat.keyboard.press("Enter");
  await (await consent("Reconnect Salesforce", "Ada Lindqvist")).getByRole("heading", { name: /^Connected/ }).waitFor();
  await chat.bringToFront();
  await button(messages, "Deny").click();
  await messages.getByText("I did not log it").waitFor();
  expect(demo.crm.org.tasks).toMatchObject([{ account: "ada", fields: { Subject: "Call with Bob Marsh" } }]);

  // What is allowed for the thread is not asked about again, until it is withdrawn on Home.
  await button(chat, /Log a call with grace/).click();
  await button(messages, "Allow in this thread").click();
  await expect.poll(() => demo.crm.org.tasks.length).toBe(2);
  await chat.getByLabel("Message", { exact: true }).fill("Log a call with sean.o'brien@example.com");
  await chat.keyboard.press("Enter");
  await messages.getByText("I will look for sean.o'brien@example.com").waitFor();
  await expect.poll(() => demo.crm.org.tasks.length).toBe(3);
  await button(chat, "App Home").click();
  await button(home, "Withdraw").click();
  await home.getByText("Allowed without asking").waitFor({ state: "detached" });
  expect(await chat.evaluate("document.activeElement.id")).toBe("home");

  // A job's proposal is sent by the app, which takes the Approve. On a phone its first line is in view.
  await chat.setViewportSize({ width: 360, height: 640 });
  await button(chat, "Run the morning job").click();
  const [lead, approve] = [messages.getByText("Add a task: Review"), button(messages, "Approve")];
  expect((await lead.boundingBox())!.y).toBeGreaterThan((await messages.boundingBox())!.y);
  expect((await approve.boundingBox())!.height).toBeGreaterThanOrEqual(44);
  await approve.click();
  await messages.getByText("It was sent.").waitFor();
  expect(demo.crm.org.tasks).toHaveLength(4);

  // Not now ends a request. A reload and Back to Slack both keep the person and the view.
  await button(chat, /Bob Okafor/).click();
  await button(chat, "Agent thread").click();
  await button(chat, /Log a call with grace/).click();
  await button(messages, "Not now").click();
  await messages.getByText("I will not carry on").waitFor();
  await chat.goto(`${demo.slack.url}/app_redirect?channel=CT1SALES&team=T1`);
  await messages.getByText("I will not carry on").waitFor();
  await button(chat, "# sales").click();
  expect(await messages.innerText()).not.toContain("CT1SALES");

  const everythingSaid = [...demo.slack.transcript, demo.app.output(), demo.agent.output()].join("\n");
  expect(demo.crm.issued.filter((secret) => everythingSaid.includes(secret))).toEqual([]);
  expect(demo.slack.violations).toEqual([]);
  expect(pageProblems).toEqual([]);
});
