"""Instructions per call. They leave out the kernel's share, and hardly vary between runs."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

from . import report, wrk
from .machine import OUTPUT, ROOT
from .measures.cpu import Cpu
from .model import Case, Row
from .process import Server, serving
from .rounds import FAULTS, reason

FOLDER = OUTPUT / "callgrind"


def can_profile(row: Row) -> bool:
    return all(isinstance(case.measure, Cpu) for case in row.cases)


def profile(row: Row) -> str:
    FOLDER.mkdir(exist_ok=True)
    lines = []
    first = None
    for case in row.cases:
        name = re.sub(r"\W+", "-", case.label.replace(",", "")).strip("-").lower()
        file = FOLDER / f"{row.name}.{name}.out"
        try:
            count = _per_call(case, file)
        except FAULTS as fault:
            lines.append([case.label, f"no figure: {reason(fault)}"])
            continue
        first = first or count
        shown = str(file.relative_to(ROOT))
        lines.append(
            [case.label, f"{count:,.0f}", f"{count / first:.3f} ×", f"`{shown}`"]
        )
    head = [
        "",
        "instructions per call",
        "against the first",
        "for `callgrind_annotate`",
    ]
    return f"## {row.title} (`{row.name}`)\n\n{report.table(head, lines)}"


def _per_call(case: Case, file: Path) -> float:
    assert isinstance(case.measure, Cpu)
    # Large calls take long under valgrind, and need fewer repeats.
    size = case.measure.work.size
    calls = 4000 if size == 0 else 640 if size <= 100 else 128
    wrapper = [
        "valgrind",
        "--quiet",
        "--tool=callgrind",
        f"--callgrind-out-file={file}",
    ]
    with serving(case.program, wrapper=wrapper) as server:
        load = replace(case.measure.prepare(server), calls=calls)
        _tell(server, "zero")
        wrk.run(server.port, load)
        _tell(server, "dump")
    # The first dump gets the suffix `.1`.
    dump = Path(f"{file}.1")
    text = dump.read_text()
    dump.unlink()
    # `callgrind_annotate` takes a call that began before the count for its caller's own cost.
    file.write_text(text.replace("\ncalls=0 ", "\ncalls=1 "))
    total = text.partition("\ntotals:")[2].split()[0]
    return int(total) / calls


def _tell(server: Server, command: str) -> None:
    arguments = ["vgdb", f"--pid={server.pid}", command]
    subprocess.run(arguments, check=True, capture_output=True, timeout=60)
