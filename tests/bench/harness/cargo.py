"""Builds the servers. A package is a member of the workspace, or a folder under this benchmark."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from .machine import BENCH, CORES, OUTPUT, ROOT, pinned

OUR_SERVERS = ("everything", "bench-variants")
MEMBERS = (*OUR_SERVERS, "quickstart")
TIME_LIMIT = 3600


def binary(package: str) -> Path:
    if package in MEMBERS:
        return ROOT / "target" / "release" / package
    return OUTPUT / "build" / "release" / f"bench-{Path(package).name}"


def run(verb: str, packages: Sequence[str], *options: str) -> str:
    chosen = [
        f"--package={package}"
        if package in MEMBERS
        else f"--manifest-path={BENCH / package / 'Cargo.toml'}"
        for package in packages
    ]
    command = [*pinned(CORES), "cargo", verb, "--quiet", *chosen, *options]
    return subprocess.check_output(command, cwd=ROOT, text=True, timeout=TIME_LIMIT)


def build(package: str) -> None:
    # Ours share one build of the library. Others are built alone, so that features do not mix.
    packages = OUR_SERVERS if package in OUR_SERVERS else [package]
    run("build", packages, "--release", f"--target-dir={binary(package).parents[1]}")
