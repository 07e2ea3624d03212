"""The rows of the benchmark, and what mcp-layer must reach in each."""

from .measures import redis
from .measures.age import Aged
from .measures.broadcast import LISTENERS, Broadcast
from .measures.build import clean_build
from .measures.cpu import Cpu
from .measures.crowd import Crowd
from .measures.memory import Memory
from .measures.resume import Resume
from .measures.tenants import Tenants
from .model import Case, Measure, Metric, Program, Row, Target
from .work import ADD, Work, numbered

OURS = "mcp-layer"
PEERS = ("rmcp", "tower-mcp")
LIBRARIES = ("floor", OURS, *PEERS)

EVERYTHING = Program(OURS, "everything")
VARIANTS = Program(OURS, "bench-variants")
FLOOR = Program("floor", "servers/floor")
PEER_PROGRAMS = [Program(peer, f"servers/{peer}") for peer in PEERS]

# How "the same" and "about ten times" are read.
SAME = 1.1
TENFOLD = 11
ABOVE_THE_FLOOR = 1.4


def _side_by_side(measure: Measure) -> list[Case]:
    programs = [FLOOR, VARIANTS, *PEER_PROGRAMS]
    return [Case(program.library, program, measure) for program in programs]


def _in_both_eras(name: str, title: str, work: Work, of_peer: float) -> list[Row]:
    targets = [
        Target("CPU against the floor", OURS, ("floor",), ABOVE_THE_FLOOR),
        Target("CPU against the best peer", OURS, PEERS, of_peer),
    ]
    return [
        Row(
            name + suffix,
            f"{title}, {era}",
            _side_by_side(Cpu(work, in_session)),
            targets,
        )
        for suffix, era, in_session in [
            ("", "stateless", False),
            ("-session", "in a session", True),
        ]
    ]


def _list(name: str, era: str, in_session: bool) -> Row:
    measure = Cpu(Work("list", 100), in_session)
    cases = [
        Case(program.library, program.with_env(TOOLS="100"), measure)
        for program in [VARIANTS, *PEER_PROGRAMS]
    ]
    target = Target("CPU against the best peer", OURS, PEERS, 1 / 3)
    return Row(name, f"`tools/list` of 100 tools, {era}", cases, [target])


def _served_both_ways(measure: Measure) -> list[Case]:
    return [
        Case("`axum::serve`", VARIANTS, measure),
        Case("`mcp_layer::serve`", VARIANTS.with_env(SERVE="1"), measure),
    ]


def _one_of(tools: int) -> Case:
    # The last one, which a search from the start would find last.
    measure = Cpu(Work("add", tool=numbered(tools)))
    return Case(f"{tools:,} tools", VARIANTS.with_env(TOOLS=str(tools)), measure)


def _tenants(count: int) -> Case:
    program = VARIANTS.with_env(TOOLS="10", TENANTS="1")
    measure = Tenants(Work("add", tool=numbered(10)), count)
    return Case(f"{count:,} tenants", program, measure)


def _events(name: str, era: str, in_session: bool) -> Row:
    cases = [
        Case(f"{count:,} events", VARIANTS, Cpu(Work("count", count), in_session))
        for count in (100, 1000)
    ]
    target = Target("CPU, 1,000 against 100", "1,000 events", ("100 events",), TENFOLD)
    return Row(name, f"Ten times the events per stream, {era}", cases, [target])


def _against(text: str, case: str, other: str, limit: float, metric: Metric) -> Target:
    return Target(text, case, (other,), limit, metric=metric)


CHARTED = [
    *_in_both_eras("add", "`add`", ADD, 1 / 2),
    *_in_both_eras("wait", "A tool that awaits 1 ms", Work("sleep", 1), 1 / 2),
    *_in_both_eras("progress", "100 progress events", Work("count", 100), 1 / 2),
    *_in_both_eras("echo", "`echo` of 100 kB", Work("echo", 100_000), 1),
    *_in_both_eras("quote", "2 kB in and 10 kB out", Work("quote", 20), 1),
    _list("list", "stateless", False),
    _list("list-session", "in a session", True),
]

