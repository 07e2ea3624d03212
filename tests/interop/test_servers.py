"""Our client against servers of other makers. Each case is an ignored Rust test of the client."""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pytest
from processes import (
    HERE,
    ROOT,
    TOOLS,
    free_port,
    node_script,
    serving,
    started,
    wait_for_line,
)

# Cargo waits for any other build in the same folder.
pytestmark = pytest.mark.timeout(1200)

# With the features of tests/run, so that nothing is built again.
CARGO = [
    "cargo",
    "test",
    "--locked",
    "--workspace",
    "--all-features",
    "--test",
    "client",
]


@contextmanager
def passing(test: str, url: str) -> Iterator[subprocess.Popen[str]]:
    options = [
        "--manifest-path",
        str(ROOT / "Cargo.toml"),
        "--",
        "--ignored",
        "--nocapture",
        "--exact",
        test,
    ]
    with started([*CARGO, *options], MCP_TEST_SERVER_URL=url) as client:
        yield client
        wait_for_line(client, "1 passed")


@contextmanager
def listening(script: str, ready: str, port: int) -> Iterator[None]:
    """For a server that says on standard error when it listens."""
    with started(["sh", "-c", f"exec {script} 2>&1"], PORT=str(port)) as server:
        wait_for_line(server, ready)
        yield


def test_our_client_polls_a_closed_stream() -> None:
    with (
        serving(node_script("polling-server.mjs")) as server,
        passing("network::it_polls_the_typescript_sdk", server.url),
    ):
        pass


def test_server_everything_through_a_restart() -> None:
    port = free_port()
    script = "mcp-server-everything streamableHttp"
    with ExitStack() as running:
        running.enter_context(listening(script, "listening", port))
        with passing(
            "others::it_outlasts_a_restart", f"http://127.0.0.1:{port}/mcp"
        ) as client:
            wait_for_line(client, "waiting for the restart")
            running.close()
            running.enter_context(listening(script, "listening", port))
            print(file=client.stdin, flush=True)


def test_server_everything_with_only_http_and_sse() -> None:
    port = free_port()
    with (
        listening("mcp-server-everything sse", "running", port),
        passing("others::it_names_the_older_transport", f"http://127.0.0.1:{port}/sse"),
    ):
        pass


@pytest.mark.parametrize("environment", ["python", "python-old"])
def test_fastmcp(environment: str) -> None:
    with (
        serving(
            [TOOLS / environment / "bin/python", HERE / "fastmcp_server.py"]
        ) as server,
        passing("others::it_follows_a_call_of_fastmcp", server.url),
    ):
        pass
