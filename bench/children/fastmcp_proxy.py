"""FastMCP's proxy as it comes, with a constant token."""
import os
import time

from fastmcp.client.transports import StreamableHttpTransport
from fastmcp.server import create_proxy
from starlette.responses import PlainTextResponse

headers = {"authorization": f"Bearer {os.environ['TOKEN']}"}
proxy = create_proxy(StreamableHttpTransport(os.environ["UPSTREAM"], headers=headers))


@proxy.custom_route("/cpu", methods=["GET"])
async def cpu(_request):
    return PlainTextResponse(str(time.process_time() * 1000))


proxy.run("http", host="127.0.0.1", port=int(os.environ["PORT"]), path="/v1/mcp", log_level="error")
