"""One change announced to many listeners."""

import time
from dataclasses import dataclass

from .. import protocol, wire, wrk
from ..model import Metric, NoFigure, Plan, Program, Sample, Samples
from ..process import Server, serving
from ..wire import Connection
from ..work import ADD
from ..wrk import Load

LISTENERS = 10_000
CHANGED = "notifications/tools/list_changed"
ANNOUNCE = wire.request("POST /announce", {})


@dataclass(frozen=True)
class Broadcast:
    in_session: bool

    def __call__(self, program: Program, plan: Plan) -> Samples:
        with (
            serving(program) as server,
            protocol.open_streams(server.port, self._requests(server)) as listeners,
            wire.connections(server.port, 1) as [control],
        ):
            if not self.in_session:
                expect(listeners, "notifications/subscriptions/acknowledged")
            for _ in range(plan.rounds):
                found = _alone(server, control, listeners)
                yield found | _under_load(server, control, listeners)

    def _requests(self, server: Server) -> list[bytes]:
        if self.in_session:
            sessions = protocol.open_sessions(server.port, LISTENERS)
            return [protocol.get(session) for session in sessions]
        params = {"notifications": {"toolsListChanged": True}}
        return [
            protocol.post(None, id, "subscriptions/listen", params)
            for id in range(LISTENERS)
        ]


def _alone(server: Server, control: Connection, listeners: list[Connection]) -> Sample:
    marker = CHANGED.encode()
    used, started = server.cpu_seconds(), time.monotonic()
    control.exchange(ANNOUNCE).expect(204)
    # Parsing waits until the clock has stopped.
    for listener in listeners:
        listener.wait_for(marker)
    found = {
        Metric.DELIVERY: (time.monotonic() - started) * 1000,
        Metric.PER_LISTENER: (server.cpu_seconds() - used) / len(listeners) * 1e6,
    }
    expect(listeners, CHANGED)
    return found


def _under_load(
    server: Server, control: Connection, listeners: list[Connection]
) -> Sample:
    """One broadcast in a second of `add`. It is read afterwards, to leave wrk its core."""
    with wrk.running(server.port, Load(ADD, seconds=1)) as wait:
        time.sleep(0.3)
        control.exchange(ANNOUNCE).expect(204)
        outcome = wait()
    expect(listeners, CHANGED)
    return {Metric.ADD_P99: outcome.p99_ms}


def expect(listeners: list[Connection], method: str) -> None:
    for listener in listeners:
        methods = [message.get("method") for message in listener.next_messages()]
        if methods != [method]:
            raise NoFigure(f"a listener got {methods}, not one {method}")
