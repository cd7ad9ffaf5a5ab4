import * as v2 from "@modelcontextprotocol/client";
import { App, HTTPReceiver, LogLevel } from "@slack/bolt";
import { onTestFinished } from "vitest";
import type { Delegation, OnDemandContext, VaultOptions } from "../../src/index.ts";
import { mcp, salesforce } from "../../src/providers/index.ts";
import { startMcpServer } from "../mcp/server.ts";
import { Browser } from "../stand-ins/browser.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import type { Message } from "../stand-ins/slack/index.ts";
import { NEVER_MS } from "../stand-ins/slack/mailbox.ts";
import { complete } from "../support/host.ts";
import { linkIn, startWorld, type WorldOptions } from "../support/world.ts";

export const THREAD = "1.000001";
export const ALL = ["notes", "wiki", "salesforce"];
export const ADA = { tenantId: "T1", userId: "UADA" };
export const TASK = { method: "POST", path: "/services/data/v66.0/sobjects/Task", body: { Subject: "Call" } };
export const askForWrites: VaultOptions["policy"] = ({ writes }) => (writes ? "ask" : "allow");

type Options = Parameters<OnDemandContext["vault"]["delegate"]>[0];
type Setup = WorldOptions & { policy?: VaultOptions["policy"]; notes?: Partial<Parameters<typeof mcp>[0]> };

/** Two MCP servers and Salesforce, and a bot that delegates whenever it is mentioned. */
export async function startDelegating({ policy, notes: notesOptions, ...options }: Setup = {}) {
  const [notes, wiki] = await Promise.all([startMcpServer(), startMcpServer({ repliesInJson: true })]);
  onTestFinished(async () => void (await Promise.all([notes.close(), wiki.close()])));
  const w = await startWorld(options);
  const providers = [
    mcp({ id: "notes", name: "Notes", url: notes.url, readOnlyTools: ["whoami"], ...notesOptions }),
    mcp({ id: "wiki", name: "Wiki", url: wiki.url, readOnlyTools: ["whoami"] }),
    salesforce({ clientId: w.sf.clientId, clientSecret: w.sf.clientSecret, loginUrl: w.sf.url }),
  ];
  const turns: { options: Options; settle(made: Promise<Delegation>): void }[] = [];

  async function instance() {
    const vault = await w.vault({ providers, policy });
    const { signingSecret, botToken: token, apiUrl: slackApiUrl } = w.slack;
    const logLevel = LogLevel.ERROR;
    const receiver = new HTTPReceiver({ signingSecret, logLevel, unhandledRequestTimeoutMillis: NEVER_MS });
    const app = new App({ token, receiver, logLevel, clientOptions: { slackApiUrl } });
    vault.attach(app);
    app.event("app_mention", vault.onDemand({ providers: ALL }), async ({ context }) => {
      const turn = turns.shift();
      const made = context.vault.delegate(turn?.options ?? { providers: ALL });
      await made.catch(() => {});
      turn?.settle(made);
    });
    const site = await listen((req, res) => vault.handler(req, res, () => receiver.requestListener(req, res)));
    return { vault, ...w.admit(Number(new URL(site.url).port), () => vault.close().then(site.close)) };
  }

  const next = (pattern: RegExp, person = w.ada) =>
    person.next({ where: ({ text, buttons }) => buttons.length > 0 && pattern.test(text) });
  async function accept(prompt: Message, person = w.ada) {
    if (prompt.text.includes("Salesforce")) return void (await complete(w, person, prompt));
    await w.say(person, `/vault confirm ${(await new Browser().open(linkIn(prompt))).byId("code")}`);
  }

  return {
    ...w,
    ...{ notes, wiki, instance, next, accept, app: await instance() },
    join: async (provider: string, person = w.ada) => accept(await w.say(person, `/vault connect ${provider}`), person),
    /** The prompts and cards that Ada has had. */
    questions: () => w.ada.inbox.filter(({ buttons }) => buttons.length > 0),
    async delegate(options: Partial<Options> = {}, person = w.ada) {
      const made = new Promise<Delegation>((settle) => turns.push({ options: { providers: ALL, ...options }, settle }));
      made.catch(() => {});
      const { ts } = await person.mention("go", { threadTs: THREAD });
      return { ...(await made), ts };
    },
  };
}

/** The official client, in either revision. */
export async function agentOf({ mcpUrl, token }: { mcpUrl: string; token: string }, revision = "2025-11-25") {
  const versionNegotiation = revision === "2026-07-28" ? { mode: { pin: revision } } : undefined;
  const client = new v2.Client({ name: "agent", version: "1" }, { versionNegotiation });
  const requestInit = { headers: { authorization: `Bearer ${token}` } };
  await client.connect(new v2.StreamableHTTPClientTransport(new URL(mcpUrl), { requestInit }));
  onTestFinished(() => client.close());
  return {
    client,
    list: async () => (await client.listTools()).tools.map(({ name }) => name),
    /** The result's text, after "Error: " if it is a tool error. */
    async call(name: string, input: Record<string, unknown> = {}, options?: v2.RequestOptions) {
      const { content, isError } = await client.callTool({ name, arguments: input }, options);
      return (isError ? "Error: " : "") + content.map((part) => ("text" in part ? part.text : "")).join("");
    },
  };
}
