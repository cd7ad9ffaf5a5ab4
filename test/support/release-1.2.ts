// The bot with which release 1.2's databases were written.
import { expect, onTestFinished } from "vitest";
import type { Provider } from "../../src/index.ts";
import { oauth2, salesforce } from "../../src/providers/index.ts";
import { authorization, json, listen, receive, send } from "../stand-ins/oauth/http.ts";
import type { DatabaseKind } from "./database.ts";
import { host, whoAmI } from "./host.ts";
import { startWorld, type World } from "./world.ts";

/** An approval is bound to its call's address, and remembers where Slack answers its card. So the ports are fixed. */
const PORTS = { sqlite: { crm: 21120, slack: 21121 }, postgresql: { crm: 21122, slack: 21123 } };

export const atCrm = (userId: string) => ({ tenantId: "T1", userId, provider: "crm" });
export const post = (body: string) => ({ method: "POST", body });

export function mention(user: string, text: string, ts: string, thread_ts?: string) {
  const event = { type: "app_mention", user, team: "T1", channel: "CT1GENERAL", text, ts, thread_ts, event_ts: ts };
  return { type: "event_callback" as const, team_id: "T1", event_id: `Ev${ts}`, event_time: 0, event };
}

/** A world with a CRM, whose `received` has each call's token, method and body. */
export async function startWorldOf12(database: DatabaseKind, startAt?: number) {
  const received: string[] = [];
  const startCrm = () =>
    listen(async (incoming, response) => {
      const request = await receive(incoming);
      received.push(`${authorization(request, "Bearer")} ${request.method} ${request.body}`.trim());
      send(response, json(200, {}));
    }, PORTS[database].crm);
  // Another run may have the ports for a while.
  await expect.poll(() => startCrm().then(({ close }) => onTestFinished(close)), { timeout: 90_000 }).toBeUndefined();
  const w = await startWorld({ database, startAt, slack: { port: PORTS[database].slack } });
  return { ...w, received, crmUrl: `http://127.0.0.1:${PORTS[database].crm}` };
}

/** It asks before every write. The first word of a mention chooses the listener. */
export async function startBotOf12(w: World & { crmUrl: string }, ...more: Provider[]) {
  const client = { clientId: w.sf.clientId, clientSecret: w.sf.clientSecret };
  const addresses = { apiUrl: w.crmUrl, authorizeUrl: `${w.crmUrl}/authorize`, tokenUrl: `${w.crmUrl}/token` };
  const bot = await host(w, {
    vault: {
      providers: [
        salesforce({ ...client, loginUrl: w.sf.url }),
        oauth2({ ...client, id: "crm", ...addresses }),
        ...more,
      ],
      policy: ({ writes }) => ({ decision: writes ? "ask" : "allow", remember: "thread" }),
      auditCalls: "all",
    },
  });
  const { app, vault } = bot;
  const tokens: string[] = [];
  const on = (word: string, middleware, listener) =>
    app.event(
      "app_mention",
      async ({ event, next }) => (event.text.startsWith(word) ? next() : undefined),
      middleware,
      listener,
    );

  on("who", vault.require("salesforce"), async ({ context }) => {
    await context.vault.reply(`${await whoAmI(context.connections.salesforce)}, as required`);
  });
  on("ask", vault.onDemand({ waitMs: 0 }), async ({ context }) => {
    await context.vault.reply(`${await whoAmI(await context.vault.connect("salesforce"))}, on demand`);
  });
  on("write", vault.require("crm"), async ({ context, event }) => {
    await context.connections.crm.fetch("/notes", post(event.text));
    await context.vault.reply("Written");
  });
  on("delegate", vault.onDemand({ providers: ["crm"] }), async ({ context }) => {
    tokens.push((await context.vault.delegate({ providers: ["crm"] })).token);
  });
  return { ...bot, tokens };
}
