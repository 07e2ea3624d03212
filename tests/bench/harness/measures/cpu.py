"""Server CPU per call under load."""

from dataclasses import dataclass, replace

from .. import protocol, wire, wrk
from ..model import Metric, Plan, Program, Sample, Samples
from ..process import Server, serving
from ..work import Work
from ..wrk import Load

SESSIONS = 64
WARM_UP_SECONDS = 0.2


@dataclass(frozen=True)
class Cpu:
    """Each round gets a new process, so that none inherits another's heap."""

    work: Work
    in_session: bool = False

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with serving(program) as server:
                found = sample(
                    server, replace(self.prepare(server), seconds=plan.seconds)
                )
            yield found

    def prepare(self, server: Server) -> Load:
        """Opens the sessions, checks one answer in full, and warms the server up."""
        sessions = protocol.open_sessions(
            server.port, SESSIONS if self.in_session else 0
        )
        with wire.connections(server.port, 1) as [connection]:
            self.work.call(connection, sessions[0] if sessions else None)
        wrk.run(server.port, Load(self.work, sessions, WARM_UP_SECONDS))
        return Load(self.work, sessions)


def sample(server: Server, load: Load) -> Sample:
    before = server.cpu_seconds()
    outcome = wrk.run(server.port, replace(load, polls=True))
    used = server.cpu_seconds() - before
    return {
        Metric.CPU: used / outcome.calls * 1e6,
        Metric.RATE: outcome.calls / outcome.seconds,
        Metric.P99: outcome.p99_ms,
        # Well under 100, the server waited for wrk, and its own waking is in its cost.
        Metric.BUSY: used / outcome.seconds * 100,
    }
