"""What many sessions cost to open, to hold and to call in."""

from dataclasses import dataclass

from .. import protocol, wrk
from ..model import Metric, Plan, Program, Samples
from ..process import serving
from ..work import ADD
from ..wrk import Load
from . import cpu


@dataclass(frozen=True)
class Crowd:
    sessions: int

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with serving(program) as server:
                # Code paged in and connection buffers are not the sessions' cost.
                wrk.run(server.port, Load(ADD, seconds=cpu.WARM_UP_SECONDS))
                used, resident = server.cpu_seconds(), server.resident_kib()
                sessions = protocol.open_sessions(server.port, self.sessions)
                found = {
                    Metric.OPENING: (server.cpu_seconds() - used) * 1000,
                    Metric.GROWTH: (server.resident_kib() - resident) / 1024,
                }
                # One call in each, which also shows that none was dropped.
                calls = cpu.sample(server, Load(ADD, sessions, calls=self.sessions))
            yield found | {Metric.CPU: calls[Metric.CPU]}
