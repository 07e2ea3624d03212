"""What a row of the benchmark is made of."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import StrEnum


class NoFigure(Exception):
    """There is nothing honest to report. The message says why."""


class Metric(StrEnum):
    """A column of a table."""

    CPU = "CPU per call, µs"
    RATE = "calls per second"
    P99 = "p99 latency, ms"
    BUSY = "server core busy, %"
    PER_SESSION = "KiB per session"
    RESIDENT = "resident, MiB"
    OPENING = "CPU to open all, ms"
    GROWTH = "memory for all, MiB"
    BUILDING = "CPU to build all, ms"
    DELIVERY = "until all have it, ms"
    PER_LISTENER = "CPU per listener, µs"
    ADD_P99 = "p99 of `add` meanwhile, ms"
    TRIPS = "round trips, median"
    MEAN_TRIPS = "round trips, mean"
    REDIS_CPU = "Redis's CPU, µs"
    COMMANDS = "Redis's commands"
    LONGEST_SCRIPT = "longest script, ms"
    FAILED = "other calls that fail"
    SLOWEST = "slowest other call, ms"
    CRATES = "crates"
    BUILD = "clean build, s"


Sample = dict[Metric, float]
Samples = Generator[Sample, None, None]


@dataclass(frozen=True)
class Program:
    """A server's binary and its environment. `library` is its name in `--servers`."""

    library: str
    package: str
    env: dict[str, str] = field(default_factory=dict)

    def with_env(self, **env: str) -> "Program":
        return Program(self.library, self.package, self.env | env)


@dataclass(frozen=True)
class Plan:
    rounds: int
    seconds: float


# It yields once a round, so that the cases of a row can take turns.
Measure = Callable[[Program, Plan], Samples]


@dataclass(frozen=True)
class Case:
    label: str
    program: Program
    measure: Measure


@dataclass(frozen=True)
class Target:
    """`case` may cost `limit` times the least of the `references`, plus `allowance`."""

    text: str
    case: str
    references: tuple[str, ...] = ()
    limit: float = 1
    allowance: float = 0
    metric: Metric = Metric.CPU


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    cases: list[Case]
    targets: list[Target] = field(default_factory=list)
    # For rows that are slow, or hardly vary.
    max_rounds: int | None = None
    note: str = ""
