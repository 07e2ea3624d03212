"""A small HTTP/1.1 client. It can hold thousands of streams, and send before it reads."""

import json
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

from .model import NoFigure

PATIENCE_SECONDS = 30

Message = dict[str, Any]


def request(start: str, headers: dict[str, str], body: str = "") -> bytes:
    fields = {"host": "127.0.0.1", **headers}
    if start.startswith("POST"):
        fields["content-length"] = str(len(body.encode()))
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return f"{start} HTTP/1.1\r\n{lines}\r\n{body}".encode()


def events(stream: bytes) -> list[tuple[str, Message]]:
    """The id and message of each whole event that has data."""
    found = []
    for event in stream.decode().split("\n\n")[:-1]:
        lines = (line.partition(":") for line in event.split("\n"))
        fields = {name: value.strip() for name, _, value in lines}
        if fields.get("data"):
            found.append((fields.get("id", ""), json.loads(fields["data"])))
    return found


@dataclass
class Response:
    status: int
    headers: dict[str, str]
    body: bytes = b""

    @property
    def is_stream(self) -> bool:
        return self.headers.get("content-type", "").startswith("text/event-stream")

    def expect(self, status: int) -> "Response":
        if self.status != status:
            raise NoFigure(f"status {self.status}, not {status}: {self.body[:120]!r}")
        return self

    def messages(self) -> list[Message]:
        self.expect(200)
        if self.is_stream:
            return [message for _, message in events(self.body)]
        return [json.loads(self.body)]


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing with a reset frees the port at once; some rows take 10,000 a round.
        linger = struct.pack("ii", 1, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self._unread = bytearray()
        self._deadline = 0.0

    def close(self) -> None:
        self._socket.close()

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def exchange(self, data: bytes) -> Response:
        self.send(data)
        return self.response()

    def head(self) -> Response:
        self._begin()
        status, *lines = self._take_through(b"\r\n\r\n").decode().strip().split("\r\n")
        fields = (line.partition(":") for line in lines)
        headers = {name.lower(): value.strip() for name, _, value in fields}
        return Response(int(status.split()[1]), headers)

    def response(self) -> Response:
        response = self.head()
        if response.headers.get("transfer-encoding") == "chunked":
            response.body = b"".join(iter(self._chunk, b""))
        else:
            response.body = self._take(int(response.headers.get("content-length", 0)))
        return response

    def wait_for(self, marker: bytes) -> None:
        """Returns once these bytes have arrived, and leaves them unread."""
        self._begin()
        self._find(marker)

    def next_messages(self) -> list[Message]:
        """The next one or more messages of an open stream."""
        self._begin()
        stream = b""
        for chunk in iter(self._chunk, b""):
            stream += chunk
            if stream.endswith(b"\n\n") and (found := events(stream)):
                return [message for _, message in found]
        raise NoFigure("the server ended a stream that should stay open")

    def expect_open_stream(self) -> None:
        self._socket.setblocking(False)
        try:
            self._begin()
            for _ in iter(self._chunk, b""):
                pass
        except BlockingIOError:
            return
        finally:
            self._socket.settimeout(PATIENCE_SECONDS)
        raise NoFigure("the server ended a stream that should stay open")

    def _begin(self) -> None:
        # Heartbeats would keep the socket's own timeout from ever firing.
        self._deadline = time.monotonic() + PATIENCE_SECONDS

    def _receive(self) -> None:
        if time.monotonic() > self._deadline:
            raise NoFigure(f"no answer within {PATIENCE_SECONDS} s")
        data = self._socket.recv(1 << 16)
        if not data:
            raise NoFigure("the server closed a connection")
        self._unread += data

    def _find(self, marker: bytes) -> int:
        while (index := self._unread.find(marker)) < 0:
            self._receive()
        return index

    def _take(self, size: int) -> bytes:
        while len(self._unread) < size:
            self._receive()
        taken = bytes(self._unread[:size])
        del self._unread[:size]
        return taken

    def _take_through(self, marker: bytes) -> bytes:
        return self._take(self._find(marker) + len(marker))

    def _chunk(self) -> bytes:
        return self._take(int(self._take_through(b"\r\n"), 16) + 2)[:-2]


@contextmanager
def connections(port: int, count: int) -> Iterator[list[Connection]]:
    with ExitStack() as stack:
        yield [stack.enter_context(closing(Connection(port))) for _ in range(count)]


def exchange_all(pool: Sequence[Connection], batch: Sequence[bytes]) -> list[Response]:
    """Sends one request on each connection, then reads the answers."""
    for connection, data in zip(pool, batch, strict=True):
        connection.send(data)
    return [connection.response() for connection in pool]
