"""An agent that acts as whoever asked. All it needs for that is an address and a token."""
import json
import os

import httpx
from mcp import ClientSession
from mcp.client.streamable_http import streamable_http_client

MAX_STEPS = 20


def client_for(token):
    # A tool call may wait 45 seconds for the person, and httpx's own limit is five.
    return httpx.AsyncClient(headers={"authorization": f"Bearer {token}"}, timeout=120)


async def answer(text, mcp_url, token):
    async with (
        client_for(os.environ["MODEL_API_KEY"]) as model,
        client_for(token) as vault,
        streamable_http_client(mcp_url, http_client=vault) as (read, write, _),
        ClientSession(read, write) as session,
    ):
        await session.initialize()
        tools = [
            {"type": "function", "function": {"name": t.name, "description": t.description, "parameters": t.inputSchema}}
            for t in (await session.list_tools()).tools
        ]
        messages = [{"role": "user", "content": text}]
        for _ in range(MAX_STEPS):
            request = {"model": os.environ["MODEL"], "messages": messages, "tools": tools}
            reply = await model.post(f"{os.environ['MODEL_URL']}/chat/completions", json=request)
            message = reply.raise_for_status().json()["choices"][0]["message"]
            if not message.get("tool_calls"):
                return message["content"]
            messages.append(message)
            for call in message["tool_calls"]:
                result = await session.call_tool(call["function"]["name"], json.loads(call["function"]["arguments"]))
                content = "\n".join(part.text for part in result.content if part.type == "text")
                messages.append({"role": "tool", "tool_call_id": call["id"], "content": content})
    return "I ran out of steps."
