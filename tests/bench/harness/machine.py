"""Where things are, and which core runs what."""

import os
import platform
import re
import subprocess
from collections.abc import Iterable
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
ROOT = BENCH.parent.parent
OUTPUT = ROOT / "target" / "bench"

CORES = sorted(os.sched_getaffinity(0))
LOAD_CORE = CORES[0]
SERVER_CORE = CORES[-1]


def pinned(cores: Iterable[int]) -> list[str]:
    """The start of a command that runs on these cores only."""
    return ["taskset", "--cpu-list", ",".join(map(str, cores))]


def describe() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    rustc = subprocess.check_output(["rustc", "--version"], cwd=ROOT, text=True)
    return (
        f"{model[1] if model else platform.machine()}, {len(CORES)} cores, "
        f"{memory:.0f} GiB, Linux {platform.release().split('-')[0]}, "
        f"rustc {rustc.split()[1]}"
    )
