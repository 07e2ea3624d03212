"""A loopback relay that counts round trips."""

import select
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


class Relay:
    """A trip is counted each time that a connection turns from asking to being answered.

    So a pipeline is one trip, and a message pushed to a subscriber is none.
    """

    def __init__(self, listener: socket.socket, upstream: int) -> None:
        self.port: int = listener.getsockname()[1]
        self.trips = 0
        self._listener = listener
        self._upstream = upstream
        self._partners: dict[socket.socket, socket.socket] = {}
        self._clients: set[socket.socket] = set()
        self._waiting: set[socket.socket] = set()

    def serve(self, stop: threading.Event) -> None:
        with ExitStack() as sockets:
            while not stop.is_set():
                ready, _, _ = select.select(
                    [self._listener, *self._partners], [], [], 0.1
                )
                for source in ready:
                    if source is self._listener:
                        self._accept(sockets)
                    elif source in self._partners:
                        self._forward(source)

    def _accept(self, sockets: ExitStack) -> None:
        client = sockets.enter_context(self._listener.accept()[0])
        address = ("127.0.0.1", self._upstream)
        server = sockets.enter_context(socket.create_connection(address))
        for end in (client, server):
            end.settimeout(10)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._partners |= {client: server, server: client}
        self._clients.add(client)

    def _forward(self, source: socket.socket) -> None:
        target = self._partners[source]
        with suppress(OSError):
            if data := source.recv(1 << 16):
                if source in self._clients:
                    self._waiting.add(source)
                elif target in self._waiting:
                    self._waiting.remove(target)
                    self.trips += 1
                target.sendall(data)
                return
        for end in (source, target):
            del self._partners[end]
            end.close()


@contextmanager
def relaying(upstream: int) -> Iterator[Relay]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        relay, stop = Relay(listener, upstream), threading.Event()
        thread = threading.Thread(target=relay.serve, args=[stop])
        thread.start()
        try:
            yield relay
        finally:
            stop.set()
            thread.join()
