"""Makes one call with any of the official clients, and tells what it saw."""

import asyncio
import json
from dataclasses import dataclass, field
from typing import Any

import httpx2
import mcp
from mcp import types
from mcp.client.streamable_http import streamable_http_client
from processes import ROOT, node_script, run

SESSION_ERA = "2025-11-25"
STATELESS_ERA = "2026-07-28"

# Each client, and the version that it should agree on.
CLIENTS = {
    "typescript-sdk": SESSION_ERA,
    "typescript-client": SESSION_ERA,
    "typescript-client-auto": STATELESS_ERA,
    "python-legacy": SESSION_ERA,
    "python-auto": STATELESS_ERA,
}
POLLING_CLIENTS = [name for name, version in CLIENTS.items() if version == SESSION_ERA]


@dataclass
class Seen:
    version: str = ""
    tools: list[str] = field(default_factory=list)
    text: str = ""
    progress: list[float] = field(default_factory=list)
    asks: list[str] = field(default_factory=list)
    resumes: int = 0


def call(
    client: str, url: str, tool: str, arguments: dict[str, Any], **environment: str
) -> Seen:
    """The client confirms every form, and its model always says `Thanks!`.

    In place of a URL, the path of a program launches that with `--stdio`.
    """
    language, kind = client.split("-", 1)
    if language == "python":
        return asyncio.run(call_from_python(kind, url, tool, arguments))
    command = [
        *node_script("official-client.mjs"),
        kind,
        url,
        tool,
        json.dumps(arguments),
    ]
    return Seen(**json.loads(run(command, ROOT, **environment)))


async def call_from_python(
    mode: str, url: str, tool: str, arguments: dict[str, Any]
) -> Seen:
    seen = Seen()

    async def on_progress(
        progress: float, total: float | None, message: str | None
    ) -> None:
        seen.progress.append(progress)

    async def confirm(
        context: object, params: types.ElicitRequestParams
    ) -> types.ElicitResult:
        seen.asks.append(params.message)
        return types.ElicitResult(action="accept", content={"confirm": True})

    async def sample(
        context: object, params: types.CreateMessageRequestParams
    ) -> types.CreateMessageResult:
        seen.asks.append(text_of(params.messages[0].content))
        content = types.TextContent(type="text", text="Thanks!")
        return types.CreateMessageResult(
            role="assistant", model="fixed", content=content
        )

    async def count_resumes(request: httpx2.Request) -> None:
        seen.resumes += "last-event-id" in request.headers

    async with (
        httpx2.AsyncClient(
            timeout=None, event_hooks={"request": [count_resumes]}
        ) as http,
        mcp.Client(
            mcp.stdio_client(mcp.StdioServerParameters(command=url, args=["--stdio"]))
            if url.startswith("/")
            else streamable_http_client(url, http_client=http),
            mode=mode,
            sampling_callback=sample,
            elicitation_callback=confirm,
        ) as client,
    ):
        seen.version = client.protocol_version
        seen.tools = [listed.name for listed in (await client.list_tools()).tools]
        result = await client.call_tool(tool, arguments, progress_callback=on_progress)
        seen.text = text_of(result.content[0])
    return seen


def text_of(content: object) -> str:
    assert isinstance(content, types.TextContent)
    return content.text
