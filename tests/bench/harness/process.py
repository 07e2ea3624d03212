"""Starts and ends processes, and reads what they have used."""

import os
import re
import select
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import cargo
from .machine import SERVER_CORE, pinned
from .model import NoFigure, Program

START_SECONDS = 60


@contextmanager
def child(
    command: Sequence[str], core: int, env: dict[str, str] | None = None
) -> Iterator[subprocess.Popen[str]]:
    # Nothing else is inherited: a stray RUST_LOG or MALLOC_ARENA_MAX would move figures.
    env = {"PATH": os.environ["PATH"], **(env or {})}
    with subprocess.Popen(
        [*pinned([core]), *command], env=env, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_line(process: subprocess.Popen[str], seconds: float) -> str:
    """The next line that the process prints, or nothing if it takes longer."""
    assert process.stdout
    # `select` fails on descriptors above 1,023, and some rows hold 10,000.
    output = select.poll()
    output.register(process.stdout, select.POLLIN)
    return process.stdout.readline() if output.poll(seconds * 1000) else ""


@dataclass(frozen=True)
class Server:
    pid: int
    port: int

    def cpu_seconds(self) -> float:
        """User and system time of all threads. /proc has it only in steps of 10 ms."""
        # The id that clock_getcpuclockid(3) gives, which Python does not wrap.
        return time.clock_gettime(~self.pid << 3 | 2)

    def resident_kib(self) -> int:
        # Unlike `status`, this file is exact.
        rollup = Path(f"/proc/{self.pid}/smaps_rollup").read_text()
        return int(rollup.partition("Rss:")[2].split()[0])


@contextmanager
def serving(
    program: Program, core: int = SERVER_CORE, wrapper: Sequence[str] = ()
) -> Iterator[Server]:
    command = [*wrapper, str(cargo.binary(program.package))]
    with child(command, core, {"PORT": "0", **program.env}) as process:
        url = re.match(r"http://127\.0\.0\.1:(\d+)/", read_line(process, START_SECONDS))
        if not url:
            raise NoFigure("the server did not start")
        yield Server(process.pid, int(url[1]))
