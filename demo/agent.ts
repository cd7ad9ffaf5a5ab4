// The demo's agent: a Bolt app of its own on the library, which shares the app's database and key. Slack's buttons
// still go to the app, so each confirmation and approval reaches the waiting turn from another instance.
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { App, LogLevel } from "@slack/bolt";
import { createVault, type OnDemandContext, VaultError, type VaultOptions } from "../src/index.ts";
import type { Slack } from "../test/stand-ins/slack/index.ts";
import { type Contact, scriptedTurn, type Tools } from "./script.ts";

const API = "/services/data/v66.0";
/** As long as a link could still resume the request: the app has no agent that a replay could run. */
const WAIT_MS = 30 * 60_000;

function posting(record: object) {
  return { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(record) };
}

function toolsFor({ connect, reply }: OnDemandContext["vault"]): Tools {
  async function call<T>(path: string, init?: RequestInit): Promise<T | { error: string }> {
    try {
      const response = await (await connect("salesforce")).fetch(API + path, init);
      return response.ok ? ((await response.json()) as T) : { error: `Salesforce answered ${response.status}.` };
    } catch (error) {
      if (error instanceof VaultError) return { error: error.message };
      throw error;
    }
  }
  return {
    say: (text) =>
      reply({ text: "The agent answered.", blocks: [{ type: "section", text: { type: "plain_text", text } }] }),
    async findContact(email) {
      const quoted = email.replace(/['\\]/g, "\\$&");
      const q = `SELECT Id, Name, Title, Account.Name FROM Contact WHERE Email = '${quoted}' LIMIT 1`;
      const result = await call<{ records: Contact[] }>(`/query?${new URLSearchParams({ q })}`);
      return "error" in result ? result : { contact: result.records[0] };
    },
    addTask: (task) => call("/sobjects/Task", posting(task)),
  };
}

export async function startAgent(slack: Slack, options: VaultOptions) {
  const logs: unknown[] = [];
  const log = (...line: unknown[]) => void logs.push(line);
  const vault = await createVault({
    ...options,
    logger: { info: log, warn: log, error: log },
    upkeep: "manual",
    policy: ({ writes, args }) =>
      writes ? { decision: "ask", summary: `Add a task: ${args?.Subject}`, remember: "thread" } : "allow",
  });
  const app = new App({
    token: slack.botToken,
    signingSecret: slack.signingSecret,
    clientOptions: { slackApiUrl: slack.apiUrl },
    logLevel: LogLevel.ERROR,
  });
  vault.attach(app);
  app.message(vault.onDemand({ waitMs: WAIT_MS }), async ({ message, context }) => {
    if (!message.subtype) await scriptedTurn(message.text ?? "", toolsFor(context.vault));
  });
  const server = (await app.start({ port: 0, host: "127.0.0.1" })) as Server;

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    output: () => JSON.stringify(logs),
    /** Asks by direct message and ends. The app, which takes the Approve, sends the call. Gives any problem. */
    async runMorningJob(userId: string): Promise<string | undefined> {
      const task = { Subject: "Review this week's renewals", Status: "Not Started" };
      const proposing = vault
        .connection({ tenantId: "T1", userId, provider: "salesforce" })
        .propose(`${API}/sobjects/Task`, posting(task));
      return proposing.then(
        () => undefined,
        (error: Error) => error.message,
      );
    },
    async stop(): Promise<void> {
      await app.stop();
      await vault.close();
    },
  };
}
