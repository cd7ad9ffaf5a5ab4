// A bot that answers a mention after one query: behind the vault's middleware, or with `fetch` and a constant token.
import { App } from "@slack/bolt";

const { env } = process;
const app = new App({
  token: env.SLACK_BOT_TOKEN,
  signingSecret: env.SLACK_SIGNING_SECRET,
  clientOptions: { slackApiUrl: `${env.SLACK_BASE_URL}/api/` },
  convoStore: false,
  ignoreSelf: false,
});

async function answer({ event, say }, get) {
  const soql = `SELECT Name FROM Contact WHERE Email = '${event.text.split(" ")[1]}'`;
  const response = await get(`/services/data/v66.0/query?q=${encodeURIComponent(soql)}`);
  const { records } = await response.json();
  await say({ text: records[0].Name, thread_ts: event.ts });
}

if (process.argv[2] === "vault") {
  const vault = await (await import("./vault.js")).benchVault({ logger: undefined });
  vault.attach(app);
  app.event("app_mention", vault.require("salesforce"), (args) =>
    answer(args, args.context.connections.salesforce.fetch),
  );
} else {
  const headers = { authorization: `Bearer ${env.CONSTANT_TOKEN}` };
  app.event("app_mention", (args) => answer(args, (path) => fetch(env.SALESFORCE_LOGIN_URL + path, { headers })));
}

await app.start({ port: Number(env.PORT), host: env.HOST });
