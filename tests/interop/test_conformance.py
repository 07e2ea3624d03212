"""The official conformance suite, against the server and against the client."""

import json
import re
import shlex
from pathlib import Path

import pytest
from deployments import Deployment
from processes import TARGET, run

# The suite has no server side for this one yet, and skips it whatever the server does.
SKIPPED_BY_THE_SUITE = {"tasks-status-notifications"}

# Extensions that the client does not have. The suite runs them, and does not score them.
LEFT_OUT = re.compile("dpop|wif-jwt-bearer|enterprise-managed-authorization")


def assert_passed(results: Path, scenarios: int) -> None:
    """Reads the reports, since the suite's exit code ignores unscored scenarios."""
    found = sorted(results.glob("**/checks.json"))
    reports = [report for report in found if not LEFT_OUT.search(report.parent.name)]
    faults = []
    for report in reports:
        scenario = re.sub(r"^server-|-\d{4}-\d\d-\d\dT.*", "", report.parent.name)
        checks = json.loads(report.read_text())
        faults += [
            f"{scenario}: {json.dumps(check)}"
            for check in checks
            if check["status"] not in {"SUCCESS", "INFO", "SKIPPED"}
        ]
        proved = any(check["status"] == "SUCCESS" for check in checks)
        if not proved and scenario not in SKIPPED_BY_THE_SUITE:
            faults.append(f"{scenario}: no check succeeded")
    assert not faults, "\n".join(faults)
    assert len(reports) == scenarios


@pytest.mark.parametrize(
    ("version", "scenarios"), [("2025-11-25", 33), ("2026-07-28", 50)]
)
def test_server(
    deployment: Deployment, version: str, scenarios: int, tmp_path: Path
) -> None:
    options = ["--url", deployment.url, "--requirements", version]
    run(["conformance", "server", *options, "-o", tmp_path])
    assert_passed(tmp_path, scenarios)


# Those that are required, the two of client credentials, and one that was added later.
@pytest.mark.parametrize(
    ("version", "scenarios"), [("2025-11-25", 18 + 3), ("2026-07-28", 32 + 3)]
)
def test_client(version: str, scenarios: int, tmp_path: Path) -> None:
    client = shlex.quote(str(TARGET / "debug/conformance-client"))
    options = ["--command", client, "--requirements", version]
    run(["conformance", "client", *options, "-o", tmp_path])
    assert_passed(tmp_path, scenarios)
