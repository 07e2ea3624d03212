"""Each step of docs/tutorial.md prints what the page shows, where `…` stands for any text."""

import re

import pytest
from deployments import redis
from processes import ROOT, TARGET, run, serving

ADDRESS = "http://127.0.0.1:3000"
STEPS = re.split(
    r"^## \d\. ", (ROOT / "docs/tutorial.md").read_text(), flags=re.MULTILINE
)[1:]


def blocks(step: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", step, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("number", range(1, len(STEPS) + 1))
def test_a_step(number: int) -> None:
    step, functions = STEPS[number - 1], blocks(STEPS[0], "sh")[0]
    with (
        redis() as redis_url,
        serving(
            [TARGET / "debug" / f"tutorial-{number}"],
            ADDRESS="127.0.0.1:0",
            REDIS_URL=redis_url,
            PUBLIC_URL="https://shop.example.com/mcp",
            SIGN_IN_KEY="k" * 32,
        ) as server,
    ):
        script = "".join([functions, *blocks(step, "sh")]).replace(ADDRESS, server.url)
        printed = run(["sh", "-e", "-c", script], no_proxy="127.0.0.1")

    shown = "".join(blocks(step, "text")).replace(ADDRESS, server.url).splitlines()
    assert shown
    for found, line in zip(printed.splitlines(), shown, strict=True):
        assert re.fullmatch(".*".join(map(re.escape, line.split("…"))), found)
