"""The ways in which the `everything` fixture is run."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import httpx2
from processes import Server, free_port, node_script, serving, started, wait_for_line


@dataclass
class Deployment:
    url: str
    replicas: list[Server]

    def reservations(self) -> int:
        return sum(stat(replica, "reservations") for replica in self.replicas)


def stat(replica: Server, name: str) -> int:
    stats = httpx2.get(httpx2.URL(replica.url).join("/stats"), timeout=None)
    return int(stats.json()[name])


def everything(**settings: str) -> AbstractContextManager[Server]:
    # The developer's own environment must not point it at their Redis or issuer.
    unset = dict.fromkeys(
        [
            "REDIS_URL",
            "MCP_STATE_KEY",
            "AUTH_ISSUER",
            "AUTH_JWKS_URL",
            "SIGN_IN",
            "PUBLIC_URL",
        ],
        "",
    )
    return serving([os.environ["MCP_TEST_EVERYTHING"]], **unset | settings)


@contextmanager
def two_replicas(**settings: str) -> Iterator[Deployment]:
    port = str(free_port())
    settings["PUBLIC_URL"] = f"http://127.0.0.1:{port}/mcp"
    with (
        everything(**settings) as first,
        everything(**settings) as second,
        serving(
            [*node_script("round-robin.mjs"), first.url, second.url], PORT=port
        ) as proxy,
    ):
        yield Deployment(proxy.url, [first, second])


@contextmanager
def redis() -> Iterator[str]:
    port = str(free_port())
    options = ["--bind", "127.0.0.1", "--port", port, "--save", ""]
    with started([os.environ["MCP_TEST_REDIS_SERVER"], *options]) as process:
        wait_for_line(process, "Ready to accept connections")
        yield f"redis://127.0.0.1:{port}"
