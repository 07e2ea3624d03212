"""The authorization server, with the official suite, the official clients and Chromium."""

import asyncio
import base64
import hashlib
import html
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import httpx2
import mcp
import pytest
from deployments import everything, redis, two_replicas
from mcp.client.oauth import BrowserAuth
from mcp.client.streamable_http import streamable_http_client
from official_clients import CLIENTS, text_of
from processes import (
    TARGET,
    free_port,
    needs,
    node_script,
    run,
    serving,
    started,
    wait_for_line,
)
from test_conformance import assert_passed

CALLBACK = "http://127.0.0.1/callback"
VERIFIER = "v" * 43


@pytest.fixture(params=["one_process", "replicas"])
def url(request: pytest.FixtureRequest) -> Iterator[str]:
    if request.param == "replicas":
        with (
            redis() as redis_url,
            two_replicas(REDIS_URL=redis_url, SIGN_IN="1") as replicas,
        ):
            yield replicas.url
    else:
        with everything(SIGN_IN="1") as server:
            yield server.url


def approve(address: str) -> str:
    """Logs in and approves as a browser would, and gives where that leads."""
    with httpx2.Client(timeout=60) as browser:
        login = browser.get(address, follow_redirects=True)
        page = browser.post(login.url, data={"user": "ada"}, follow_redirects=True)
        form = re.search(r'action="(.*?)".*name="token" value="(.*?)"', page.text)
        assert form, page.text
        decision = {"token": form[2], "decision": "approve"}
        approved = browser.post(page.url.join(html.unescape(form[1])), data=decision)
    return approved.headers["location"]


def register(http: httpx2.Client, issuer: str, name: str) -> str:
    metadata = {
        "client_name": name,
        "redirect_uris": [CALLBACK],
        "token_endpoint_auth_method": "none",
    }
    return str(http.post(f"{issuer}/oauth/register", json=metadata).json()["client_id"])


def test_the_official_suite(url: str, http: httpx2.Client, tmp_path: Path) -> None:
    issuer = url.removesuffix("/mcp")
    client = [
        "--client-id",
        register(http, issuer, "Suite"),
        "--port",
        str(free_port()),
    ]
    with started(
        ["conformance", "authorization", "--url", issuer, *client, "-o", tmp_path]
    ) as suite:
        http.get(approve(wait_for_line(suite, "/oauth/authorize?").strip()))
        assert suite.stdout
        output = suite.stdout.read()
        assert suite.wait() == 0, output
    assert_passed(tmp_path, 2)


def walk_in_typescript(kind: str, url: str) -> Any:
    with started([*node_script("sign-in.mjs"), kind, url]) as client:
        assert client.stdin and client.stdout
        while (line := client.stdout.readline()).startswith("http"):
            print(approve(line.strip()), file=client.stdin, flush=True)
        return json.loads(line)


async def walk_in_python(mode: str, url: str) -> Any:
    seen: dict[str, list[str]] = {"grants": [], "texts": []}
    spoiled: list[str] = []
    browsing = []

    def browse(address: str) -> None:
        httpx2.get(approve(address))

    async def open_url(address: str) -> None:
        browsing.append(asyncio.create_task(asyncio.to_thread(browse, address)))

    async def spoil(request: httpx2.Request) -> None:
        if spoiled and request.method == "POST":
            request.headers["authorization"] = spoiled.pop()

    async def note_grant(response: httpx2.Response) -> None:
        if response.url.path.endswith("/token") and response.is_success:
            form = dict(parse_qsl(response.request.content.decode()))
            seen["grants"].append(form["grant_type"])

    auth = BrowserAuth(
        mode,
        open_url=open_url,
        http_client_factory=lambda: httpx2.AsyncClient(
            event_hooks={"response": [note_grant]}
        ),
    )
    async with (
        httpx2.AsyncClient(
            auth=auth, timeout=None, event_hooks={"request": [spoil]}
        ) as http,
        mcp.Client(streamable_http_client(url, http_client=http), mode=mode) as client,
    ):
        for step, tool in enumerate(["whoami", "whoami", "admin_reset"]):
            if step == 1:
                spoiled.append("Bearer expired")
            seen["texts"].append(text_of((await client.call_tool(tool, {})).content[0]))
    await asyncio.gather(*browsing)
    return seen


@pytest.mark.parametrize("client", CLIENTS)
def test_an_official_client_signs_in_refreshes_and_steps_up(
    client: str, url: str
) -> None:
    language, kind = client.split("-", 1)
    if language == "python":
        seen = asyncio.run(walk_in_python(kind, url))
    else:
        seen = walk_in_typescript(kind, url)
    assert seen == {
        "grants": ["authorization_code", "refresh_token", "authorization_code"],
        "texts": ["ada", "ada", "reset"],
    }


@needs("chromium")
def test_chromium_logs_in_approves_and_denies(
    http: httpx2.Client, tmp_path: Path
) -> None:
    name, database = "Notes <b>& more</b>", str(tmp_path / "auth.sqlite")
    with serving([TARGET / "debug/auth"], DATABASE=database) as server:
        issuer = server.url.removesuffix("/mcp")
        client_id = register(http, issuer, name)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(VERIFIER.encode()).digest())
        request = {
            "response_type": "code",
            "client_id": client_id,
            "scope": "admin",
            "code_challenge": challenge.decode().rstrip("="),
            "code_challenge_method": "S256",
        }
        address = str(httpx2.URL(f"{issuer}/oauth/authorize", params=request))
        chromium = str(shutil.which("chromium"))
        seen = json.loads(
            run([*node_script("consent.mjs"), chromium, TARGET / "tmp", address])
        )

    for shown in name, "admin", "Reset everything", "127.0.0.1:":
        assert shown in seen["text"]
    light, dark = seen["looks"]
    assert light["fits"] and dark["fits"] and light["background"] != dark["background"]
    assert (seen["errors"], seen["framedForms"]) == ([], 0)
    assert httpx2.URL(seen["denied"]).params["error"] == "access_denied"

    # The client and its code outlast a restart.
    port = str(httpx2.URL(issuer).port)
    with serving([TARGET / "debug/auth"], DATABASE=database, PORT=port):
        code = httpx2.URL(seen["approved"]).params["code"]
        redeem = {
            "grant_type": "authorization_code",
            "code": code,
            "code_verifier": VERIFIER,
            "client_id": client_id,
        }
        tokens = http.post(f"{issuer}/oauth/token", data=redeem).json()
        assert tokens["scope"] == "admin"

        login = {"user": "admin", "password": "admin"}
        connections = http.post(f"{issuer}/login", data=login, follow_redirects=True)
        [grant] = re.findall(r'name="grant" value="(.*?)"', connections.text)
        http.post(connections.url, data={"grant": grant})
        refresh = {
            "grant_type": "refresh_token",
            "refresh_token": tokens["refresh_token"],
        }
        assert (
            http.post(f"{issuer}/oauth/token", data=refresh).json()["error"]
            == "invalid_grant"
        )
