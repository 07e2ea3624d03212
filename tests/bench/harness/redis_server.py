"""A Redis of the benchmark's own, and what it has done."""

import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .machine import CORES, LOAD_CORE, OUTPUT
from .model import NoFigure
from .process import Server, child

HAS_CORE_EACH = len(CORES) >= 4
CORE = CORES[1] if HAS_CORE_EACH else LOAD_CORE


@dataclass(frozen=True)
class Redis(Server):
    def command(self, words: str) -> str:
        """Runs a command whose reply is one line or one string."""
        with (
            socket.create_connection(("127.0.0.1", self.port), 30) as connection,
            connection.makefile("rb") as replies,
        ):
            connection.sendall(f"{words}\r\n".encode())
            line = replies.readline().strip()
            is_string = line.startswith(b"$")
            return (replies.read(int(line[1:])) if is_string else line).decode()

    def _info(self, section: str) -> dict[str, str]:
        lines = self.command(f"INFO {section}").splitlines()
        return {name: value for name, _, value in (x.partition(":") for x in lines)}

    def commands(self) -> int:
        """How many it has run, those inside scripts included."""
        return int(self._info("stats")["total_commands_processed"])

    def longest_script_ms(self) -> float:
        """Since `CONFIG RESETSTAT`."""
        stats = self._info("latencystats").items()
        longest = (value for name, value in stats if "_usec_eval" in name)
        return max(float(value.partition("=")[2]) for value in longest) / 1000


@contextmanager
def running() -> Iterator[Redis]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=OUTPUT) as folder:
        log = Path(folder, "log")
        log.touch()
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port)]
        command += ["--save", "", "--dir", folder, "--logfile", str(log)]
        command += ["--latency-tracking-info-percentiles", "100"]
        with child(command, CORE) as process:
            # Its own log, unlike a PING, cannot come from another owner of the port.
            for _ in range(250):
                if "Ready to accept connections" in log.read_text():
                    break
                time.sleep(0.02)
            else:
                raise NoFigure("redis-server did not start")
            yield Redis(process.pid, port)
