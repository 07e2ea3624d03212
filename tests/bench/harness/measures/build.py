"""The crates in a package's build, and how long a clean `cargo build` takes."""

import json
import tempfile
import time

from .. import cargo
from ..machine import OUTPUT
from ..model import Metric, Plan, Program, Samples


def clean_build(program: Program, plan: Plan) -> Samples:
    package = program.package
    # Downloads are not build time. Unlike `fetch`, `tree` gets only what this build needs.
    cargo.run("tree", package)
    for _ in range(plan.rounds):
        with tempfile.TemporaryDirectory(dir=OUTPUT) as target:
            started = time.monotonic()
            options = ["--offline", "--message-format=json", f"--target-dir={target}"]
            printed = cargo.run("build", package, *options)
            seconds = time.monotonic() - started
        messages = map(json.loads, printed.splitlines())
        built = {each["package_id"] for each in messages if "package_id" in each}
        # The package itself is not a dependency.
        yield {Metric.CRATES: len(built) - 1, Metric.BUILD: seconds}
