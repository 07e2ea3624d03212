"""Clients that people run, old and new, list every tool and call it. docs/clients.md has the table."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx2
import pytest
from google.genai import _mcp_utils
from mcp.types import Tool
from processes import HERE, TOOLS, Command, Server, node_script, run, serving
from wire import Json, Session, messages, request

OLD_PYTHON = TOOLS / "python-old/bin/python"


@dataclass
class Host:
    package: str
    version: str
    mode: str = "default"
    python: str | Path | None = None
    loses: list[str] = field(default_factory=list)

    def drive(self, url: str, calls: list[tuple[str, Json]], folder: Path) -> Any:
        """Gives the names of the tools that it lists, and the result of each call."""
        (folder / "calls.json").write_text(json.dumps(calls))
        script: Command = (
            [self.python, HERE / "host.py"] if self.python else node_script("host.mjs")
        )
        arguments: Command = [self.package, self.mode, url, folder / "calls.json"]
        seen = json.loads(run([*script, *arguments]))
        assert seen["version"] == self.version
        return seen["tools"], seen["results"]


HOSTS = {
    "typescript-1.10": Host("sdk-1.10", "2024-11-05"),
    "typescript-1.13": Host("sdk-1.13", "2025-06-18"),
    "typescript-1": Host("@modelcontextprotocol/sdk", "2025-11-25"),
    "typescript-2": Host("@modelcontextprotocol/client", "2025-11-25"),
    "typescript-2-auto": Host("@modelcontextprotocol/client", "2026-07-28", "auto"),
    "ai-sdk-1": Host("ai-sdk-mcp-1.0.47", "2025-11-25", loses=["polled"]),
    "ai-sdk-2": Host("@ai-sdk/mcp", "2026-07-28"),
    "python-1.12": Host("mcp", "2025-06-18", python=OLD_PYTHON),
    "python-2-legacy": Host(
        "mcp", "2025-11-25", "legacy", sys.executable, ["large_event"]
    ),
    "python-2-auto": Host("mcp", "2026-07-28", "auto", sys.executable),
    "fastmcp": Host(
        "fastmcp", "2026-07-28", python=sys.executable, loses=["large_event"]
    ),
}

# What `everything` says for the tools that are made to fail.
FAILING = {
    "panic": "failed unexpectedly",
    "protocol_error_job": "the job broke",
    "test_error_handling": "intentionally",
}
# No client here offers to be asked, or to follow tasks.
LACKING = ("the client does not support", "declares the extension")


@pytest.fixture(scope="module")
def awkward() -> Iterator[Server]:
    with serving([os.environ["MCP_TEST_AWKWARD"]]) as server:
        yield server


def listed(http: httpx2.Client, url: str) -> dict[str, Json]:
    answer = next(messages(Session(http, url).send(request("tools/list", {}))))
    return {tool["name"]: tool for tool in answer["result"]["tools"]}


def least_value(schema: Json) -> Any:
    if schema["type"] == "object":
        fields = schema["properties"]
        return {name: least_value(fields[name]) for name in schema.get("required", [])}
    plain = {"string": "accept", "integer": 1, "array": []}[schema["type"]]
    return schema.get("enum", [plain])[0]


@pytest.mark.parametrize("name", HOSTS)
def test_awkward_types_go_there_and_back(
    name: str, awkward: Server, http: httpx2.Client, tmp_path: Path
) -> None:
    calls = [
        call
        for seed in range(6)
        for call in http.get(httpx2.URL(awkward.url).join(f"/samples/{seed}"))
        .json()
        .items()
    ]
    host = HOSTS[name]
    tools, results = host.drive(awkward.url, [*calls, ("large", {})], tmp_path)
    assert set(tools) == {tool for tool, _ in calls} | {
        "large",
        "large_event",
        "polled",
    }
    expected = [value for _, value in calls] + [{"text": "x" * 600_000}]
    for value, result in zip(expected, results, strict=True):
        assert "thrown" not in result and not result.get("isError"), (value, result)
        assert json.loads(result["content"][0]["text"]) == value
        if host.version >= "2025-06-18":
            assert result["structuredContent"] == value


@pytest.mark.parametrize("name", HOSTS)
def test_every_tool_of_everything_is_called(
    name: str, server: Server, http: httpx2.Client, tmp_path: Path
) -> None:
    offered = listed(http, server.url)
    calls = [(tool, least_value(it["inputSchema"])) for tool, it in offered.items()]
    dict(calls)["json_schema_2020_12_tool"]["email"] = "a@example.com"
    tools, results = HOSTS[name].drive(server.url, calls, tmp_path)
    assert tools == list(offered)
    failures = {
        tool: result.get("thrown") or result["content"][0]["text"]
        for tool, result in zip(offered, results, strict=True)
        if "thrown" in result or result.get("isError")
    }
    if name == "ai-sdk-1":
        assert "Failed to parse" in failures.pop("test_audio_content")
    assert failures.keys() >= FAILING.keys()
    assert failures.keys().isdisjoint(
        {"add", "profile", "get_order", "test_reconnection"}
    )
    for tool, text in failures.items():
        causes = [FAILING[tool]] if tool in FAILING else LACKING
        assert any(cause in text for cause in causes), (tool, text)


@pytest.mark.parametrize("name", HOSTS)
def test_only_some_lose_a_closed_stream_or_a_large_event(
    name: str, awkward: Server, tmp_path: Path
) -> None:
    calls: list[tuple[str, Json]] = [("polled", {}), ("large_event", {})]
    _, results = HOSTS[name].drive(awkward.url, calls, tmp_path)
    lost = [
        tool for (tool, _), it in zip(calls, results, strict=True) if "thrown" in it
    ]
    assert lost == HOSTS[name].loses, str(results)[:500]


def assert_nothing_is_lost(schema: Json, converted: Any) -> None:
    if "$ref" in schema:
        return
    branches = schema.get("anyOf", [])
    if len(branches) == 2 and branches[1] == {"type": "null"}:
        assert converted.nullable
        return assert_nothing_is_lost(branches[0], converted)
    kind = schema.get("type")
    if isinstance(kind, list):
        assert converted.type or converted.any_of
    elif kind != "null":
        assert converted.type == (kind and kind.upper())
    assert kind or "anyOf" in schema, "it would take any value"
    assert (converted.enum, converted.required) == (
        schema.get("enum"),
        schema.get("required"),
    )
    for name, inner in schema.get("properties", {}).items():
        assert_nothing_is_lost(inner, converted.properties[name])
    if "items" in schema:
        assert_nothing_is_lost(schema["items"], converted.items)
    for branch, theirs in zip(
        branches, converted.any_of if branches else [], strict=True
    ):
        assert_nothing_is_lost(branch, theirs)


def test_google_genai_converts_every_generated_schema(
    awkward: Server, server: Server, http: httpx2.Client
) -> None:
    def convert(tool: Json) -> Any:
        declarations = _mcp_utils.mcp_to_gemini_tool(Tool(**tool)).function_declarations
        assert declarations
        return declarations[0].parameters

    tools = listed(http, awkward.url) | listed(http, server.url)
    # Written by hand for the conformance suite, with `"additionalProperties": false`.
    with pytest.raises(AttributeError):
        convert(tools.pop("json_schema_2020_12_tool"))
    for tool in tools.values():
        assert_nothing_is_lost(tool["inputSchema"], convert(tool))


def test_everything_starts_with_no_warning() -> None:
    command = [os.environ["MCP_TEST_EVERYTHING"]]
    environment = {"PORT": "0", "RUST_LOG": "warn"}
    with subprocess.Popen(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert process.stdout
        first_line = process.stdout.readline()
        process.kill()
    assert first_line.startswith("http://")
