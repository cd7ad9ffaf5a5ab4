// An agent that works in GitHub and Linear as whoever asks. Nobody connects until the model picks a service.
import { createMCPClient } from "@ai-sdk/mcp";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { App } from "@slack/bolt";
import { generateText, stepCountIs } from "ai";
import { createVault } from "bolt-vault";
import { github, mcp } from "bolt-vault/providers";

const { env } = process;
const model = createOpenAICompatible({ name: "model", baseURL: env.MODEL_URL, apiKey: env.MODEL_API_KEY })(env.MODEL);

const url = env.LINEAR_MCP_URL ?? "https://mcp.linear.app/mcp";
const githubApp = { clientId: env.GITHUB_CLIENT_ID, clientSecret: env.GITHUB_CLIENT_SECRET };
const vault = await createVault({
  publicUrl: env.PUBLIC_URL,
  keys: env.VAULT_KEYS,
  databaseUrl: env.DATABASE_URL,
  providers: [
    github({ ...githubApp, baseUrl: env.GITHUB_BASE_URL, apiUrl: env.GITHUB_API_URL }),
    mcp({ id: "linear", name: "Linear", url, readOnlyTools: ["list_issues", "get_issue"] }),
  ],
  // Whatever the model reads can steer it, so the person sees each write before it is sent.
  policy: ({ writes }) => (writes ? "ask" : "allow"),
});

async function answer({ event, context }) {
  if (!event.text) return;
  // Listing asks nobody. A tool prompts in private if it must, and waits. The model sees neither a link nor a token.
  const { mcpUrl, fetch, revoke } = await context.vault.delegate({ providers: ["github", "linear"] });
  const client = await createMCPClient({ transport: { type: "http", url: mcpUrl, fetch } });
  const turn = { model, prompt: event.text, tools: await client.tools(), stopWhen: stepCountIs(20) };
  const { text } = await generateText(turn).finally(() => client.close().then(revoke));
  // In private, since it was read with this person's access. Escaping keeps a link from hiding behind a label.
  await context.vault.reply(text.replaceAll("<", "&lt;") || "I ran out of steps.");
}

const slack = { token: env.SLACK_BOT_TOKEN, signingSecret: env.SLACK_SIGNING_SECRET };
const app = new App({ ...slack, customRoutes: vault.routes });
vault.attach(app);
app.event("app_mention", vault.onDemand(), answer);
app.message(vault.onDemand(), answer);
await app.start(Number(env.PORT ?? 3000));

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => app.stop().then(() => vault.close()));
