"""Builds the servers. A package is a member of the workspace, or a folder under this benchmark."""

import json
import subprocess
import tomllib
from pathlib import Path

from .machine import BENCH, CORES, OUTPUT, ROOT, pinned

MEMBERS = ("everything", "bench-variants", "quickstart")
TIME_LIMIT = 3600


def binary(package: str) -> Path:
    if package in MEMBERS:
        return ROOT / "target" / "release" / package
    return OUTPUT / "build" / "release" / f"bench-{Path(package).name}"


def run(verb: str, package: str, *options: str) -> str:
    chosen = (
        f"--package={package}"
        if package in MEMBERS
        else f"--manifest-path={BENCH / package / 'Cargo.toml'}"
    )
    command = [*pinned(CORES), "cargo", verb, "--quiet", chosen, *options]
    return subprocess.check_output(command, cwd=ROOT, text=True, timeout=TIME_LIMIT)


def build(package: str) -> None:
    # Each is built alone, so that features do not mix.
    target = f"--target-dir={binary(package).parents[1]}"
    run("build", package, "--release", target, *_release_profile())


def _release_profile() -> list[str]:
    """The workspace's, as options, so that the packages outside it get it too."""
    profile = tomllib.loads((ROOT / "Cargo.toml").read_text())["profile"]["release"]
    return [
        f"--config=profile.release.{name}={json.dumps(value)}"
        for name, value in profile.items()
    ]