ROWS = [
    *CHARTED,
    Row(
        "memory-idle",
        "Memory per idle session",
        _side_by_side(Memory(with_get=False)),
        [Target("KiB", OURS, allowance=2, metric=Metric.PER_SESSION)],
        max_rounds=1,
    ),
    Row(
        "memory-get",
        "Memory per session with an open GET",
        _side_by_side(Memory(with_get=True)),
        [
            Target(
                "KiB above the floor",
                OURS,
                ("floor",),
                allowance=4,
                metric=Metric.PER_SESSION,
            )
        ],
        max_rounds=1,
    ),
    Row("serve", "`add`, stateless, by who serves", _served_both_ways(Cpu(ADD))),
    Row(
        "serve-memory",
        "Memory per session with an open GET, by who serves",
        _served_both_ways(Memory(with_get=True)),
        max_rounds=1,
    ),
    Row(
        "route",
        "An ordinary route",
        [
            Case("no layer", VARIANTS.with_env(LAYER="none"), Cpu(Work("route"))),
            Case("`Identity`", VARIANTS.with_env(LAYER="identity"), Cpu(Work("route"))),
            Case(OURS, VARIANTS, Cpu(Work("route"))),
        ],
        [
            Target("CPU against no layer", OURS, ("no layer",), 1.03),
            Target("CPU against `Identity`", OURS, ("`Identity`",), 1.03),
        ],
        note="`Identity` does nothing, so it shows what axum charges for any layer.",
    ),
    Row(
        "tools",
        "Calling one of many tools",
        [_one_of(10), _one_of(1000)],
        [Target("CPU, 1,000 against 10", "1,000 tools", ("10 tools",), SAME)],
    ),
    Row(
        "tenants",
        "Calling a tenant's tool, where each tenant has 10",
        [_one_of(10), _tenants(1000), _tenants(10_000)],
        [
            _against(
                f"{what}, 10,000 against 1,000",
                "10,000 tenants",
                "1,000 tenants",
                limit,
                metric,
            )
            for what, limit, metric in [
                ("CPU to build", TENFOLD, Metric.BUILDING),
                ("memory", TENFOLD, Metric.GROWTH),
                ("CPU per call", TENFOLD / 10, Metric.CPU),
            ]
        ],
        max_rounds=5,
        note="The first case has 10 fixed tools and no tenants.",
    ),
    Row(
        "million",
        "`add` after many calls in one session",
        [
            Case("after 50,000", VARIANTS, Aged(50_000)),
            Case("after 1,000,000", VARIANTS, Aged(1_000_000)),
        ],
        [
            _against(
                f"{what}, late against early",
                "after 1,000,000",
                "after 50,000",
                SAME,
                metric,
            )
            for what, metric in [("CPU", Metric.CPU), ("memory", Metric.RESIDENT)]
        ],
    ),
    Row(
        "sessions",
        "Ten times the sessions",
        [Case(f"{count:,}", VARIANTS, Crowd(count)) for count in (10_000, 100_000)],
        [
            _against(
                f"{what}, 100,000 against 10,000", "100,000", "10,000", limit, metric
            )
            for what, limit, metric in [
                ("CPU to open", TENFOLD, Metric.OPENING),
                ("memory", TENFOLD, Metric.GROWTH),
                ("CPU per `add`", TENFOLD / 10, Metric.CPU),
            ]
        ],
        max_rounds=3,
    ),
    _events("events", "stateless", False),
    _events("events-session", "in a session", True),
    Row(
        "argument",
        "Ten times the argument: `echo`, stateless",
        [
            Case(f"{program.library}, {label}", program, Cpu(Work("echo", size)))
            for program in (FLOOR, VARIANTS)
            for label, size in [("100 kB", 100_000), ("1 MB", 1_000_000)]
        ],
        [
            Target(
                "CPU, 1 MB against 100 kB",
                f"{OURS}, 1 MB",
                (f"{OURS}, 100 kB",),
                TENFOLD,
            )
        ],
        max_rounds=3,
    ),
    Row(
        "resume",
        "A resume, by events replayed and events in the log",
        [
            Case(f"{replayed} of {logged:,}", EVERYTHING, Resume(logged, replayed))
            for replayed, logged in [(10, 100), (10, 10_000), (100, 10_000)]
        ],
        [
            Target(
                "CPU, a long log against a short", "10 of 10,000", ("10 of 100",), SAME
            ),
            Target(
                "CPU, 100 replayed against 10",
                "100 of 10,000",
                ("10 of 10,000",),
                TENFOLD,
            ),
        ],
        max_rounds=3,
    ),
    Row(
        "broadcast",
        f"A broadcast to {LISTENERS:,} listeners",
        [Case("stateless", VARIANTS, Broadcast(in_session=False))],
        note="How often the notice is serialised cannot be seen from outside the server.",
    ),
    Row(
        "broadcast-session",
        f"A broadcast to {LISTENERS:,} sessions with an open GET",
        [Case("in a session", VARIANTS, Broadcast(in_session=True))],
    ),
    Row(
        "redis-trips",
        "Round trips to Redis for `add` in a session",
        [Case(OURS, EVERYTHING, redis.round_trips)],
        [Target("round trips", OURS, allowance=2, metric=Metric.TRIPS)],
        max_rounds=1,
    ),
    Row(
        "redis-rate",
        "`add` in a session on Redis",
        [
            Case("one replica", EVERYTHING, redis.Replicas(1)),
            Case("two replicas", EVERYTHING, redis.Replicas(2)),
        ],
        [
            Target("Redis's µs", "one replica", allowance=30, metric=Metric.REDIS_CPU),
            Target("commands", "one replica", allowance=6, metric=Metric.COMMANDS),
        ],
        max_rounds=3,
        note="With under four cores, the replicas share one and Redis shares wrk's.",
    ),
    Row(
        "redis-progress",
        "A progress event on Redis, 2 ms after the last",
        [
            Case("read where it is written", EVERYTHING, redis.Paced(False)),
            Case("read on another replica", EVERYTHING, redis.Paced(True)),
        ],
        [
            Target(
                "Redis's µs",
                "read where it is written",
                allowance=150,
                metric=Metric.REDIS_CPU,
            )
        ],
        max_rounds=5,
    ),
    Row(
        "redis-longest",
        "The longest script, with a full log and 4 MB to store",
        [Case(OURS, EVERYTHING, redis.longest_script)],
        [Target("ms", OURS, allowance=10, metric=Metric.LONGEST_SCRIPT)],
        max_rounds=5,
    ),
    Row(
        "redis-broadcast",
        f"An announcement to {redis.LISTENERS:,} sessions on Redis",
        [Case(OURS, EVERYTHING, redis.announcement)],
        [Target("calls that fail", OURS, metric=Metric.FAILED)],
        max_rounds=3,
    ),
]

BUILD_TIME = Row(
    "build-time",
    "The quickstart's debug build",
    [
        Case(OURS, Program(OURS, "quickstart"), clean_build),
        *(
            Case(peer, Program(peer, f"quickstarts/{peer}"), clean_build)
            for peer in PEERS
        ),
    ],
    max_rounds=1,
)
