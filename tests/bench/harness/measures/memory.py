"""Resident memory per session."""

import time
from contextlib import ExitStack
from dataclasses import dataclass

from .. import protocol, wire
from ..model import Metric, Plan, Program, Samples
from ..process import Server, serving
from ..work import ADD

# The first sessions pay for what is allocated once, and are left out.
FIRST = 500
COUNTED = 3000
SETTLE_SECONDS = 0.1


@dataclass(frozen=True)
class Memory:
    with_get: bool

    def __call__(self, program: Program, plan: Plan) -> Samples:
        for _ in range(plan.rounds):
            with serving(program) as server:
                per_session = self._per_session(server)
            yield {Metric.PER_SESSION: per_session}

    def _per_session(self, server: Server) -> float:
        sessions, streams, resident = [], [], []
        with ExitStack() as stack:
            for count in (FIRST, COUNTED):
                opened = protocol.open_sessions(server.port, count)
                sessions += opened
                if self.with_get:
                    gets = [protocol.get(session) for session in opened]
                    streams += stack.enter_context(
                        protocol.open_streams(server.port, gets)
                    )
                time.sleep(SETTLE_SECONDS)
                resident.append(server.resident_kib())

            # Forgetting sessions or closing streams would look thrifty.
            for stream in streams:
                stream.expect_open_stream()
            with wire.connections(server.port, 1) as [connection]:
                for session in sessions:
                    ADD.call(connection, session)
        return (resident[1] - resident[0]) / COUNTED
