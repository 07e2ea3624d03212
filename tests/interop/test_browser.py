"""A page in headless Chromium as the client."""

import json
import os
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from queue import Queue
from typing import Any

from processes import HERE, TOOLS, Server, needs, serving_here, started

pytestmark = needs("chromium")

FOREIGN_HOST = "elsewhere.test"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    f"--host-resolver-rules=MAP {FOREIGN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    # Chromium does not start as root with its sandbox.
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


def seen_by_a_page_on(host: str, server: Server, profile: Path) -> Any:
    reports: Queue[bytes] = Queue()

    class Site(SimpleHTTPRequestHandler):
        def do_GET(self) -> None:
            self.directory = str(
                TOOLS if self.path.startswith("/node_modules/") else HERE
            )
            super().do_GET()

        def do_POST(self) -> None:
            report = self.rfile.read(int(self.headers["content-length"]))
            self.send_response(204)
            self.end_headers()
            reports.put(report)

    with serving_here(Site) as port:
        page = f"http://{host}:{port}/page.html?endpoint={server.url}"
        with started(["chromium", *FLAGS, f"--user-data-dir={profile}", page]):
            return json.loads(reports.get(timeout=180))


def test_an_allowed_origin_starts_a_session_and_reads_a_stream(
    server: Server, tmp_path: Path
) -> None:
    seen = seen_by_a_page_on("127.0.0.1", server, tmp_path)
    assert seen == {
        "reached": True,
        "ask": "Who is there?",
        "result": "A page",
        "ended": True,
    }


def test_another_origin_cannot(server: Server, tmp_path: Path) -> None:
    seen = seen_by_a_page_on(FOREIGN_HOST, server, tmp_path)
    assert seen == {"reached": True, "error": "TypeError"}
