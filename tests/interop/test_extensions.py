"""MCP Apps in Chromium, and the extensions of `everything` through the official client."""

import asyncio
import json
import shutil

import httpx2
import mcp
import pytest
from deployments import Deployment
from mcp import types
from mcp.client.streamable_http import streamable_http_client
from official_clients import text_of
from processes import TARGET, needs, node_script, run, serving


@needs("chromium")
def test_the_official_bridge_shows_the_view_and_a_click_calls_another_tool() -> None:
    chromium, host = str(shutil.which("chromium")), node_script("app-host.mjs")[1]
    with serving([TARGET / "debug/chart"]) as server:
        command = [*node_script("app.mjs"), chromium, TARGET / "tmp", server.url, host]
        light, dark = json.loads(run(command))
    for seen in light, dark:
        assert (seen["errors"], seen["calls"]) == ([], ["chart", "chart_day"])
        assert "446 cups 42 Mon 51 Tue" in seen["text"]
        assert seen["text"].endswith("Saturday Sencha 42 Earl Grey 27 Chai 27")
        assert seen["fits"]
    assert light["color"] != dark["color"]


class Text(types.RequestParams):
    text: str


class Shouted(types.Result):
    text: str


@pytest.mark.parametrize("mode", ["legacy", "auto"])
def test_each_tenant_has_its_report_and_all_can_shout(
    deployment: Deployment, mode: str
) -> None:
    async def report(headers: dict[str, str]) -> str | None:
        async with (
            httpx2.AsyncClient(headers=headers) as http,
            mcp.Client(
                streamable_http_client(deployment.url, http_client=http), mode=mode
            ) as client,
        ):
            shout = types.Request[Text, str](
                method="com.example/shout", params=Text(text="a")
            )
            assert (await client.session.send_request(shout, Shouted)).text == "A"
            if "report" not in [it.name for it in (await client.list_tools()).tools]:
                return None
            return text_of((await client.call_tool("report")).content[0])

    tenants = [{"x-tenant": "a"}, {"x-tenant": "b"}, {}]
    reports = [asyncio.run(report(headers)) for headers in tenants]
    assert reports == ["report for a", "report for b", None]
