"""What many tenants' catalogues cost to build, to hold and to call."""

from dataclasses import dataclass

from .. import wrk
from ..model import Metric, Plan, Program, Samples
from ..process import serving
from ..work import Work
from ..wrk import Load
from . import cpu


@dataclass(frozen=True)
class Tenants:
    work: Work
    tenants: int

    def __call__(self, program: Program, plan: Plan) -> Samples:
        def load(tenants: int, seconds: float) -> Load:
            return Load(self.work, seconds=seconds, tenants=tenants)

        for _ in range(plan.rounds):
            with serving(program) as server:
                # Code paged in and connection buffers are not the tenants' cost.
                wrk.run(server.port, load(1, cpu.WARM_UP_SECONDS))
                used, resident = server.cpu_seconds(), server.resident_kib()
                once_each = Load(self.work, calls=self.tenants, tenants=self.tenants)
                wrk.run(server.port, once_each)
                found = {
                    Metric.BUILDING: (server.cpu_seconds() - used) * 1000,
                    Metric.GROWTH: (server.resident_kib() - resident) / 1024,
                }
                calls = cpu.sample(server, load(self.tenants, plan.seconds))
            yield found | {Metric.CPU: calls[Metric.CPU]}
