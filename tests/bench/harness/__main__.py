"""The command line."""

import argparse
import os
import resource
import shutil
import signal
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from . import callgrind, cargo, chart, machine, report, results, rounds
from .model import Plan, Row
from .rows import BUILD_TIME, CHARTED, LIBRARIES, OURS, ROWS

ABOUT = """\
Measures mcp-layer beside bare axum (the floor), rmcp and tower-mcp on loopback.

The server has one core and wrk another, with 64 connections and 64 sessions. The
cases of a row take turns, and medians are reported. Every response is checked: a
server that answers wrongly gets no figure. A missed target is not an error.
Samples are kept in target/bench/results.json, so that partial runs add up."""


def names(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        chosen = text.split(",")
        if not set(chosen) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {', '.join(known)}")
        return chosen

    return parse


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tests/bench/run",
        description=ABOUT,
        epilog="rows:\n" + "\n".join(f"  {row.name:19}{row.title}" for row in ROWS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    option, mode = (
        parser.add_argument,
        parser.add_mutually_exclusive_group().add_argument,
    )
    mode(
        "--only",
        type=names([row.name for row in ROWS]),
        metavar="ROW,...",
        help="measure only these rows",
    )
    mode(
        "--build-time",
        action="store_true",
        help="time clean builds of the quickstarts instead",
    )
    mode(
        "--callgrind",
        choices=[row.name for row in ROWS if callgrind.can_profile(row)],
        metavar="ROW",
        help="count instructions per call instead, and keep the profiles",
    )
    mode(
        "--report",
        action="store_true",
        help="measure nothing, and print all that is kept",
    )
    option(
        "--servers",
        type=names(LIBRARIES),
        metavar="NAME,...",
        help=f"any of {', '.join(LIBRARIES)}",
    )
    option("--rounds", type=int, default=5, help="default 5; slow rows take fewer")
    option("--seconds", type=float, default=1, help="load in one round; default 1")
    option(
        "--chart",
        nargs="?",
        type=Path,
        const=machine.ROOT / "docs" / "performance.svg",
        metavar="FILE",
        help="draw the CPU rows, by default to docs/performance.svg",
    )
    options = parser.parse_args()
    if options.rounds < 1 or not 0 < options.seconds <= 600:
        parser.error(
            "--rounds must be 1 or more, and --seconds above 0 and at most 600"
        )
    return options


def chosen_rows(options: argparse.Namespace) -> list[Row]:
    wanted = [options.callgrind] if options.callgrind else options.only
    rows = [row for row in ROWS if not wanted or row.name in wanted]
    libraries = options.servers or (("floor", OURS) if options.callgrind else LIBRARIES)
    narrowed = [
        replace(
            row, cases=[case for case in row.cases if case.program.library in libraries]
        )
        for row in ([BUILD_TIME] if options.build_time else rows)
    ]
    return [row for row in narrowed if row.cases] or sys.exit(
        "those servers are in none of those rows"
    )


def prepare(rows: list[Row], tools: list[str]) -> None:
    if len(machine.CORES) < 2:
        sys.exit("the server and the load need a core each")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        sys.exit(f"not installed: {', '.join(missing)}")
    for package in sorted({case.program.package for row in rows for case in row.cases}):
        print(f"building {package}", file=sys.stderr)
        cargo.build(package)
    # Servers inherit the limit, and each listener takes a descriptor at both ends.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    os.sched_setaffinity(0, [machine.LOAD_CORE])


def measure(rows: list[Row], plan: Plan, kept: results.Results) -> None:
    run = datetime.now(UTC).isoformat(timespec="seconds")
    hardware = machine.describe()
    for row in rows:
        started = time.monotonic()
        kept.setdefault(row.name, {}).update(rounds.measure(row, plan, run, hardware))
        results.save(kept)
        print(
            f"measured {row.name} in {time.monotonic() - started:.0f} s",
            file=sys.stderr,
        )


def main() -> None:
    options = arguments()
    # Unwinding is what ends the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    machine.OUTPUT.mkdir(parents=True, exist_ok=True)
    rows = chosen_rows(options)
    if options.callgrind:
        prepare(rows, ["wrk", "valgrind"])
        print(callgrind.profile(rows[0]))
        return

    kept = results.load()
    if not (options.report or options.build_time):
        prepare(rows, ["wrk", "cc"])
    if not options.report:
        measure(rows, Plan(options.rounds, options.seconds), kept)
    measured = {row.name for row in rows}
    shown = [
        row for row in [*ROWS, BUILD_TIME] if options.report or row.name in measured
    ]
    print(report.render(shown, kept))
    if options.chart:
        options.chart.parent.mkdir(parents=True, exist_ok=True)
        options.chart.write_text(chart.draw(CHARTED, kept))


if __name__ == "__main__":
    main()
