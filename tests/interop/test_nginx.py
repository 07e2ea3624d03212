"""The `everything` fixture behind a real nginx."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest
from official_clients import call
from processes import Server, free_port, needs, started, wait_for_line
from wire import Session, listen_stateless, text_of

pytestmark = needs("nginx")


@contextmanager
def nginx(server: Server, folder: Path, directives: str = "") -> Iterator[str]:
    address = f"127.0.0.1:{free_port()}"
    temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    (folder / "nginx.conf").write_text(f"""
        daemon off;
        master_process off;
        pid nginx.pid;
        error_log /dev/stdout notice;
        events {{}}
        http {{
            access_log off;
            {" ".join(f"{kind}_temp_path {kind};" for kind in temporary)}
            server {{
                listen {address};
                location /mcp {{ proxy_pass {server.url}; {directives} }}
            }}
        }}
    """)
    with started(
        ["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    ) as process:
        # It logs its version once it listens.
        wait_for_line(process, ": nginx/")
        yield f"http://{address}/mcp"


def test_events_arrive_as_they_are_sent(
    server: Server, http: httpx2.Client, tmp_path: Path
) -> None:
    """No stream here can end before its event has been read, so a buffer would hang it."""
    with nginx(server, tmp_path) as url:
        session = Session(http, url)
        with session.call("ask", {"prompt": "Hello?"}) as asking:
            session.answer_sampling(next(asking), "Hello")
            assert text_of(next(asking)) == "Hello"

        with session.listen() as standalone, listen_stateless(http, url) as listener:
            assert (
                next(listener)["method"] == "notifications/subscriptions/acknowledged"
            )
            http.post(httpx2.URL(server.url).join("/announce")).raise_for_status()
            for stream in standalone, listener:
                assert next(stream)["method"] == "notifications/tools/list_changed"


@pytest.mark.parametrize(
    ("client", "steps", "silence_ms"),
    [
        # Long enough for a resumed connection to be cut too, with no news on it.
        ("typescript-sdk", 2, 5500),
        ("typescript-client", 2, 5500),
        # It gives up when a second resumed connection is cut, whatever that has carried.
        ("python-legacy", 1, 4000),
    ],
)
def test_a_call_outlasts_the_read_timeout(
    server: Server, client: str, steps: int, silence_ms: int, tmp_path: Path
) -> None:
    with nginx(server, tmp_path, "proxy_read_timeout 2s;") as url:
        seen = call(client, url, "count", {"n": steps, "delay_ms": silence_ms})
    assert (seen.progress, seen.text) == (list(range(1, steps + 1)), "done")
    assert seen.resumes >= steps
