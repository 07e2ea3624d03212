from collections.abc import Iterator

import httpx2
import pytest
from deployments import Deployment, everything
from processes import Server


@pytest.fixture
def server() -> Iterator[Server]:
    with everything() as server:
        yield server


@pytest.fixture
def deployment(server: Server) -> Deployment:
    return Deployment(server.url, [server])


@pytest.fixture
def http() -> Iterator[httpx2.Client]:
    with httpx2.Client(timeout=60) as client:
        yield client
