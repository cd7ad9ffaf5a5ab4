// A scripted model behind the Chat Completions API (https://platform.openai.com/docs/api-reference/chat).
import { randomUUID } from "node:crypto";
import { json } from "node:stream/consumers";
import { listen } from "./oauth/http.ts";

interface Completion {
  model: string;
  messages: { role: string; content: string | null }[];
  tools?: { function: { name: string } }[];
}

type Step = { tool: string; input: object };

/**
 * For a prompt that ends with a key, the tools to call in turn. It repeats a call that tells it to, and its answer is
 * the last result, quoted.
 */
export type Script = Record<string, Step | Step[]>;

const textOf = (content: unknown) => (typeof content === "string" ? content : JSON.stringify(content));

export async function startModel(script: Script) {
  const apiKey = randomUUID();
  const requests: Completion[] = [];

  function answer({ messages, tools = [] }: Completion) {
    const { content } = messages.findLast(({ role }) => role === "user")!;
    const steps = Object.entries(script).find(([prompt]) => content?.endsWith(prompt))?.[1];
    if (!steps) return { content: "That needs no tool." };
    const results = messages.filter(({ role }) => role === "tool").map(({ content }) => textOf(content));
    const call = [steps].flat()[results.filter((result) => !result.includes("same call again")).length];
    if (!call) return { content: `Result: ${results.at(-1)}` };
    if (!tools.some(({ function: { name } }) => name === call.tool)) return { content: `I have no ${call.tool}.` };
    const named = { name: call.tool, arguments: JSON.stringify(call.input) };
    return { content: null, tool_calls: [{ id: `call_${randomUUID()}`, type: "function", function: named }] };
  }

  const { url, close } = await listen(async (request, response) => {
    if (request.headers.authorization !== `Bearer ${apiKey}`) return void response.writeHead(401).end();
    if (`${request.method} ${request.url}` !== "POST /v1/chat/completions") return void response.writeHead(404).end();
    const completion = (await json(request)) as Completion;
    requests.push(completion);
    const message = { role: "assistant", ...answer(completion) };
    const choices = [{ index: 0, message, finish_reason: message.tool_calls ? "tool_calls" : "stop" }];
    response.writeHead(200, { "content-type": "application/json" });
    response.end(JSON.stringify({ id: randomUUID(), object: "chat.completion", model: completion.model, choices }));
  });
  return { env: { MODEL_URL: `${url}/v1`, MODEL: "scripted", MODEL_API_KEY: apiKey }, requests, close };
}
