"""Calls in sessions that are kept in Redis."""

import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .. import protocol, wire, wrk
from ..machine import CORES, LOAD_CORE, OUTPUT, SERVER_CORE
from ..model import Metric, NoFigure, Plan, Program, Samples
from ..process import Server, child, serving
from ..relay import relaying
from ..work import ADD
from ..wrk import Load
from . import cpu

# The first calls load scripts and open connections, and are left out.
FIRST_CALLS = 20
COUNTED_CALLS = 100
# Commands sent after the answer belong to the call too.
SETTLE_SECONDS = 0.01

HAS_CORE_EACH = len(CORES) >= 4
REDIS_CORE = CORES[1] if HAS_CORE_EACH else LOAD_CORE
REPLICA_CORES = [SERVER_CORE, CORES[-2] if HAS_CORE_EACH else SERVER_CORE]


def round_trips(program: Program, plan: Plan) -> Samples:
    for _ in range(plan.rounds):
        with (
            _redis() as redis,
            relaying(redis) as relay,
            serving(_using(program, relay.port)) as server,
            wire.connections(server.port, 1) as [connection],
        ):
            [session] = _sessions_in(redis, server, 1)
            trips = []
            for _ in range(FIRST_CALLS + COUNTED_CALLS):
                before = relay.trips
                ADD.call(connection, session)
                time.sleep(SETTLE_SECONDS)
                trips.append(relay.trips - before)
        yield {
            # The median leaves out a replica's periodic housekeeping.
            Metric.TRIPS: statistics.median(trips[FIRST_CALLS:]),
            Metric.MEAN_TRIPS: statistics.mean(trips[FIRST_CALLS:]),
        }


@dataclass(frozen=True)
class Replicas:
    """The connections are shared out, and every replica is called in every session."""

    count: int

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with _redis() as redis, ExitStack() as stack:
                servers = [
                    stack.enter_context(serving(_using(program, redis), core))
                    for core in REPLICA_CORES[: self.count]
                ]
                sessions = _sessions_in(redis, servers[0], cpu.SESSIONS)
                _load(servers, sessions, cpu.WARM_UP_SECONDS)
                before = sum(server.cpu_seconds() for server in servers)
                outcomes = _load(servers, sessions, plan.seconds)
                used = sum(server.cpu_seconds() for server in servers) - before
            calls = sum(each.calls for each in outcomes)
            yield {
                Metric.RATE: calls / max(each.seconds for each in outcomes),
                Metric.CPU: used / calls * 1e6,
            }


def _load(
    servers: list[Server], sessions: list[str], seconds: float
) -> list[wrk.Outcome]:
    load = Load(ADD, sessions, seconds, connections=wrk.CONNECTIONS // len(servers))
    with ExitStack() as stack:
        waits = [stack.enter_context(wrk.running(each.port, load)) for each in servers]
        return [wait() for wait in waits]


def _using(program: Program, port: int) -> Program:
    return program.with_env(REDIS_URL=f"redis://127.0.0.1:{port}")


def _sessions_in(redis: int, server: Server, count: int) -> list[str]:
    sessions = protocol.open_sessions(server.port, count)
    if _command(redis, b"DBSIZE") == b":0":
        raise NoFigure("no key appeared in Redis")
    return sessions


def _command(port: int, command: bytes) -> bytes:
    with socket.create_connection(("127.0.0.1", port), 5) as connection:
        connection.sendall(command + b"\r\n")
        return connection.recv(256).strip()


@contextmanager
def _redis() -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=OUTPUT) as folder:
        log = Path(folder, "log")
        log.touch()
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port)]
        command += ["--save", "", "--dir", folder, "--logfile", str(log)]
        with child(command, REDIS_CORE):
            # Its own log, unlike a PING, cannot come from another owner of the port.
            for _ in range(250):
                if "Ready to accept connections" in log.read_text():
                    break
                time.sleep(0.02)
            else:
                raise NoFigure("redis-server did not start")
            yield port
