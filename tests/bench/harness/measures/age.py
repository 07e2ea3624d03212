"""Cost and memory of a server that has already answered many calls in one session."""

from dataclasses import dataclass

from .. import protocol, wrk
from ..model import Metric, Plan, Program, Samples
from ..process import serving
from ..work import ADD
from ..wrk import Load
from . import cpu

WINDOW_CALLS = 20_000


@dataclass(frozen=True)
class Aged:
    calls: int

    def __call__(self, program: Program, plan: Plan) -> Samples:
        # A server is used again until measuring has aged it by a fifth.
        windows = max(1, self.calls // 5 // WINDOW_CALLS)
        for done in range(0, plan.rounds, windows):
            with serving(program) as server:
                sessions = protocol.open_sessions(server.port, 1)
                wrk.run(server.port, Load(ADD, sessions, calls=self.calls))
                for _ in range(min(windows, plan.rounds - done)):
                    resident = {Metric.RESIDENT: server.resident_kib() / 1024}
                    window = Load(ADD, sessions, calls=WINDOW_CALLS)
                    yield cpu.sample(server, window) | resident
