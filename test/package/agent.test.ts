import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { startMcpServer } from "../mcp/server.ts";
import { addVendor } from "../providers/vendor-world.ts";
import { Browser } from "../stand-ins/browser.ts";
import { startModel } from "../stand-ins/model.ts";
import { github } from "../stand-ins/vendors/github.ts";
import { scratchFolder } from "../support/database.ts";
import { complete } from "../support/host.ts";
import { python } from "../support/python.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { exampleIn, HAS_SQLITE, installed, startExample, startProgram } from "./install.ts";

test("agent connects to what its model picks, goes on in the same turn, and writes only when approved", async () => {
  const w = await startWorld();
  const { server, env } = await addVendor(w, "github", github());
  const linear = await startMcpServer();
  const model = await startModel({
    "who am I?": { tool: "github_request", input: { method: "GET", path: "/user" } },
    "note the release": { tool: "linear_call", input: { name: "add_note", arguments: { text: "Released" } } },
  });
  onTestFinished(async () => void (await Promise.all([linear.close(), model.close()])));
  await startExample(w, "agent", { ...env, ...model.env, GITHUB_API_URL: server.url, LINEAR_MCP_URL: linear.url });
  const next = (pattern: RegExp) => w.ada.next({ where: ({ text }) => pattern.test(text), timeoutMs: 30_000 });
  const thread = { threadTs: "1.000001" };

  await w.ada.mention("hello");
  expect(await next(/./)).toMatchObject({ text: "That needs no tool.", private: true });

  await w.ada.mention("who am I?", thread);
  await complete(w, w.ada, await next(/Connect GitHub/));
  expect(await next(/^Result/)).toMatchObject({ ...thread, text: expect.stringMatching(/login\W+ada/) });
  // One for the greeting, one to pick the tool, and one to answer: the turn did not start again.
  expect([model.requests.length, linear.issuer.requests]).toEqual([3, []]);

  await w.ada.dm("note the release", thread);
  const page = await new Browser().open(linkIn(await next(/Connect Linear/)));
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
  const question = await next(/Approve/);
  expect([question.text, linear.notes]).toEqual([expect.stringMatching(/add_note.*Released/s), []]);
  await w.ada.click(question, "Approve");
  await next(/^Result/);
  expect(linear.notes).toEqual(["Released"]);

  await w.ada.dm("note the release", thread);
  await w.ada.click(await next(/Approve/), "Deny");
  expect([(await next(/^Result/)).text, linear.notes]).toEqual([expect.stringContaining("denied"), ["Released"]]);

  const seenByModel = JSON.stringify(model.requests);
  expect([...server.issued, ...linear.issuer.issued, w.url].filter((it) => seenByModel.includes(it))).toEqual([]);
});

test.runIf(HAS_SQLITE)("the README's agent writes once its person has connected and approved", async () => {
  const w = await startWorld();
  const linear = await startMcpServer();
  const model = await startModel({
    "note the release": { tool: "linear_call", input: { name: "add_note", arguments: { text: "Released" } } },
  });
  onTestFinished(async () => void (await Promise.all([linear.close(), model.close()])));
  const program = exampleIn("README.md", 1).replace(/https:[^"]+/, linear.url);
  writeFileSync(installed("agent.mjs"), program);
  await startProgram(w, [installed("agent.mjs")], scratchFolder(), model.env);
  const next = (pattern: RegExp) => w.ada.next({ where: ({ text }) => pattern.test(text), timeoutMs: 60_000 });

  await w.ada.mention("note the release", { threadTs: "1.000001" });
  const page = await new Browser().open(linkIn(await next(/Connect linear/i)));
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
  await w.ada.click(await next(/Approve/), "Approve");
  await next(/^Result/);

  expect(linear.notes).toEqual(["Released"]);
});

test("queue-worker hands a turn to a Python agent, which holds only its token", async () => {
  const w = await startWorld();
  const linear = await startMcpServer();
  const model = await startModel({
    "note the release": { tool: "linear_call", input: { name: "add_note", arguments: { text: "Released" } } },
  });
  const QUEUE = scratchFolder();
  await startExample(w, "queue-worker", { QUEUE, LINEAR_MCP_URL: linear.url });
  const cwd = installed("examples/queue-worker");
  const worker = spawn(python(), ["worker.py"], { cwd, env: { QUEUE, ...model.env }, stdio: "inherit" });
  onTestFinished(async () => void (await Promise.all([worker.kill(), linear.close(), model.close()])));
  const next = (pattern: RegExp) => w.ada.next({ where: ({ text }) => pattern.test(text), timeoutMs: 60_000 });

  await w.ada.mention("note the release", { threadTs: "1.000001" });
  const page = await new Browser().open(linkIn(await next(/Connect Linear/)));
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);
  await w.ada.click(await next(/Approve/), "Approve");

  expect(await next(/^Result/)).toMatchObject({ private: true, threadTs: "1.000001" });
  expect(linear.notes).toEqual(["Released"]);
});
