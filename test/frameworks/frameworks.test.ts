// Real agent frameworks, with their default time-outs, given only the address and the token.
import { execFile } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { askForWrites, startDelegating, TASK } from "../delegations/world.ts";
import { startModel } from "../stand-ins/model.ts";
import { python } from "../support/python.ts";
import { frameworks } from "./install.ts";

const PROMPT = "note the release";
const STEPS = [
  { tool: "wiki_call", input: { name: "whoami" } },
  { tool: "notes_tools", input: {} },
  { tool: "notes_call", input: { name: "add_note", arguments: { text: "Released" } } },
  { tool: "salesforce_request", input: TASK },
];
const IN_PYTHON = `
import asyncio, os
from agent import answer
print(asyncio.run(answer(*map(os.environ.get, ["PROMPT", "MCP_URL", "TOKEN"]))))`;

function runAgent(name: string, env: Record<string, string>) {
  const isPython = name === "python";
  const cwd = isPython ? "examples/queue-worker" : frameworks();
  if (!isPython) cpSync(new URL(`agents/${name}.js`, import.meta.url), join(cwd, `${name}.js`));
  const [program, args] = isPython ? [python(), ["-B", "-c", IN_PYTHON]] : [process.execPath, [`${name}.js`]];
  const running = promisify(execFile)(program, args, { cwd, env });
  onTestFinished(() => void running.child.kill());
  return running;
}

test.each(["ai-sdk", "openai-agents", "langchain", "python"])(
  "%s goes from nothing connected to approved writes, through a restart and past a slow person",
  async (name) => {
    const w = await startDelegating({ policy: askForWrites });
    const model = await startModel({ [PROMPT]: STEPS });
    onTestFinished(async () => void (await model.close()));
    const { mcpUrl, token } = await w.delegate();
    const agent = runAgent(name, { MCP_URL: mcpUrl, TOKEN: token, PROMPT, ...model.env });
    const quit = agent.then(({ stdout }) => Promise.reject(new Error(`The agent ended early: ${stdout}`)));
    const unlessItQuits = <T>(waiting: Promise<T>) => Promise.race([waiting, quit]);
    const next = (pattern: RegExp) => unlessItQuits(w.next(pattern));
    const hears = (text: string) =>
      unlessItQuits(expect.poll(() => JSON.stringify(model.requests), { timeout: 90_000 }).toContain(text));

    await w.accept(await next(/Connect Wiki/));
    await w.accept(await next(/Connect Notes/));
    const first = await next(/add_note/);
    await w.instance();
    await w.app.stop();
    await hears("is restarting");
    await w.ada.click(first, "Approve");

    await w.accept(await next(/Connect Salesforce/));
    const second = await next(/sobjects/);
    // The whole 45 seconds, which the framework must sit out.
    await hears("has not been approved yet");
    await w.ada.click(second, "Approve");

    expect((await agent).stdout).toMatch(/^Result: .*HTTP 201/);
    expect([w.notes.notes, w.sf.org.tasks.length]).toEqual([["Released"], 1]);
    const shown = (pattern: RegExp) => w.ada.inbox.filter(({ text }) => pattern.test(text)).length;
    expect([/Connect your/, /add_note/, /sobjects/].map(shown)).toEqual([3, 1, 1]);
    const secrets = [...w.notes.issuer.issued, ...w.wiki.issuer.issued, ...w.sf.issued, "link="];
    expect(secrets.filter((secret) => JSON.stringify(model.requests).includes(secret))).toEqual([]);
  },
);
