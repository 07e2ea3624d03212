"""The official clients finish a durable call although its replica goes."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from deployments import redis, stat, two_replicas
from official_clients import POLLING_CLIENTS, call
from processes import TARGET, run

STEPS = 30


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("client", POLLING_CLIENTS)
def test_a_call_outlives_its_replica(client: str, ending: signal.Signals) -> None:
    with (
        ThreadPoolExecutor(1) as background,
        redis() as url,
        two_replicas(REDIS_URL=url) as deployment,
    ):
        arguments = {"steps": STEPS, "delay_ms": 100}
        calling = background.submit(call, client, deployment.url, "migrate", arguments)
        steps = [0, 0]
        while max(steps) < 3 and not calling.done():
            steps = [stat(replica, "steps") for replica in deployment.replicas]
        owner = steps.index(max(steps))
        deployment.replicas[owner].process.send_signal(ending)

        seen = calling.result(timeout=120)
        assert seen.text == f"migrated {STEPS}"
        assert seen.progress == list(range(1, STEPS + 1))
        # The owner may have taken more since it was asked, or have died in its last.
        taken_over = stat(deployment.replicas[1 - owner], "steps")
        assert 0 < taken_over <= STEPS - max(steps) + (ending == signal.SIGKILL)


def test_the_example_shows_a_bar_that_goes_on() -> None:
    with redis() as url:
        output = run([TARGET / "debug" / "durable"], REDIS_URL=url)
    before, _, after = output.partition("The server was killed")
    assert "] 8/20" in before and "] 9/20" in after and "] 20/20" in after
    assert after.partition("by the processes")[2].count(",") == 1
