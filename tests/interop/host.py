"""Lists a server's tools and makes calls with a Python client, and prints what it saw as JSON.

Arguments: PACKAGE MODE URL CALLS_FILE
"""

import asyncio
import json
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

Connection = tuple[str, list[Any], Callable[[str, dict[str, Any]], Awaitable[Any]]]


@asynccontextmanager
async def connect(package: str, mode: str, url: str) -> AsyncIterator[Connection]:
    # By name, since each environment has only some of these.
    library = import_module(package)
    if package == "fastmcp":
        async with library.Client(url) as client:

            async def call(name: str, arguments: dict[str, Any]) -> Any:
                # This reads the result by its output schema too.
                return await client.call_tool(name, arguments, raise_on_error=False)

            yield client.protocol_version, await client.list_tools(), call
    elif hasattr(library, "Client"):
        async with library.Client(url, mode=mode) as client:
            listed = await client.list_tools()
            yield client.protocol_version, listed.tools, client.call_tool
    else:
        transport = import_module("mcp.client.streamable_http")
        async with (
            transport.streamablehttp_client(url) as (read, write, _),
            library.ClientSession(read, write) as session,
        ):
            version = (await session.initialize()).protocolVersion
            yield version, (await session.list_tools()).tools, session.call_tool


def as_sent(result: Any) -> dict[str, Any]:
    def field(snake: str, camel: str) -> Any:
        return getattr(result, snake if hasattr(result, snake) else camel)

    return {
        "content": [block.model_dump(mode="json") for block in result.content],
        "structuredContent": field("structured_content", "structuredContent"),
        "isError": field("is_error", "isError"),
    }


async def main(package: str, mode: str, url: str, calls_file: str) -> None:
    results = []
    async with connect(package, mode, url) as (version, tools, call):
        for name, arguments in json.loads(Path(calls_file).read_text()):
            try:
                results.append(as_sent(await call(name, arguments)))
            except Exception as error:  # noqa: BLE001
                results.append({"thrown": str(error)})
    names = [tool.name for tool in tools]
    json.dump({"version": version, "tools": names, "results": results}, sys.stdout)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
