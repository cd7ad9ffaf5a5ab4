import { createMCPClient } from "@ai-sdk/mcp";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { generateText, stepCountIs } from "ai";

const { MCP_URL: url, TOKEN, PROMPT: prompt, MODEL, MODEL_URL: baseURL, MODEL_API_KEY: apiKey } = process.env;
const client = await createMCPClient({
  transport: { type: "http", url, headers: { authorization: `Bearer ${TOKEN}` } },
});
const model = createOpenAICompatible({ name: "model", baseURL, apiKey })(MODEL);
console.log((await generateText({ model, prompt, tools: await client.tools(), stopWhen: stepCountIs(20) })).text);
await client.close();
