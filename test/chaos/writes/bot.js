// A small bot on the built library. A mention lists the calls to make, and the first part of a path is its policy.
import { App, HTTPReceiver, LogLevel } from "@slack/bolt";
import { createVault } from "bolt-vault";
import { salesforce } from "bolt-vault/providers";
import { pino } from "pino";

const { env } = process;
const POLICIES = { allow: "allow", deny: "deny", ask: "ask", remember: { decision: "ask", remember: "thread" } };

const vault = await createVault({
  publicUrl: env.PUBLIC_URL,
  keys: env.VAULT_KEYS,
  databaseUrl: env.DATABASE_URL,
  providerTimeoutMs: Number(env.VAULT_PROVIDER_TIMEOUT_MS),
  providers: [
    salesforce({
      clientId: env.SALESFORCE_CLIENT_ID,
      clientSecret: env.SALESFORCE_CLIENT_SECRET,
      loginUrl: env.SALESFORCE_LOGIN_URL,
    }),
  ],
  policy: ({ path }) => POLICIES[/\/echo\/(\w+)/.exec(path)[1]],
  slack: { baseUrl: env.SLACK_BASE_URL, botToken: env.SLACK_BOT_TOKEN },
  auditCalls: "writes",
  logger: pino({ level: "warn" }),
});
const logLevel = LogLevel.ERROR;
const receiver = new HTTPReceiver({
  signingSecret: env.SLACK_SIGNING_SECRET,
  customRoutes: vault.routes,
  unhandledRequestTimeoutMillis: 30_000,
  logLevel,
});
const clientOptions = { slackApiUrl: `${env.SLACK_BASE_URL}/api/` };
const app = new App({ authorize: vault.authorize, receiver, clientOptions, logLevel });
vault.attach(app);
app.error(async ({ message }) => console.error(message));

/** Gives a word for how it went. A call that fails is not made again. */
async function make(connection, { method, path, body, isProposal, giveUpMs }) {
  // Tells the stand-in which process sends it, in a header that an approval is not bound to.
  const init = { method, body, headers: { baggage: `pid=${process.pid}` } };
  try {
    if (isProposal) return await connection.propose(path, init).then(() => "proposed");
    const response = await connection.fetch(path, { ...init, signal: giveUpMs && AbortSignal.timeout(giveUpMs) });
    await response.arrayBuffer();
    return `answered_${response.status}`;
  } catch (error) {
    if (error.code === "needs_connection" || error.code === "request_resumed") throw error;
    return error.name === "TimeoutError" ? "gave_up" : (error.denial ?? error.code ?? error.name);
  }
}

async function work({ event, context }) {
  const { id, batches, mayFail } = JSON.parse(event.text);
  const connection = context.connections?.salesforce ?? (await context.vault.connect("salesforce"));
  const outcomes = [];
  for (const batch of batches) {
    const calls = batch.map((call) => make(connection, call));
    // A fault of the bot's own, which leaves its calls on their way.
    if (mayFail && Math.random() < 0.5) calls.push(Promise.reject(new Error("The bot failed, as it was told to.")));
    outcomes.push(...(await Promise.all(calls)));
  }
  await context.vault.reply(`Done ${id} ${[...new Set(outcomes)].join(" ")}`);
}

const listeners = [vault.require("salesforce"), vault.onDemand(), vault.onDemand({ waitMs: 0 })];
for (const [at, middleware] of listeners.entries()) {
  app.event(
    "app_mention",
    async ({ event, next }) => JSON.parse(event.text).listener === at && next(),
    middleware,
    work,
  );
}

const server = await app.start({ port: 0, host: env.HOST });
process.once("SIGTERM", () => app.stop().then(() => vault.close()));
console.log(JSON.stringify({ port: server.address().port, msg: "listening" }));
