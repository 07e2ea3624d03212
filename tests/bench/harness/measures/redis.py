"""Calls in sessions that are kept in Redis."""

import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from .. import protocol, redis_server, wire, wrk
from ..machine import CORES, SERVER_CORE
from ..model import Metric, NoFigure, Plan, Program, Samples
from ..process import Server, serving
from ..redis_server import HAS_CORE_EACH, Redis
from ..relay import relaying
from ..wire import Message
from ..work import ADD, Work
from ..wrk import Load
from . import broadcast, cpu

# The first calls load scripts and open connections, and are left out.
FIRST_CALLS = 20
COUNTED_CALLS = 100
# Commands sent after the answer belong to the call too.
SETTLE_SECONDS = 0.01

LISTENERS = 18_000
PACED_EVENTS = 1000
# They take more than `max_session_bytes`.
EVENTS_IN_A_FULL_LOG = 40_000
LARGE_BYTES = 4_000_000

REPLICA_CORES = [SERVER_CORE, CORES[-2] if HAS_CORE_EACH else SERVER_CORE]


def round_trips(program: Program, plan: Plan) -> Samples:
    for _ in range(plan.rounds):
        with (
            redis_server.running() as redis,
            relaying(redis.port) as relay,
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
            with redis_server.running() as redis, ExitStack() as stack:
                servers = [
                    stack.enter_context(serving(_using(program, redis.port), core))
                    for core in REPLICA_CORES[: self.count]
                ]
                sessions = _sessions_in(redis, servers[0], cpu.SESSIONS)
                _load(servers, sessions, cpu.WARM_UP_SECONDS)
                before = sum(server.cpu_seconds() for server in servers)
                redis_cpu, commands = redis.cpu_seconds(), redis.commands()
                outcomes = _load(servers, sessions, plan.seconds)
                redis_cpu = redis.cpu_seconds() - redis_cpu
                commands = redis.commands() - commands
                used = sum(server.cpu_seconds() for server in servers) - before
            calls = sum(each.calls for each in outcomes)
            yield {
                Metric.RATE: calls / max(each.seconds for each in outcomes),
                Metric.CPU: used / calls * 1e6,
                Metric.REDIS_CPU: redis_cpu / calls * 1e6,
                Metric.COMMANDS: commands / calls,
            }


@dataclass(frozen=True)
class Paced:
    """One call, whose progress events are 2 ms apart. Its figures are for an event."""

    is_read_elsewhere: bool

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with (
                redis_server.running() as redis,
                serving(_using(program, redis.port)) as writer,
                serving(_using(program, redis.port)) as other,
            ):
                [session] = _sessions_in(redis, writer, 1)
                id = next(protocol.ids)
                arguments = {"n": PACED_EVENTS, "delay_ms": 2}
                if self.is_read_elsewhere:
                    arguments["close_after"] = 0
                used, commands = redis.cpu_seconds(), redis.commands()
                response = _exchange(writer, _call(session, id, "count", arguments))
                if self.is_read_elsewhere:
                    response = _exchange(other, _from_the_start(session, response))
                used, commands = redis.cpu_seconds() - used, redis.commands() - commands
                Work("count", PACED_EVENTS).check(response, id)
            yield {
                Metric.REDIS_CPU: used / PACED_EVENTS * 1e6,
                Metric.COMMANDS: commands / PACED_EVENTS,
            }


def longest_script(program: Program, plan: Plan) -> Samples:
    """Twice a full log is resumed, and then makes room for 4 MB: a result, and then an
    event that is resumed too."""
    # The server warns of so large an event.
    program = program.with_env(RUST_LOG="error")
    for _ in range(plan.rounds):
        with (
            redis_server.running() as redis,
            serving(_using(program, redis.port)) as server,
            wire.connections(server.port, 1) as [connection],
        ):
            [session] = _sessions_in(redis, server, 1)
            redis.command("CONFIG RESETSTAT")
            for is_result in (True, False):
                full = Work("count", EVENTS_IN_A_FULL_LOG).call(connection, session)
                middle, _ = wire.events(full.body)[EVENTS_IN_A_FULL_LOG // 2]
                connection.exchange(protocol.get(session, middle)).expect(200)
                if is_result:
                    Work("echo", LARGE_BYTES).call(connection, session)
                    continue
                arguments = {"n": 1, "tag": "x" * LARGE_BYTES}
                large = _call(session, next(protocol.ids), "chatter", arguments)
                sent = connection.exchange(large)
                again = connection.exchange(_from_the_start(session, sent))
                if again.messages() != sent.messages():
                    raise NoFigure("a resume gave other events")
            longest = redis.longest_script_ms()
        yield {Metric.LONGEST_SCRIPT: longest}


def announcement(program: Program, plan: Plan) -> Samples:
    """Other sessions go on calling until every listener has it."""
    with (
        redis_server.running() as redis,
        serving(_using(program, redis.port)) as server,
        ThreadPoolExecutor(1) as background,
    ):
        sessions = _sessions_in(redis, server, LISTENERS + protocol.BATCH)
        gets = [protocol.get(session) for session in sessions[:LISTENERS]]
        with protocol.open_streams(server.port, gets) as listeners:
            for _ in range(plan.rounds):
                stop, started = threading.Event(), time.monotonic()
                calls = background.submit(
                    _call_until, stop, server, sessions[LISTENERS:]
                )
                try:
                    _exchange(server, broadcast.ANNOUNCE).expect(204)
                    broadcast.expect(listeners, broadcast.CHANGED)
                finally:
                    stop.set()
                took = time.monotonic() - started
                failed, slowest = calls.result()
                yield {
                    Metric.DELIVERY: took * 1000,
                    Metric.FAILED: failed,
                    Metric.SLOWEST: slowest * 1000,
                }


def _call_until(
    stop: threading.Event, server: Server, sessions: list[str]
) -> tuple[int, float]:
    """How many calls failed, and the seconds of the slowest batch."""
    failed, slowest = 0, 0.0
    with wire.connections(server.port, len(sessions)) as pool:
        while not stop.is_set():
            batch = [ADD.request(session, next(protocol.ids)) for session in sessions]
            started = time.monotonic()
            failed += sum(each.status != 200 for each in wire.exchange_all(pool, batch))
            slowest = max(slowest, time.monotonic() - started)
    return failed, slowest


def _call(session: str, id: int, tool: str, arguments: Message) -> bytes:
    params = {"name": tool, "arguments": arguments, "_meta": {"progressToken": id}}
    return protocol.post(session, id, "tools/call", params)


def _from_the_start(session: str, response: wire.Response) -> bytes:
    priming = response.expect(200).body.partition(b"\n")[0]
    return protocol.get(session, priming.decode().removeprefix("id: "))


def _exchange(server: Server, request: bytes) -> wire.Response:
    with wire.connections(server.port, 1) as [connection]:
        return connection.exchange(request)


def _load(
    servers: list[Server], sessions: list[str], seconds: float
) -> list[wrk.Outcome]:
    load = Load(ADD, sessions, seconds, connections=wrk.CONNECTIONS // len(servers))
    with ExitStack() as stack:
        waits = [stack.enter_context(wrk.running(each.port, load)) for each in servers]
        return [wait() for wait in waits]


def _using(program: Program, port: int) -> Program:
    return program.with_env(REDIS_URL=f"redis://127.0.0.1:{port}")


def _sessions_in(redis: Redis, server: Server, count: int) -> list[str]:
    sessions = protocol.open_sessions(server.port, count)
    if redis.command("DBSIZE") == ":0":
        raise NoFigure("no key appeared in Redis")
    return sessions
