"""Server CPU per resume of a finished stream."""

import time
from dataclasses import dataclass

from .. import protocol, wire
from ..model import Metric, NoFigure, Plan, Program, Samples
from ..process import Server, serving
from ..work import Work

SESSIONS = 8


@dataclass(frozen=True)
class Resume:
    """wrk cannot drive this: two resumes of one stream at once would displace each other."""

    logged: int
    replayed: int

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with serving(program) as server:
                per_resume = self._per_resume(server, plan.seconds)
            yield {Metric.CPU: per_resume * 1e6}

    def _per_resume(self, server: Server, seconds: float) -> float:
        sessions = protocol.open_sessions(server.port, SESSIONS)
        with wire.connections(server.port, SESSIONS) as pool:
            requests, tails = [], []
            for session in sessions:
                log = wire.events(
                    Work("count", self.logged).call(pool[0], session).body
                )
                cursor, _ = log[-self.replayed - 1]
                requests.append(protocol.get(session, after=cursor))
                tails.append(log[-self.replayed :])

            resumes = 0
            before, deadline = server.cpu_seconds(), time.monotonic() + seconds
            while time.monotonic() < deadline:
                answers = wire.exchange_all(pool, requests)
                if [wire.events(each.expect(200).body) for each in answers] != tails:
                    raise NoFigure(
                        "a resume did not replay the events after its cursor"
                    )
                resumes += SESSIONS
            return (server.cpu_seconds() - before) / resumes
