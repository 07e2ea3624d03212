"""Puts load on a server with wrk."""

import re
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path

from .machine import LOAD_CORE, OUTPUT
from .model import NoFigure
from .process import child, read_line
from .wire import PATIENCE_SECONDS
from .work import Work

CONNECTIONS = 64
SCRIPT = Path(__file__).with_name("load.lua")
# How long a run of a set number of calls may take.
MAX_SECONDS = 600

# Ids all have thirteen digits, so that one Content-Length fits every request.
_STAND_IN = 10**13 - 1
_MAX_CALLS = 10**8
_first_ids = count(10**12, _MAX_CALLS)


@dataclass(frozen=True)
class Load:
    """It ends after `calls` if that is set, and otherwise after `seconds`."""

    work: Work
    sessions: Sequence[str] = ()
    seconds: float = MAX_SECONDS
    calls: int | None = None
    connections: int = CONNECTIONS
    # Stateless calls name this many tenants in turn.
    tenants: int = 0
    # wrk polls and never sleeps, so nothing else may need its core.
    polls: bool = False


@dataclass(frozen=True)
class Outcome:
    calls: int
    seconds: float
    p99_ms: float


def run(port: int, load: Load) -> Outcome:
    with running(port, load) as wait:
        return wait()


@contextmanager
def running(port: int, load: Load) -> Iterator[Callable[[], Outcome]]:
    """Starts the load, and gives a function that waits for its end."""
    with tempfile.NamedTemporaryFile(dir=OUTPUT) as template:
        template.write(_template(load))
        template.flush()
        command = [
            "wrk",
            "--threads=1",
            f"--connections={load.connections}",
            f"--duration={int(load.seconds) + 2 * PATIENCE_SECONDS}",
            f"--timeout={PATIENCE_SECONDS}",
            f"--script={SCRIPT}",
            f"http://127.0.0.1:{port}",
            "--",
            template.name,
            load.work.kind,
            str(load.work.size),
            str(next(_first_ids)),
            str(load.calls or _MAX_CALLS),
            str(load.seconds),
        ]
        env = {"LD_PRELOAD": str(_never_sleep())} if load.polls else None
        with child(command, LOAD_CORE, env) as process:
            yield lambda: _outcome(process, load)


@cache
def _never_sleep() -> Path:
    source, library = SCRIPT.with_name("never_sleep.c"), OUTPUT / "never_sleep.so"
    options = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *options, "-o", library, source], check=True)
    return library


def _template(load: Load) -> bytes:
    """The request in the form that the script's `init` reads."""
    if load.sessions:
        first = load.sessions[0]
        head, _, rest = load.work.request(first, _STAND_IN).partition(first.encode())
        heads = [head + session.encode() for session in load.sessions]
    elif load.tenants:
        line, _, rest = load.work.request(None, _STAND_IN).partition(b"\r\n")
        heads = [b"%s\r\nx-tenant: %d\r\n" % (line, n) for n in range(load.tenants)]
    else:
        heads, rest = [b""], load.work.request(None, _STAND_IN)
    fields = [b"%d" % len(heads), *heads, *rest.split(b"%d" % _STAND_IN)]
    return b"\0".join(fields) + b"\0"


def _outcome(process: subprocess.Popen[str], load: Load) -> Outcome:
    printed = read_line(process, load.seconds + PATIENCE_SECONDS)
    # wrk sleeps out its duration even when the script has stopped.
    process.send_signal(signal.SIGINT)
    process.wait(PATIENCE_SECONDS)
    assert process.stdout
    printed += process.stdout.read()

    if wrong := re.search(r"^wrong (.*)", printed, re.MULTILINE):
        raise NoFigure(wrong[1].strip())
    summary = re.search(r"^summary (\d+) (\d+)", printed, re.MULTILINE)
    answered = re.search(r"^answered (\d+) (\S+)", printed, re.MULTILINE)
    if not summary:
        raise NoFigure(f"wrk failed with status {process.returncode}")
    if int(summary[1]):
        raise NoFigure(f"{summary[1]} connections broke under load")
    if not answered:
        raise NoFigure("some calls were never answered")
    if load.calls and int(answered[1]) != load.calls:
        raise NoFigure(f"only {answered[1]} of {load.calls} calls in {load.seconds} s")
    return Outcome(int(answered[1]), float(answered[2]), int(summary[2]) / 1000)
