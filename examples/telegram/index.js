// A Telegram bot that adds a task in Salesforce as the person who asked, once they have approved it.
import { createServer } from "node:http";
import { createMemoryState } from "@chat-adapter/state-memory";
import { createTelegramAdapter } from "@chat-adapter/telegram";
import { createChatVault } from "bolt-vault/chat";
import { salesforce } from "bolt-vault/providers";
import { Chat } from "chat";

const { env } = process;
const members = env.TELEGRAM_MEMBERS?.split(",") ?? [];

const bot = new Chat({
  userName: "tasks",
  adapters: { telegram: createTelegramAdapter({ mode: "polling" }) },
  state: createMemoryState(),
});

const vault = await createChatVault(bot, {
  publicUrl: env.PUBLIC_URL,
  keys: env.VAULT_KEYS,
  databaseUrl: env.DATABASE_URL,
  providers: [
    salesforce({
      clientId: env.SALESFORCE_CLIENT_ID,
      clientSecret: env.SALESFORCE_CLIENT_SECRET,
      loginUrl: env.SALESFORCE_LOGIN_URL,
    }),
  ],
  policy: (call) => (call.writes ? "ask" : "allow"),
  // Anyone can write to a Telegram bot, so it is for you to say who belongs.
  tenantOf: ({ userId }) => (members.includes(userId) ? "staff" : undefined),
});

bot.onNewMention(
  vault.onDemand(async (thread, message, { connect }) => {
    const connection = await connect("salesforce");
    const response = await connection.fetch("/services/data/v66.0/sobjects/Task", {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ Subject: message.text }),
    });
    await thread.post(response.ok ? "The task is added." : `Salesforce answered ${response.status}.`);
  }),
);

await bot.initialize();
const server = createServer(vault.handler).listen(env.PORT ?? 3000);

async function stop() {
  server.close();
  await vault.close();
  await bot.shutdown();
}
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, stop);
