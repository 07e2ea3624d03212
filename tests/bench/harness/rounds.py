"""Runs a row's cases in turns, so that a slow spell of the machine falls on all of them."""

import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace

from .model import NoFigure, Plan, Row
from .results import Result

# A broken connection, or an answer of the wrong shape.
FAULTS = (NoFigure, OSError, ValueError, LookupError, subprocess.SubprocessError)


def reason(fault: Exception) -> str:
    return str(fault) if isinstance(fault, NoFigure) else f"{fault!r:.160}"


def measure(row: Row, plan: Plan, run: str, hardware: str) -> dict[str, Result]:
    plan = replace(plan, rounds=min(plan.rounds, row.max_rounds or plan.rounds))
    results = {case.label: Result(run, hardware) for case in row.cases}
    with ExitStack() as stack:
        turns = [
            (
                results[case.label],
                stack.enter_context(closing(case.measure(case.program, plan))),
            )
            for case in row.cases
        ]
        for _ in range(plan.rounds):
            for result, samples in turns:
                if result.failure:
                    continue
                try:
                    result.samples.append(next(samples))
                except FAULTS as fault:
                    result.failure = reason(fault)
            # No case always goes first.
            turns.reverse()
    return results
