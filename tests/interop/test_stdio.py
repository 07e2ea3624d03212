"""Servers on real pipes. The official clients' walk over stdio is in test_clients.py."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pytest
from official_clients import STATELESS_ERA
from processes import TARGET
from wire import Json, request, text_of

META = {
    "io.modelcontextprotocol/protocolVersion": STATELESS_ERA,
    "io.modelcontextprotocol/clientCapabilities": {},
    "progressToken": 1,
}


def line(tool: str, arguments: Json) -> str:
    params = {"name": tool, "arguments": arguments, "_meta": META}
    return json.dumps(request("tools/call", params)) + "\n"


@contextmanager
def launched(
    program: str, prepare: Callable[[], None] | None = None
) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        [TARGET / "debug" / program, "--stdio"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=prepare,  # noqa: PLW1509
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def send(process: subprocess.Popen[str], text: str) -> Json:
    assert process.stdin and process.stdout
    process.stdin.write(text)
    process.stdin.flush()
    return dict(json.loads(process.stdout.readline()))


def test_what_a_handler_prints_goes_to_standard_error() -> None:
    with launched("desktop") as process:
        assert text_of(send(process, line("uptime", {}))).isdigit()
        rest, printed = process.communicate(timeout=60)
    assert (process.returncode, rest) == (0, "")
    assert "a client asks for the uptime" in printed


@pytest.mark.parametrize("closed", ["stdin", "stdout"])
def test_the_process_ends_when_one_pipe_is_closed_and_the_other_is_idle(
    closed: str,
) -> None:
    with launched("everything") as process:
        assert send(process, line("count", {"n": 10**12}))["params"]["progress"] == 1
        getattr(process, closed).close()
        assert process.wait(timeout=60) == 0


def test_pipes_that_do_not_block_are_waited_for() -> None:
    """A Node launcher that shares its pipes with the server leaves them so."""

    def unblock() -> None:
        os.set_blocking(0, False)
        os.set_blocking(1, False)

    with launched("everything", unblock) as process:
        for text in ["short", "x" * 1_000_000]:
            assert text_of(send(process, line("echo", {"text": text}))) == text
