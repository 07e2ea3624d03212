"""A FastMCP server: the package of that name, or else the one inside `mcp` 1.12."""

import asyncio
import importlib
import importlib.util
import socket
from typing import Any

import uvicorn

is_old = importlib.util.find_spec("fastmcp") is None
fastmcp: Any = importlib.import_module("mcp.server.fastmcp" if is_old else "fastmcp")
server = fastmcp.FastMCP("counter")


async def count(n: int, ctx: fastmcp.Context) -> str:
    for step in range(1, n + 1):
        await ctx.report_progress(step, n)
    # Progress on another stream could be overtaken by the result.
    await seen.wait()
    seen.clear()
    return "counted"


async def finish() -> str:
    seen.set()
    return "finishing"


seen = asyncio.Event()
server.tool()(count)
server.tool()(finish)
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}/mcp", flush=True)
app = server.streamable_http_app() if is_old else server.http_app()
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
