"""The official TypeScript and Python clients against the `everything` fixture."""

import json
import secrets

import httpx2
import pytest
from deployments import Deployment, two_replicas
from official_clients import CLIENTS, POLLING_CLIENTS, call
from processes import TARGET


@pytest.mark.parametrize("client", CLIENTS)
def test_checkout_asks_and_reserves_once(deployment: Deployment, client: str) -> None:
    seen = call(client, deployment.url, "checkout", {"item": "tea"})
    assert seen.version == CLIENTS[client]
    assert {"add", "checkout", "count", "profile"} <= set(seen.tools)
    assert seen.asks == ["Buy tea?", "Write a thank-you line for buying tea"]
    assert seen.text == "bought tea: Thanks!"
    assert deployment.reservations() == 1


@pytest.mark.parametrize("close_after", [0, 3])
@pytest.mark.parametrize("client", CLIENTS)
def test_a_closed_stream_loses_nothing(
    deployment: Deployment, client: str, close_after: int
) -> None:
    # It outlasts the retry interval, so that replayed events are followed by live ones.
    arguments = {"n": 20, "delay_ms": 75, "close_after": close_after}
    seen = call(client, deployment.url, "count", arguments)
    assert seen.progress == list(range(1, 21))
    assert seen.text == "done"
    assert (seen.resumes > 0) == (client in POLLING_CLIENTS)


@pytest.mark.parametrize("client", POLLING_CLIENTS)
def test_an_ask_on_a_closed_stream_is_answered(
    deployment: Deployment, client: str
) -> None:
    seen = call(client, deployment.url, "ask", {"prompt": "Hello?", "close": True})
    assert (seen.asks, seen.text) == (["Hello?"], "Thanks!")
    assert seen.resumes > 0


@pytest.mark.parametrize("client", sorted(CLIENTS.keys() - POLLING_CLIENTS))
def test_rounds_alternate_between_processes_that_share_only_the_key(
    client: str, http: httpx2.Client
) -> None:
    with two_replicas(MCP_STATE_KEY=secrets.token_hex(32)) as deployment:
        seen = call(client, deployment.url, "checkout", {"item": "tea"})
        assert seen.text == "bought tea: Thanks!"
        # Asked through the proxy, which shows that it does alternate.
        stats = httpx2.URL(deployment.url).join("/stats")
        assert sorted(http.get(stats).json()["reservations"] for _ in range(2)) == [
            0,
            1,
        ]


@pytest.mark.parametrize("client", CLIENTS)
def test_the_same_walk_over_stdio(client: str) -> None:
    program = str(TARGET / "debug/everything")
    seen = call(client, program, "checkout", {"item": "tea"})
    assert seen.version == CLIENTS[client]
    assert {"add", "checkout", "count", "profile"} <= set(seen.tools)
    assert seen.asks == ["Buy tea?", "Write a thank-you line for buying tea"]
    assert seen.text == "bought tea: Thanks!"

    for close_after in 0, 3:
        arguments = {"n": 20, "delay_ms": 5, "close_after": close_after}
        seen = call(client, program, "count", arguments)
        assert (seen.progress, seen.text) == (list(range(1, 21)), "done")

    seen = call(client, program, "ask", {"prompt": "Hello?", "close": True})
    assert (seen.asks, seen.text) == (["Hello?"], "Thanks!")
    seen = call(client, program, "get_order", {"id": "a/b"})
    assert json.loads(seen.text) == {"id": "a/b", "expand": False}
