import { Agent, MCPServerStreamableHttp, OpenAIChatCompletionsModel, run, setTracingDisabled } from "@openai/agents";
import OpenAI from "openai";

const { MCP_URL: url, TOKEN, PROMPT, MODEL, MODEL_URL: baseURL, MODEL_API_KEY: apiKey } = process.env;
// It would otherwise send its traces to OpenAI.
setTracingDisabled(true);
const server = new MCPServerStreamableHttp({ url, requestInit: { headers: { authorization: `Bearer ${TOKEN}` } } });
await server.connect();
const model = new OpenAIChatCompletionsModel(new OpenAI({ baseURL, apiKey }), MODEL);
console.log((await run(new Agent({ name: "agent", model, mcpServers: [server] }), PROMPT)).finalOutput);
await server.close();
