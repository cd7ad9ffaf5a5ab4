import { MCPAdapter } from "@langchain/mcp-adapters";
import { ChatOpenAI } from "@langchain/openai";
import { createAgent } from "langchain";

const { MCP_URL: url, TOKEN, PROMPT, MODEL, MODEL_URL: baseURL, MODEL_API_KEY: apiKey } = process.env;
const adapter = new MCPAdapter({
  servers: { vault: { url, headers: { authorization: `Bearer ${TOKEN}` } } },
  prefixToolNameWithServerName: false,
});
const model = new ChatOpenAI({ model: MODEL, apiKey, configuration: { baseURL } });
const agent = createAgent({ model, tools: await adapter.listTools() });
console.log((await agent.invoke({ messages: [{ role: "user", content: PROMPT }] })).messages.at(-1).content);
await adapter.close();
