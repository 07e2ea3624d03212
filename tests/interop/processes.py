"""Starts the programs under test, and stops them again."""

import os
import shutil
import socket
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
TARGET = Path(os.environ["CARGO_TARGET_DIR"])
TOOLS = Path(os.environ["MCP_TEST_TOOLS"])

Command = Sequence[str | Path]


@dataclass
class Server:
    url: str
    process: subprocess.Popen[str]


def run(command: Command, cwd: Path = ROOT, **environment: str) -> str:
    """Gives the output of a command that must succeed."""
    done = subprocess.run(
        command,
        check=False,
        cwd=cwd,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}"
    return done.stdout


@contextmanager
def started(command: Command, **environment: str) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        command,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_line(process: subprocess.Popen[str], text: str) -> str:
    assert process.stdout
    for line in process.stdout:
        if text in line:
            return line
        print(line, end="")
    raise AssertionError(f"{process.args!r} ended without printing {text!r}")


@contextmanager
def serving(command: Command, **environment: str) -> Iterator[Server]:
    """Starts a server that prints its URL once it listens."""
    with started(command, **{"PORT": "0"} | environment) as process:
        yield Server(wait_for_line(process, "http://").split()[-1], process)


def node_script(name: str) -> Command:
    """Node looks for packages beside a script, so a copy of it runs among the tools."""
    return ["node", shutil.copy(HERE / name, TOOLS)]


@contextmanager
def serving_here(handler: type[BaseHTTPRequestHandler]) -> Iterator[int]:
    """Serves on a thread of this process, and gives the port."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def free_port() -> int:
    """For a program that cannot pick one and tell."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def needs(program: str) -> pytest.MarkDecorator:
    reason = f"{program} is not on PATH; install it to run this test"
    return pytest.mark.skipif(not shutil.which(program), reason=reason)
