"""The official conformance suite, against the server and against the client."""

import json
import re
import shlex
from pathlib import Path

import pytest
from deployments import Deployment
from processes import TARGET, run

CLIENT = shlex.quote(str(TARGET / "debug/conformance-client"))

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
    options = ["--command", CLIENT, "--requirements", version]
    run(["conformance", "client", *options, "-o", tmp_path])
    assert_passed(tmp_path, scenarios)


def assert_all_ran(results: Path, count: int) -> None:
    """The suite skips an extension's checks for a peer that lacks the extension."""
    [report] = results.glob("**/checks.json")
    checks = json.loads(report.read_text())
    assert [check for check in checks if check["status"] != "SUCCESS"] == []
    assert sum(check["id"].startswith("sep-2640") for check in checks) == count


@pytest.mark.parametrize(
    ("name", "checks"), [("enumeration", 31), ("manifest", 5), ("directory", 6)]
)
def test_skills_of_the_server(
    deployment: Deployment, name: str, checks: int, tmp_path: Path
) -> None:
    options = ["--url", deployment.url, "--scenario", f"sep-2640-skills-{name}"]
    version = ["--spec-version", "2026-07-28", "--force"]
    run(["conformance", "server", *options, *version, "-o", tmp_path])
    assert_all_ran(tmp_path, checks)


@pytest.mark.parametrize(
    "name", ["no-prefetch", "verify-digest", "verify-size", "verify-frontmatter"]
)
def test_skills_of_the_client(name: str, tmp_path: Path) -> None:
    options = ["--command", CLIENT, "--scenario", f"sep-2640-client-{name}"]
    run(["conformance", "client", *options, "-o", tmp_path])
    assert_all_ran(tmp_path, 1)
