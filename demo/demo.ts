import { randomBytes } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { salesforce } from "../src/providers/index.ts";
import { startOidcCrm } from "../test/stand-ins/oidc-crm/index.ts";
import { startSlack } from "../test/stand-ins/slack/index.ts";
import { startAgent } from "./agent.ts";
import { freePort, startApp } from "./app-process.ts";
import { Chat } from "./chat.ts";
import { serveChat } from "./server.ts";

/** Starts the built app, an agent, the stand-ins for Slack and the CRM, and the chat page at `url`. All are on loopback. */
export async function startDemo({ preferredPort = 0 }: { preferredPort?: number } = {}) {
  const cleanups: (() => Promise<void>)[] = [];
  async function close(): Promise<void> {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  }

  try {
    const folder = await mkdtemp(join(tmpdir(), "bolt-vault-demo-"));
    cleanups.push(() => rm(folder, { recursive: true, force: true }));
    const databasePath = join(folder, "vault.db");

    const slack = await startSlack({ shouldEscape: true });
    cleanups.push(slack.close);

    const port = await freePort();
    const appUrl = `http://127.0.0.1:${port}`;
    const crm = await startOidcCrm({ redirectUri: `${appUrl}/oauth/callback/salesforce` });
    cleanups.push(crm.close);

    const keys = `demo:${randomBytes(32).toString("base64url")}`;
    const databaseUrl = `file:${databasePath}`;
    const app = await startApp(folder, {
      PUBLIC_URL: appUrl,
      HOST: "127.0.0.1",
      PORT: String(port),
      DATABASE_URL: databaseUrl,
      VAULT_KEYS: keys,
      SLACK_BASE_URL: slack.url,
      SLACK_BOT_TOKEN: slack.botToken,
      SLACK_SIGNING_SECRET: slack.signingSecret,
      SALESFORCE_LOGIN_URL: crm.url,
      SALESFORCE_CLIENT_ID: crm.clientId,
      SALESFORCE_CLIENT_SECRET: crm.clientSecret,
    });
    cleanups.push(app.stop);

    const providers = [salesforce({ clientId: crm.clientId, clientSecret: crm.clientSecret, loginUrl: crm.url })];
    const agent = await startAgent(slack, { publicUrl: appUrl, keys, databaseUrl, providers });
    cleanups.push(agent.stop);
    slack.pointAt((label) => `${label === "message" ? agent.url : appUrl}/slack/events`);

    const page = await serveChat(new Chat(slack, crm, databasePath, agent.runMorningJob), preferredPort);
    cleanups.push(page.close);
    slack.openClientAt(page.url);
    return { url: page.url, app, agent, slack, crm, close };
  } catch (error) {
    await close();
    throw error;
  }
}
