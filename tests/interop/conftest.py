from collections.abc import Iterator

import httpx2
import pytest
from deployments import Deployment, everything, redis, two_replicas
from processes import Server


@pytest.fixture
def server() -> Iterator[Server]:
    with everything() as server:
        yield server


@pytest.fixture(params=["one_process", "replicas"])
def deployment(request: pytest.FixtureRequest) -> Iterator[Deployment]:
    if request.param == "replicas":
        with redis() as url, two_replicas(REDIS_URL=url) as replicas:
            yield replicas
    else:
        with everything() as server:
            yield Deployment(server.url, [server])


@pytest.fixture
def http() -> Iterator[httpx2.Client]:
    with httpx2.Client(timeout=60) as client:
        yield client
