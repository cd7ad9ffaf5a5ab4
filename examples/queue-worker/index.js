// A bot that runs no model. It queues each mention with a token for that turn, and posts what a worker answers.
import { randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { App } from "@slack/bolt";
import { createVault } from "bolt-vault";
import { mcp } from "bolt-vault/providers";

const { env } = process;
const url = env.LINEAR_MCP_URL ?? "https://mcp.linear.app/mcp";
const vault = await createVault({
  publicUrl: env.PUBLIC_URL,
  keys: env.VAULT_KEYS,
  databaseUrl: env.DATABASE_URL,
  providers: [mcp({ id: "linear", name: "Linear", url, readOnlyTools: ["list_issues", "get_issue"] })],
  policy: ({ writes }) => (writes ? "ask" : "allow"),
});

// The queue is a folder, so that there is nothing to set up. Put your own in its place.
const queue = env.QUEUE ?? "queue";
await mkdir(queue, { recursive: true, mode: 0o700 });
async function send(job) {
  const path = join(queue, randomUUID());
  await writeFile(path, JSON.stringify(job));
  await rename(path, `${path}.job`);
}

const slack = { token: env.SLACK_BOT_TOKEN, signingSecret: env.SLACK_SIGNING_SECRET };
const app = new App({ ...slack, customRoutes: vault.routes });
vault.attach(app);
app.event("app_mention", vault.onDemand(), async ({ event, context }) => {
  const { mcpUrl, token } = await context.vault.delegate({ providers: ["linear"] });
  const to = { channel: event.channel, user: event.user, thread_ts: event.thread_ts };
  await send({ text: event.text, mcpUrl, token, to });
});
await app.start(Number(env.PORT ?? 3000));

let isStopping = false;
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => (isStopping = true));
for (; !isStopping; await sleep(200)) {
  for (const name of (await readdir(queue)).filter((name) => name.endsWith(".answer"))) {
    const { to, text } = JSON.parse(await readFile(join(queue, name), "utf8"));
    await rm(join(queue, name));
    // In private, since it was read with this person's access. Escaping keeps a link from hiding behind a label.
    await app.client.chat.postEphemeral({ ...to, text: text.replaceAll("<", "&lt;") }).catch(console.error);
  }
}
// Closing the vault ends the calls that wait, which the app's server would otherwise wait for.
await Promise.all([app.stop(), vault.close()]);
